//! Opens, sets up and closes TCP connections.

use std::{io, time::Duration};

use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncWriteExt, copy, sink},
    net::{TcpListener, TcpStream},
    time::timeout,
};

/// The address of a pod that has gone may never answer, and its requests must be tried elsewhere.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a connection is silent before the system begins to check that the other end is there.
const KEEPALIVE_AFTER: Duration = Duration::from_secs(10);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(5);

/// Connects to a host and port.
pub async fn connect(address: &str) -> io::Result<TcpStream> {
    let stream = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
    set_up(&stream);
    Ok(stream)
}

/// Says that no more will be sent, and waits for a while for the other end to close too.
///
/// What arrives meanwhile is thrown away. Closing with bytes unread would reset the connection, and
/// the other end could lose what it was last sent.
pub async fn close_gently(mut stream: TcpStream, patience: Duration) {
    let _ = stream.shutdown().await;
    let _ = timeout(patience, copy(&mut stream, &mut sink())).await;
}

/// Closes a connection in a way that the other end sees as an error.
pub fn reset(stream: TcpStream) {
    let _ = SockRef::from(&stream).set_linger(Some(Duration::ZERO));
}

/// Lets more connections wait to be accepted. Many clients reconnect at once when a pod stops, and
/// one that finds the queue full loses a second.
pub fn lengthen_backlog(listener: &TcpListener) {
    const BACKLOG: i32 = 4096;
    let _ = SockRef::from(listener).listen(BACKLOG);
}

/// Sets a connection's options. If that fails, the connection still works.
pub fn set_up(stream: &TcpStream) {
    let _ = stream.set_nodelay(true);

    // A node that is lost closes nothing, so without these a request to it would never end.
    let socket = SockRef::from(stream);
    let keepalive = TcpKeepalive::new()
        .with_time(KEEPALIVE_AFTER)
        .with_interval(KEEPALIVE_INTERVAL);
    let _ = socket.set_tcp_keepalive(&keepalive);
    #[cfg(target_os = "linux")]
    {
        const GIVE_UP_AFTER: Duration = Duration::from_secs(60);
        let _ = socket.set_tcp_user_timeout(Some(GIVE_UP_AFTER));
    }
}
