//! One request's entry in the gate.

use std::{sync::Arc, time::Duration};

use shardring_worker::Claim;
use tokio::{runtime::Handle, time::sleep};

use super::record::{Entry, SharedRecord};

/// Proof that a request was let through. Its key does not move while this exists.
///
/// Call [`Self::finish`] when the application has been seen to end the request. A ticket that is
/// only dropped stands for a request that was broken off, whose handler may not have noticed yet.
/// It keeps the key for a little longer.
pub struct Ticket {
    record: Arc<SharedRecord>,
    entry: Entry,
    position: u64,
    epoch: u64,
    /// How long the entry stays after the ticket has been dropped.
    stays_for: Duration,
}

impl Ticket {
    pub(super) fn new(
        record: Arc<SharedRecord>,
        entry: Entry,
        claim: &Claim,
        cancel_grace: Duration,
    ) -> Self {
        Self {
            record,
            entry,
            position: claim.position(),
            epoch: claim.epoch(),
            stays_for: cancel_grace,
        }
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Lets the key move at once, because the application has ended the request or never saw it.
    pub fn finish(mut self) {
        self.stays_for = Duration::ZERO;
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let entry = self.entry;
        if self.stays_for.is_zero() {
            self.record.remove(entry);
            return;
        }
        // There is no runtime only while the process is ending. The entry then stays for good.
        if let Ok(runtime) = Handle::try_current() {
            let record = self.record.clone();
            let stays_for = self.stays_for;
            runtime.spawn(async move {
                sleep(stays_for).await;
                record.remove(entry);
            });
        }
    }
}
