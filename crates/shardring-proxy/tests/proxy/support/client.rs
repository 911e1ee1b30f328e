//! A client for either version of HTTP.

use std::{net::SocketAddr, pin::Pin};

use http::{HeaderMap, Request, Response, request::Builder};
use hyper::{
    body::Incoming,
    client::conn::{http1, http2},
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{net::TcpStream, task::JoinHandle};

use super::{Body, Http1, KIB, Protocol, read_all, whole, with_timeout};

/// One connection.
pub struct Client {
    sender: Sender,
    connection: JoinHandle<hyper::Result<()>>,
}

enum Sender {
    Http1(http1::SendRequest<Body>),
    Http2(http2::SendRequest<Body>),
}

/// A request that has been sent. Dropping this cancels the request.
pub struct Pending(Pin<Box<dyn Future<Output = hyper::Result<Response<Incoming>>> + Send>>);

/// A whole response.
#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

/// Begins a POST request for a key.
pub fn post(path: &str, key: &str) -> Builder {
    Request::post(format!("http://app.test{path}")).header("x-key", key)
}

pub fn get(path: &str, key: &str) -> Request<Body> {
    post(path, key).method("GET").body(whole("")).unwrap()
}

pub fn grpc_call(path: &str, key: &str, body: Body) -> Request<Body> {
    let request = post(path, key).header("content-type", "application/grpc");
    request.header("te", "trailers").body(body).unwrap()
}

impl Client {
    pub async fn connect(address: SocketAddr, protocol: Protocol) -> Self {
        let stream = TcpStream::connect(address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let stream = TokioIo::new(stream);
        if protocol == Http1 {
            let (sender, connection) = http1::handshake(stream).await.unwrap();
            return Self {
                sender: Sender::Http1(sender),
                connection: tokio::spawn(connection),
            };
        }
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder.initial_stream_window_size(64 * KIB as u32);
        builder.initial_connection_window_size(64 << 20);
        let (sender, connection) = builder.handshake(stream).await.unwrap();
        Self {
            sender: Sender::Http2(sender),
            connection: tokio::spawn(connection),
        }
    }

    pub async fn send(&mut self, request: Request<Body>) -> Pending {
        match &mut self.sender {
            Sender::Http1(sender) => {
                let _ = with_timeout(sender.ready()).await;
                Pending(Box::pin(sender.send_request(request)))
            }
            Sender::Http2(sender) => Pending(Box::pin(sender.send_request(request))),
        }
    }

    pub async fn ask(&mut self, request: Request<Body>) -> Answer {
        self.send(request).await.answer().await
    }

    /// Waits until the proxy has closed the connection, or said that it is going away.
    pub async fn closed(&mut self) {
        let _ = with_timeout(&mut self.connection).await;
    }
}

impl Pending {
    pub async fn result(self) -> hyper::Result<Response<Incoming>> {
        with_timeout(self.0).await
    }

    /// Waits for the response's headers, and returns its body.
    pub async fn body(self) -> Incoming {
        let response = self.result().await.unwrap();
        assert_eq!(response.status(), 200);
        response.into_body()
    }

    pub async fn answer(self) -> Answer {
        let (head, body) = self.result().await.unwrap().into_parts();
        let (data, _) = read_all(body).await.unwrap();
        Answer {
            status: head.status.as_u16(),
            headers: head.headers,
            text: String::from_utf8_lossy(&data).into(),
        }
    }
}

impl Answer {
    #[track_caller]
    pub fn assert_is(&self, status: u16, part_of_text: &str) {
        assert!(
            self.status == status && self.text.contains(part_of_text),
            "{self:?}"
        );
    }

    /// Checks that the application of this pod has answered.
    #[track_caller]
    pub fn assert_from(&self, pod: &str) {
        assert_eq!((self.status, self.text.as_str()), (200, pod));
    }
}
