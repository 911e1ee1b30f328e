//! Lets a request through to the application only if the pod owns its key, and keeps the key from
//! moving until the request has ended.
//!
//! A request's key is checked and the request is recorded in one step, under one lock. The worker
//! withdraws a range before it calls `release`, so a release finds every request that got through.
//!
//! The gate keeps its own record instead of the worker's claims, for two reasons. It can release a
//! shard as soon as that shard's requests have ended. And after a lost Lease it can give up on a
//! handler that hangs, which would otherwise keep the pod out of the ring for ever.
//!
//! - `record`: the requests in flight, and the ranges that the application has acquired.
//! - `ticket`: one request's entry.

mod record;
mod ticket;

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
    time::Duration,
};

use shardring_core::{Mode, Range, RangeSet};
use shardring_worker::{BoxError, Elsewhere, Grant, Handler, Release, View, Worker};
use tokio::{sync::watch, time::sleep};
use tokio_util::sync::CancellationToken;

use self::record::SharedRecord;
pub use self::ticket::Ticket;

/// The requests that the application is working on. Clones refer to the same gate.
///
/// It is made before the worker, because it is the worker's handler, or a part of that.
#[derive(Clone)]
pub struct Gate {
    worker: Arc<OnceLock<Worker>>,
    record: Arc<SharedRecord>,
    closed: CancellationToken,
}

/// Why a request was not let through.
pub enum Barred {
    /// The pod does not own the key.
    Elsewhere(Elsewhere),
    /// The pod owns the key, but the application has not acquired it, or the gate is closed.
    NotReady,
}

impl Gate {
    /// Makes a gate. With `waits_for_acquire`, it lets a key through only once the key's range has
    /// been passed to [`Self::record_acquired`].
    pub fn new(waits_for_acquire: bool) -> Self {
        Self {
            worker: Arc::default(),
            record: Arc::new(SharedRecord::new(waits_for_acquire)),
            closed: CancellationToken::new(),
        }
    }

    pub(crate) fn attach(&self, worker: Worker) {
        assert!(self.worker.set(worker).is_ok(), "a gate has one proxy");
    }

    /// Returns the worker whose ranges the gate follows.
    ///
    /// # Panics
    /// If the gate's proxy has not been made. Start the worker paused, so that it has no range to
    /// release until then.
    pub fn worker(&self) -> &Worker {
        self.worker.get().expect("the gate has a proxy")
    }

    /// Lets a request through, if the pod may serve its key at this instant.
    pub(crate) fn enter(&self, key: &[u8], cancel_grace: Duration) -> Result<Ticket, Barred> {
        let mut record = self.record.lock();
        let claim = self.worker().claim(key).map_err(Barred::Elsewhere)?;
        let Some(entry) = record.admit(claim.position(), claim.epoch()) else {
            return Err(Barred::NotReady);
        };
        Ok(Ticket::new(
            self.record.clone(),
            entry,
            &claim,
            cancel_grace,
        ))
    }

    /// Returns a receiver that is woken when the application acquires a range, or a request that
    /// somebody has asked about ends.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.record.changes()
    }

    /// Whether the application is still working on a request whose key this view does not give to
    /// the pod.
    pub fn has_requests_outside(&self, view: &View) -> bool {
        let mut record = self.record.lock();
        let outside = record.await_requests(|position, epoch| !owns(view, position, epoch));
        !outside.is_empty()
    }

    /// Waits until the application has no request in a range that the pod has lost. Meanwhile it
    /// calls `on_idle` with the shards in the range that have none.
    ///
    /// Under Immediate handoff the next owner does not wait, so neither does this.
    pub async fn wait_for_requests(&self, release: &Release, mut on_idle: impl FnMut(Range)) {
        /// After a lost Lease, the requests get this long before the pod tries for a new holding.
        const TIME_AFTER_LOST_LEASE: Duration = Duration::from_secs(2);

        let view = self.worker().view();
        if view
            .lookup()
            .is_none_or(|lookup| lookup.table().mode == Mode::Immediate)
        {
            return;
        }
        let range = release.range();
        let all_ended = async {
            let mut changes = self.changes();
            loop {
                let busy = self.busy_shards(range, &view);
                if busy.is_empty() {
                    return;
                }
                busy.gaps(range).into_iter().for_each(&mut on_idle);
                let _ = changes.changed().await;
            }
        };
        let given_up = async {
            self.lease_lost().await;
            sleep(TIME_AFTER_LOST_LEASE).await;
        };
        tokio::select! {
            () = all_ended => {}
            () = given_up => self.give_up_on_requests_in(range),
        }
    }

    /// Returns the shards in a range that have a request. Where the ring has no shards, any request
    /// makes the whole range busy.
    fn busy_shards(&self, range: Range, view: &View) -> RangeSet {
        let mut record = self.record.lock();
        let positions = record.await_requests(|position, _| range.contains(position));
        let shards = view.lookup().and_then(|lookup| lookup.table().shards);
        let mut busy = RangeSet::default();
        for position in positions {
            busy.insert(match shards {
                Some(shards) => shards.range(shards.of(position)),
                None => range,
            });
        }
        busy
    }

    fn give_up_on_requests_in(&self, range: Range) {
        tracing::warn!(%range, "the Lease is lost, and only the epoch can stop the open requests");
        self.record.give_up_on(range);
    }

    /// Returns once the pod has no holding. Under Immediate handoff it never does.
    pub async fn lease_lost(&self) {
        self.worker()
            .view_when(|view| view.deadline().is_zero())
            .await;
    }

    /// Returns once a request's key is no longer the pod's to serve.
    pub(crate) async fn key_moving(&self, ticket: &Ticket) {
        let is_lost = |view: &View| !owns(view, ticket.position(), ticket.epoch());
        // The worker changes its checks just before its view, so the view may not have the grant yet.
        let is_new_enough = |view: &View| {
            view.lookup()
                .is_some_and(|lookup| lookup.table().generation >= ticket.epoch())
        };
        tokio::select! {
            _ = self.worker().view_when(|view| is_new_enough(view) && is_lost(view)) => {}
            () = self.closed.cancelled() => {}
        }
    }

    /// Lets no more requests through, and waits until the application has none.
    pub async fn close(&self) {
        self.record.lock().close();
        self.closed.cancel();
        let all_ended = async {
            let mut changes = self.changes();
            while !self.record.lock().await_requests(|_, _| true).is_empty() {
                let _ = changes.changed().await;
            }
        };
        tokio::select! {
            () = all_ended => {}
            () = self.lease_lost() => {}
        }
    }

    /// Notes that the application has acquired these ranges, under these epochs. Anything that the
    /// pod does not own in that way is ignored.
    pub fn record_acquired(&self, ranges: &BTreeMap<Range, u64>) {
        let view = self.worker().view();
        if let Some(own) = view.ranges() {
            self.record.add_acquired(ranges, &own.owns);
        }
    }

    /// Forgets what the application has acquired, because it has gone.
    pub fn forget_acquired(&self) {
        self.record.lock().forget_acquired();
    }

    /// Returns the parts of these ranges whose requests are waiting for the application to acquire
    /// them.
    pub fn not_acquired(&self, owns: &BTreeMap<Range, u64>) -> BTreeMap<Range, u64> {
        self.record.lock().not_acquired(owns)
    }
}

/// The handler of a worker whose application never asks about its ranges.
impl Handler for Gate {
    async fn acquire(&self, _: &Grant) -> Result<(), BoxError> {
        Ok(())
    }

    async fn release(&self, release: &Release) {
        self.wait_for_requests(release, |idle| release.stopped(idle))
            .await;
    }
}

/// Whether a view gives a position to the pod under this epoch.
fn owns(view: &View, position: u64, epoch: u64) -> bool {
    let Some(ranges) = view.ranges() else {
        return false;
    };
    let last_candidate = Range::new(position, u64::MAX);
    match ranges.owns.range(..=last_candidate).next_back() {
        Some((range, &owned_epoch)) => range.contains(position) && owned_epoch == epoch,
        None => false,
    }
}
