//! The application beside the proxy, and whether it answers.

use std::{
    io,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, sink},
    sync::Notify,
    time::{sleep, timeout},
};

use crate::{
    limits::APPLICATION_IDLE,
    request::{Failure, Request},
    socket,
    upstream::{Reply, Upstream},
};

/// A question about the server as a whole, which no handler of a key has to see. Any reaction will
/// do, so it also suits a server that only speaks HTTP/2 and hangs up.
const PROBE: &[u8] =
    b"OPTIONS * HTTP/1.1\r\nHost: localhost\r\nUser-Agent: shardring\r\nConnection: close\r\n\r\n";

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// Checks are more frequent while the application is down, so that a new pod joins without delay.
const CHECK_INTERVAL_WHILE_DOWN: Duration = Duration::from_millis(50);
/// How long the rest of an answer is read. Servers log an error if their client hangs up first.
const REST_OF_ANSWER_TIMEOUT: Duration = Duration::from_millis(100);

/// Whether the application answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Health {
    /// It has answered a request or a probe.
    Answering,
    /// It takes connections but has answered nothing, as when it is frozen.
    Silent,
    /// Nothing listens at its address.
    Down,
}

pub struct Application {
    pub upstream: Upstream,
    /// Whether a request has been answered since the last check, which then needs no probe.
    has_answered: AtomicBool,
    /// Asks for a check at once, because a request has failed.
    suspicion: Notify,
}

impl Application {
    pub fn new(address: String) -> Self {
        Self {
            upstream: Upstream::new(address, APPLICATION_IDLE),
            has_answered: AtomicBool::new(false),
            suspicion: Notify::new(),
        }
    }

    pub async fn send(&self, request: Request) -> Result<Reply, Failure> {
        let result = self.upstream.send(request).await;
        self.has_answered.store(result.is_ok(), Ordering::Relaxed);
        if result.is_err() {
            self.suspicion.notify_one();
        }
        result
    }

    /// Waits until the next check is due, and makes it. An application is silent if it answers
    /// nothing for as long as `patience`.
    pub async fn next_health(&self, previous: Health, patience: Duration) -> Health {
        sleep(CHECK_INTERVAL_WHILE_DOWN).await;
        if previous != Health::Down {
            let _ = timeout(CHECK_INTERVAL, self.suspicion.notified()).await;
        }
        if self.take_has_answered() {
            return Health::Answering;
        }
        match timeout(patience, self.probe_until_certain()).await {
            Ok(health) => health,
            Err(_) if self.take_has_answered() => Health::Answering,
            Err(_) => Health::Silent,
        }
    }

    fn take_has_answered(&self) -> bool {
        self.has_answered.swap(false, Ordering::Relaxed)
    }

    async fn probe_until_certain(&self) -> Health {
        loop {
            match self.probe().await {
                Ok(()) => return Health::Answering,
                Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                    return Health::Down;
                }
                // A full backlog or a lack of files here does not show that the application is down.
                Err(_) => sleep(CHECK_INTERVAL_WHILE_DOWN).await,
            }
        }
    }

    async fn probe(&self) -> io::Result<()> {
        let mut stream = socket::connect(self.upstream.address()).await?;
        // The system accepts connections even for a frozen process, so only a reaction counts.
        if stream.write_all(PROBE).await.is_ok() && stream.read_u8().await.is_ok() {
            let mut nowhere = sink();
            let rest = tokio::io::copy(&mut stream, &mut nowhere);
            let _ = timeout(REST_OF_ANSWER_TIMEOUT, rest).await;
        }
        Ok(())
    }
}
