//! A task that ends with the request or the connection that it works for.

use tokio::task::JoinHandle;

/// A task that is stopped when this is dropped.
///
/// Whatever sends a request's body runs in one. It would otherwise go on feeding the application
/// after the request had been closed, and its key had moved.
pub struct OwnedTask<T>(JoinHandle<T>);

impl<T: Send + 'static> OwnedTask<T> {
    pub fn spawn(future: impl Future<Output = T> + Send + 'static) -> Self {
        Self(tokio::spawn(future))
    }

    /// Waits for the task's result, which it lacks if it has panicked.
    pub async fn join(mut self) -> Option<T> {
        (&mut self.0).await.ok()
    }
}

impl<T> Drop for OwnedTask<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}
