//! Opens connections to one upstream.

use std::{
    sync::{Mutex, MutexGuard},
    time::Duration,
};

use tokio::{net::TcpStream, time::Instant};

use crate::socket;

/// After a failure, no connection is tried for this long. Thousands of requests may be waiting for
/// one pod that has died, and each would otherwise try for itself.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(20);

pub struct Connector {
    address: String,
    /// When connecting last failed, unless it has succeeded since.
    failed_at: Mutex<Option<Instant>>,
}

impl Connector {
    pub fn new(address: String) -> Self {
        Self {
            address,
            failed_at: Mutex::new(None),
        }
    }

    pub fn address(&self) -> &str {
        &self.address
    }

    /// Opens a connection. The first failure in a row is logged.
    pub async fn connect(&self) -> Option<TcpStream> {
        let failed_at = *self.failed_at();
        if failed_at.is_some_and(|time| time.elapsed() < PAUSE_AFTER_FAILURE) {
            return None;
        }
        match socket::connect(&self.address).await {
            Ok(stream) => {
                *self.failed_at() = None;
                Some(stream)
            }
            Err(error) => {
                if self.failed_at().replace(Instant::now()).is_none() {
                    tracing::warn!(address = self.address, %error, "cannot connect");
                }
                None
            }
        }
    }

    fn failed_at(&self) -> MutexGuard<'_, Option<Instant>> {
        self.failed_at.lock().expect("no holder of the lock panics")
    }
}
