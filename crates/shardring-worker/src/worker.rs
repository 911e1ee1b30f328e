//! The handle through which an application uses its place in a ring.

use std::{io, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use shardring_core::{Lookup, Range, load::LoadError};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::{mpsc, oneshot, watch},
    time::timeout,
};

use crate::{
    claim::{Claim, Elsewhere},
    driver::Command,
    error::Error,
    load::LoadReporter,
    ownership::OwnershipSnapshot,
    span::Span,
    view::View,
};

/// Once all work has stopped, [`Worker::leave`] waits this long for the Lease to be given up.
const GIVE_UP_LEASE_TIMEOUT: Duration = Duration::from_secs(3);

/// A pod's place in a ring. Get one from [`crate::Join`].
///
/// Clones are cheap, and all stand for the same pod. When the last is dropped, the pod leaves the
/// ring in the background.
#[derive(Clone)]
pub struct Worker {
    pub(crate) uid: Arc<str>,
    pub(crate) route_only: bool,
    pub(crate) ownership: Arc<ArcSwap<OwnershipSnapshot>>,
    pub(crate) load: Arc<LoadReporter>,
    pub(crate) view: watch::Receiver<View>,
    pub(crate) commands: mpsc::UnboundedSender<Command>,
}

impl Worker {
    /// Claims a key for one piece of work, such as a request. Drop the claim when it is done.
    ///
    /// It takes no lock and does no I/O, so it is cheap enough to call for every request.
    ///
    /// # Errors
    /// If this pod may not work on the key at the moment. The error names the key's owner.
    #[inline]
    pub fn claim(&self, key: impl AsRef<[u8]>) -> Result<Claim, Elsewhere> {
        // The snapshot is loaded once, so that the permit and its deadline belong together. It also
        // keeps the permit alive until the claim has a reference of its own.
        let snapshot = self.ownership.load();
        let position = snapshot.position(key.as_ref());
        match snapshot.check_and_count(position) {
            Some(permit) => Ok(Claim {
                permit: permit.clone(),
                position,
            }),
            None => Err(Elsewhere {
                lookup: snapshot.lookup().cloned(),
                position,
                own_uid: self.uid.clone(),
            }),
        }
    }

    /// Whether this pod may work on a key at this instant.
    ///
    /// The key can move right after this returns. Use [`Self::claim`] to make a move wait.
    #[inline]
    pub fn owns(&self, key: impl AsRef<[u8]>) -> bool {
        let snapshot = self.ownership.load();
        let position = snapshot.position(key.as_ref());
        snapshot.check_and_count(position).is_some()
    }

    /// Returns the newest assignment, for finding a key's owner and standbys. It takes no lock.
    pub fn lookup(&self) -> Option<Arc<Lookup>> {
        self.ownership.load().lookup().cloned()
    }

    /// Returns the ranges to report loads for, in order: each shard, or piece of a split shard,
    /// that this pod has acquired. There are none unless the ring has `spec.load`.
    pub fn load_spans(&self) -> Vec<Span> {
        let snapshot = self.ownership.load();
        let mut spans = self.load.spans();
        // A range that is still being acquired is left out, because it would look idle.
        spans.retain(|span| {
            let range = span.range();
            snapshot.check(range.first()).is_some() && snapshot.check(range.last()).is_some()
        });
        spans
    }

    /// Gives the present load of some of this pod's ranges.
    ///
    /// Use any measure that all pods of the ring share, such as requests a second. Give 0 for an
    /// idle range, because the load of a range that is left out counts as unknown. Call this at
    /// least once every `load.reportSeconds`. More frequent calls are averaged.
    ///
    /// # Errors
    /// If a load is negative, not a number, above 1e15, or for another pod's range. None of the
    /// call's loads is then used, and the ring gets a Warning event.
    pub fn report_load(
        &self,
        loads: impl IntoIterator<Item = (Range, f64)>,
    ) -> Result<(), LoadError> {
        // The application's iterator is run before the lock is taken.
        let loads = loads.into_iter().collect();
        self.load.record(loads)
    }

    /// Returns this pod's UID, by which an assignment identifies the pod.
    pub fn uid(&self) -> &str {
        &self.uid
    }

    /// Returns what the worker knows at the moment.
    pub fn view(&self) -> View {
        self.view.borrow().clone()
    }

    /// Waits for a view that passes a test, beginning with the current view.
    ///
    /// There is a new view whenever something happens, as at each assignment and each renewal.
    pub async fn view_when(&self, test: impl FnMut(&View) -> bool) -> View {
        let mut views = self.view.clone();
        if let Ok(view) = views.wait_for(test).await {
            return view.clone();
        }
        // The background task has ended, as it does when its runtime shuts down. No further view
        // will come, so the last one is returned.
        self.view()
    }

    /// Waits until the worker has its first assignment.
    ///
    /// # Errors
    /// [`Error::NotExclusive`], [`Error::NoWholeShards`] or [`Error::Forbidden`], which waiting
    /// would not mend.
    pub async fn joined(&self) -> Result<(), Error> {
        let view = self
            .view_when(|view| view.lookup.is_some() || fatal_error(view).is_some())
            .await;
        match fatal_error(&view) {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    /// Waits until the ring is one that this worker cannot use, as can happen when the ring is
    /// changed or made again. The worker then gives up all its ranges by itself.
    ///
    /// It returns [`Error::NotExclusive`] or [`Error::NoWholeShards`].
    pub async fn refused(&self) -> Error {
        let view = self.view_when(|view| refusal(view).is_some()).await;
        match refusal(&view) {
            Some(error) => error.clone(),
            // The background task has ended, so the ring can no longer be refused.
            None => std::future::pending().await,
        }
    }

    /// Declares that the application divides its work by shard number, and not by the positions of
    /// keys. Once this has returned, every view shows only ranges that were granted on those terms.
    ///
    /// Under Exclusive handoff, all such workers are stopped before the ring's `shards` is raised.
    /// They also stay out of a ring that has no whole shards. This is for building your own way to
    /// run shards, as [`crate::Join::start_shards`] makes the declaration for you.
    pub async fn go_by_number(&self) {
        if self.view.borrow().goes_by_number {
            return;
        }
        let _ = self.commands.send(Command::GoByNumber);
        self.view_when(|view| view.goes_by_number).await;
    }

    /// Says why the application does not serve all that it owns, or with `None` that it does again.
    /// Under Exclusive handoff, the ring's status shows the text after the next renewal.
    pub fn report_trouble(&self, text: Option<String>) {
        let _ = self.commands.send(Command::ReportTrouble(text));
    }

    /// Releases every range, and gives up the Lease so that the next owners need not wait for it to
    /// expire.
    ///
    /// It waits for as long as it takes for all claims to be dropped and for each `release` to
    /// return or to call [`Release::stopped`](crate::Release::stopped). It waits only briefly for
    /// the API server.
    pub async fn leave(&self) {
        // Until the background task confirms the command, the view may still be one from before it.
        let (confirmation, confirmed) = oneshot::channel();
        let command = Command::PauseAndConfirm(confirmation);
        if self.commands.send(command).is_err() {
            return;
        }
        if confirmed.await.is_err() {
            return;
        }
        self.view_when(|view| view.is_idle).await;
        let _ = timeout(GIVE_UP_LEASE_TIMEOUT, self.view_when(View::has_left)).await;
    }

    /// Begins to leave the ring as [`Self::leave`] does, but returns at once.
    pub fn pause(&self) {
        let _ = self.commands.send(Command::Pause);
    }

    /// Asks for ranges again after leaving, or for the first time after [`crate::Join::paused`].
    ///
    /// A worker that joined with [`crate::Join::route_only`] stays without ranges.
    pub fn resume(&self) {
        let command = if self.route_only {
            Command::Pause
        } else {
            Command::Resume
        };
        let _ = self.commands.send(command);
    }

    /// Waits for SIGTERM, and then leaves the ring.
    ///
    /// If the ring has `warmupSeconds`, the worker first goes on serving for at most that long,
    /// while the next owners of its ranges warm up.
    pub async fn leave_on_sigterm(&self) -> io::Result<()> {
        signal(SignalKind::terminate())?.recv().await;
        self.leave_after_warmup().await;
        Ok(())
    }

    /// Goes on serving while the next owners of the pod's ranges warm up, and then leaves the ring.
    pub(crate) async fn leave_after_warmup(&self) {
        let warmup_seconds = match self.lookup() {
            Some(lookup) => lookup.table().warmup_seconds,
            None => 0,
        };
        let warmup = Duration::from_secs(warmup_seconds.into());
        let _ = timeout(warmup, self.view_when(owns_nothing)).await;

        self.leave().await;
    }
}

/// Returns a view's trouble, if it is one that only a change of configuration can mend.
fn fatal_error(view: &View) -> Option<&Error> {
    if let Some(error @ Error::Forbidden { .. }) = view.trouble() {
        return Some(error);
    }
    refusal(view)
}

/// Returns a view's trouble, if it says that the worker cannot use this kind of ring.
fn refusal(view: &View) -> Option<&Error> {
    view.trouble()
        .filter(|error| matches!(error, Error::NotExclusive(_) | Error::NoWholeShards(_)))
}

fn owns_nothing(view: &View) -> bool {
    match view.ranges() {
        Some(ranges) => ranges.owns.is_empty(),
        None => true,
    }
}
