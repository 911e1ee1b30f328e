//! Lets tasks wait until some other work has ended.
//!
//! The work keeps a [`CompletionGuard`], and has ended when it drops the guard. It therefore cannot
//! forget to say so, even if it panics or is cancelled.

use tokio::sync::watch;

/// The waiting side. Any number of clones can wait for the same guard.
#[derive(Clone)]
pub(crate) struct Completion {
    /// Nothing is ever sent. The channel is used only because it closes when its receiver is
    /// dropped.
    sender: watch::Sender<()>,
}

/// The working side. Its [`Completion`] is complete once this is dropped.
pub(crate) struct CompletionGuard {
    _receiver: watch::Receiver<()>,
}

impl Completion {
    pub fn new() -> (Self, CompletionGuard) {
        let (sender, _receiver) = watch::channel(());
        (Self { sender }, CompletionGuard { _receiver })
    }

    /// Makes a completion that has nothing to wait for.
    pub fn complete() -> Self {
        let (completion, _guard) = Self::new();
        completion
    }

    /// Waits until the guard has been dropped.
    pub async fn wait(&self) {
        self.sender.closed().await;
    }

    pub fn is_complete(&self) -> bool {
        self.sender.is_closed()
    }
}

/// Waits until the guards of all these completions have been dropped.
pub(crate) async fn wait_for_all(completions: &[Completion]) {
    for completion in completions {
        completion.wait().await;
    }
}
