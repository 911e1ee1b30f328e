//! Connections on which a test writes the bytes itself.

use std::net::SocketAddr;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpSocket, TcpStream},
};

use super::with_timeout;

pub struct Raw(pub BufReader<TcpStream>);

pub async fn listen() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").await.unwrap()
}

/// Takes an address, which refuses connections until the socket is made to listen.
pub fn reserve() -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    socket
}

impl Raw {
    pub async fn connect(address: SocketAddr) -> Self {
        Self::new(TcpStream::connect(address).await.unwrap())
    }

    pub async fn accept(listener: &TcpListener) -> Self {
        Self::new(with_timeout(listener.accept()).await.unwrap().0)
    }

    fn new(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(stream))
    }

    pub async fn write(&mut self, bytes: impl AsRef<[u8]>) {
        with_timeout(self.0.write_all(bytes.as_ref()))
            .await
            .unwrap();
    }

    /// Writes the head of a message from its lines.
    pub async fn write_head(&mut self, lines: &[&str]) {
        self.write(lines.join("\r\n") + "\r\n\r\n").await;
    }

    /// Reads the head of a message, and returns it in lower case.
    pub async fn read_head(&mut self) -> String {
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            head.push(with_timeout(self.0.read_u8()).await.unwrap());
        }
        String::from_utf8(head).unwrap().to_lowercase()
    }

    /// Reads the head of a response, which must have this status.
    pub async fn expect_status(&mut self, status: u16) -> String {
        let head = self.read_head().await;
        assert_eq!(head.split(' ').nth(1), Some(&*status.to_string()), "{head}");
        head
    }

    pub async fn expect(&mut self, expected: impl AsRef<[u8]>) {
        let mut bytes = vec![0; expected.as_ref().len()];
        with_timeout(self.0.read_exact(&mut bytes)).await.unwrap();
        assert_eq!(bytes, expected.as_ref());
    }

    pub async fn read_to_end(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        with_timeout(self.0.read_to_end(&mut bytes)).await.unwrap();
        bytes
    }
}

/// Opens a WebSocket to an application, and returns the client's end and the application's.
pub async fn open_websocket(proxy: SocketAddr, key: &str, application: &TcpListener) -> (Raw, Raw) {
    const UPGRADE: [&str; 2] = ["Connection: Upgrade", "Upgrade: websocket"];
    let mut client = Raw::connect(proxy).await;
    let key = format!("X-Key: {key}");
    client
        .write_head(&["GET / HTTP/1.1", "Host: a", &key, UPGRADE[0], UPGRADE[1]])
        .await;

    let mut server = Raw::accept(application).await;
    let request = server.read_head().await;
    server
        .write_head(&["HTTP/1.1 101 Switching Protocols", UPGRADE[0], UPGRADE[1]])
        .await;
    for head in [request, client.expect_status(101).await] {
        for line in UPGRADE {
            assert!(head.contains(&line.to_lowercase()), "{head}");
        }
    }
    (client, server)
}
