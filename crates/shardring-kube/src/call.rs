//! Calls with a deadline, their errors, and the wait before another try.

use std::time::Duration;

use kube::core::Status;

/// How long one call may take.
pub const CALL_TIMEOUT: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_millis(100);
const SLOWEST_RETRY: Duration = Duration::from_secs(3);

/// A call that failed. Unless it was refused, a write may have happened all the same.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The API server said no.
    #[error("{} ({})", .0.message, .0.code)]
    Refused(Box<Status>),
    /// The deadline passed.
    #[error("the API server did not answer in time")]
    Silent,
    /// No answer could be had or read.
    #[error("no usable answer from the API server: {0}")]
    Broken(String),
}

impl Error {
    /// Whether it was refused for who asked, and not for what was in it.
    pub fn is_about_rights(&self) -> bool {
        matches!(self, Self::Refused(status) if status.code == 401 || status.code == 403 && status.message.contains(" cannot "))
    }

    /// The HTTP status of a refusal.
    pub fn code(&self) -> Option<u16> {
        match self {
            Self::Refused(status) => Some(status.code),
            _ => None,
        }
    }
}

impl From<kube::Error> for Error {
    fn from(error: kube::Error) -> Self {
        if let kube::Error::Api(status) = error {
            return Self::Refused(status);
        }
        let mut cause: &dyn std::error::Error = &error;
        while let Some(deeper) = cause.source() {
            cause = deeper;
        }
        Self::Broken(cause.to_string())
    }
}

/// Makes a call within [`CALL_TIMEOUT`].
pub async fn call<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, Error> {
    call_within(CALL_TIMEOUT, request).await
}

/// Makes a call within a time.
pub async fn call_within<T>(
    time: Duration,
    request: impl Future<Output = kube::Result<T>>,
) -> Result<T, Error> {
    Ok(tokio::time::timeout(time, request).await.map_err(|_| Error::Silent)??)
}

/// Waits that double with each failure, with jitter.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// Counts a failure, and says how long to wait. The server's own wish comes first.
    pub fn after(&mut self, error: &Error) -> Duration {
        let wait = (FIRST_RETRY * (1 << self.failures.min(8))).min(SLOWEST_RETRY);
        self.failures = self.failures.saturating_add(1);
        let asked = match error {
            Error::Refused(status) => {
                status.details.as_ref().map_or(0, |details| details.retry_after_seconds)
            }
            _ => 0,
        };
        wait.mul_f64(0.5 + fastrand::f64() / 2.0).max(Duration::from_secs(asked.min(60).into()))
    }
}
