//! Tests the library as an application uses it, on a ring in memory.

mod support;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use shardring_core::RangeSet;
use shardring_worker::{
    Assignment, BoxError, Error, Grant, Handler, Join, LoadError, Mode, Range, Release, Span,
    Worker,
    testing::{Handoff, Load, Ring, Settings},
};
use tokio::sync::watch;

use self::support::{LONGER_THAN_ANY_TEST_SECONDS, wait_until, with_timeout};

/// Starts an Exclusive ring in which no Lease expires during a test. A range that moves in this
/// ring must therefore have been released.
fn ring_with_long_lease() -> Ring {
    ring_with_long_lease_and_warmup(0)
}

fn ring_with_long_lease_and_warmup(warmup_seconds: u32) -> Ring {
    let handoff = Handoff {
        mode: Mode::Exclusive,
        lease_seconds: LONGER_THAN_ANY_TEST_SECONDS,
        release_timeout_seconds: LONGER_THAN_ANY_TEST_SECONDS,
        warmup_seconds,
        ..Handoff::default()
    };
    Ring::new(Settings {
        handoff,
        ..Settings::default()
    })
}

fn ring_with_load() -> Ring {
    let load = Load {
        report_seconds: 1,
        ..Load::default()
    };
    Ring::new(Settings {
        load: Some(load),
        ..Settings::default()
    })
}

/// Returns enough keys that every worker in a test owns some of them.
fn keys() -> impl Iterator<Item = String> {
    (0..200).map(|number| format!("key-{number}"))
}

fn keys_owned_by(worker: &Worker) -> Vec<String> {
    keys().filter(|key| worker.owns(key)).collect()
}

fn count_owned(worker: &Worker, keys: &[String]) -> usize {
    keys.iter().filter(|key| worker.owns(key)).count()
}

fn owns_all(worker: &Worker) -> bool {
    keys().all(|key| worker.owns(key))
}

fn owns_any(worker: &Worker) -> bool {
    keys().any(|key| worker.owns(key))
}

/// Returns what an assignment gives to the pod of this name, which is nothing if it is no member.
fn ranges_assigned_to(assignment: &Assignment, name: &str) -> RangeSet {
    match assignment.members.iter().find(|member| member.name == name) {
        Some(member) => member.ranges.owns.keys().copied().collect(),
        None => RangeSet::default(),
    }
}

/// One of the handler's methods.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Call {
    Acquire,
    Release,
    Warm,
}

#[derive(Default)]
struct AppState {
    /// What has been acquired and not released.
    acquired: RangeSet,
    /// Whether `acquire` was ever called for keys that were already acquired.
    acquired_twice: bool,
    /// Every call that has begun, in order.
    calls: Vec<Call>,
    /// Calls of this method do not return until the test unblocks them.
    blocked: Option<Call>,
    /// How many of the next calls of `acquire` fail.
    failures_left: u32,
}

impl AppState {
    fn acquire(&mut self, range: Range) -> Result<(), BoxError> {
        if self.failures_left > 0 {
            self.failures_left -= 1;
            return Err("not yet".into());
        }
        if self.acquired.within(range).is_empty() {
            self.acquired.insert(range);
        } else {
            self.acquired_twice = true;
        }
        Ok(())
    }
}

/// A handler that records its calls, and that a test can make wait or fail.
#[derive(Default)]
struct App {
    state: watch::Sender<AppState>,
}

impl App {
    fn new() -> Arc<Self> {
        Arc::default()
    }

    fn blocking(call: Call) -> Arc<Self> {
        let app = Self::new();
        app.state.send_modify(|state| state.blocked = Some(call));
        app
    }

    fn unblock(&self) {
        self.state.send_modify(|state| state.blocked = None);
    }

    /// Records that a call has begun, and waits for as long as such calls are blocked.
    async fn begin(&self, call: Call) {
        self.state.send_modify(|state| state.calls.push(call));
        let mut changes = self.state.subscribe();
        changes
            .wait_for(|state| state.blocked != Some(call))
            .await
            .unwrap();
    }

    fn count_calls(&self, method: Call) -> usize {
        let state = self.state.borrow();
        state.calls.iter().filter(|&&call| call == method).count()
    }

    async fn wait_for_call(&self, method: Call) {
        wait_until(|| self.count_calls(method) > 0).await
    }
}

impl Handler for App {
    async fn acquire(&self, grant: &Grant) -> Result<(), BoxError> {
        self.begin(Call::Acquire).await;
        let mut result = Ok(());
        self.state
            .send_modify(|state| result = state.acquire(grant.range()));
        result
    }

    async fn release(&self, release: &Release) {
        self.begin(Call::Release).await;
        self.state
            .send_modify(|state| state.acquired.remove(release.range()));
    }

    async fn warm(&self, _: &Span) {
        self.begin(Call::Warm).await;
    }
}

#[tokio::test]
async fn each_key_has_one_owner_whom_the_others_can_name() {
    for ring in [ring_with_long_lease(), Ring::immediate()] {
        let workers = ["a", "b", "c"].map(|name| ring.join(name, ()));
        with_timeout(ring.settled()).await;
        for key in keys() {
            let owners: Vec<_> = workers.iter().filter(|worker| worker.owns(&key)).collect();
            assert_eq!(owners.len(), 1);
            for worker in &workers {
                if let Err(elsewhere) = worker.claim(&key) {
                    assert_eq!(elsewhere.owner().unwrap().uid, owners[0].uid());
                }
            }
        }
    }
}

#[tokio::test]
async fn a_claim_delays_the_move_of_its_range_until_it_is_dropped() {
    let ring = ring_with_long_lease();
    let a = ring.join("a", ());
    let b = ring.join("b", ());
    with_timeout(ring.settled()).await;
    let keys_of_a = keys_owned_by(&a);
    let claimed_key = &keys_of_a[0];
    let claim = a.claim(claimed_key).unwrap();

    // The other ranges move, while the range with the claim stays between owners.
    ring.set_ready("a", false);
    wait_until(|| count_owned(&b, &keys_of_a) > 0).await;
    assert!(!a.owns(claimed_key) && !b.owns(claimed_key));

    let previous_epoch = claim.epoch();
    drop(claim);
    wait_until(|| owns_all(&b)).await;
    assert!(b.claim(claimed_key).unwrap().epoch() > previous_epoch);
}

#[tokio::test]
async fn no_key_can_be_claimed_until_acquire_has_succeeded() {
    let ring = ring_with_long_lease();
    let app = App::blocking(Call::Acquire);
    app.state.send_modify(|state| state.failures_left = 2);
    let a = ring.join("a", app.clone());
    app.wait_for_call(Call::Acquire).await;
    assert!(a.claim("key").unwrap_err().owner().is_none());

    app.unblock();
    wait_until(|| owns_all(&a)).await;
    assert_eq!(app.state.borrow().calls, [Call::Acquire; 3]);
    assert!(!app.state.borrow().acquired_twice);
}

/// A handler whose first `acquire` panics before it has returned a future.
#[derive(Default)]
struct PanicsOnce {
    has_panicked: AtomicBool,
}

impl Handler for PanicsOnce {
    fn acquire(&self, _: &Grant) -> impl Future<Output = Result<(), BoxError>> + Send {
        if !self.has_panicked.swap(true, Ordering::Relaxed) {
            panic!("the first acquire fails");
        }
        std::future::ready(Ok(()))
    }

    async fn release(&self, _: &Release) {}
}

#[tokio::test]
async fn an_acquire_that_panics_before_it_returns_a_future_is_tried_again() {
    let ring = ring_with_long_lease();
    let handler = Arc::new(PanicsOnce::default());

    let worker = ring.join("a", handler.clone());

    wait_until(|| owns_all(&worker)).await;
    assert!(handler.has_panicked.load(Ordering::Relaxed));
}

#[tokio::test]
async fn the_next_owner_waits_for_release_and_what_stays_is_not_interrupted() {
    let ring = ring_with_long_lease();
    let app = App::blocking(Call::Release);
    let a = ring.join("a", app.clone());
    with_timeout(ring.settled()).await;

    let b = ring.join("b", ());
    app.wait_for_call(Call::Release).await;
    assert!(!owns_any(&b));
    let staying = keys_owned_by(&a);

    app.unblock();
    with_timeout(ring.settled()).await;
    assert!(!staying.is_empty());
    for key in keys() {
        assert_ne!(b.owns(&key), staying.contains(&key), "{key}");
    }
    assert_eq!(app.count_calls(Call::Acquire), 1);
}

#[tokio::test]
async fn the_previous_owner_serves_until_the_next_is_warm() {
    let ring = ring_with_long_lease_and_warmup(LONGER_THAN_ANY_TEST_SECONDS);
    let a = ring.join("a", ());
    with_timeout(ring.settled()).await;

    let app = App::blocking(Call::Warm);
    let b = ring.join("b", app.clone());
    app.wait_for_call(Call::Warm).await;
    assert!(owns_all(&a));
    assert!(ring.table().members[0].ranges.releasing.is_empty());

    app.unblock();
    wait_until(|| owns_any(&b)).await;
}

#[tokio::test]
async fn leaving_releases_everything_and_costs_no_wait_for_the_lease() {
    let ring = ring_with_long_lease();
    let app = App::new();
    let a = ring.join("a", app.clone());
    let b = ring.join("b", ());
    with_timeout(ring.settled()).await;

    with_timeout(a.leave()).await;
    assert!(app.state.borrow().acquired.is_empty());
    wait_until(|| owns_all(&b)).await;

    a.resume();
    wait_until(|| owns_any(&a)).await;
}

#[tokio::test]
async fn a_worker_that_is_cut_off_stops_before_another_starts() {
    check_failover(|ring| ring.set_cut_off("a", true)).await;
}

#[tokio::test]
async fn a_worker_that_crashes_stops_before_another_starts() {
    check_failover(|ring| ring.crash("a")).await;
}

/// Makes pod `a` fail, and checks that no key has two owners while pod `b` takes over.
async fn check_failover(make_a_fail: impl FnOnce(&Ring)) {
    let ring = Ring::exclusive();
    let a = ring.join("a", ());
    let b = ring.join("b", ());
    with_timeout(ring.settled()).await;

    make_a_fail(&ring);
    wait_until(|| {
        assert!(!keys().any(|key| b.owns(&key) && a.owns(&key)));
        owns_all(&b)
    })
    .await;
}

#[tokio::test]
async fn the_handler_ends_with_just_what_the_assignment_gives_it() {
    let ring = ring_with_long_lease();
    let names = ["a", "b", "c", "d"];
    let apps = names.map(|_| App::new());
    let mut workers = Vec::new();
    for (name, app) in names.iter().zip(&apps) {
        workers.push(ring.join(name, app.clone()));
    }

    // All pods but the first change their readiness, often before the previous move has finished.
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let name = names[rng.usize(1..names.len())];
        ring.set_ready(name, rng.bool());
        for _ in 0..rng.u8(..6) {
            tokio::task::yield_now().await;
        }
    }
    with_timeout(ring.settled()).await;

    for (name, app) in names.iter().zip(&apps) {
        let assigned = ranges_assigned_to(&ring.table(), name);
        let state = app.state.borrow();
        assert_eq!(
            state.acquired.within(Range::ALL),
            assigned.within(Range::ALL)
        );
        assert!(!state.acquired_twice);
    }
}

#[tokio::test]
async fn a_worker_that_needs_exclusive_refuses_any_other_ring() {
    let ring = Ring::immediate();
    let a = ring.join_as("a", Join::exclusive("test"), ());
    let joined = with_timeout(a.joined()).await;
    assert_eq!(joined, Err(Error::NotExclusive("test".into())));
    assert!(!owns_any(&a));
}

#[tokio::test]
async fn the_keys_that_a_worker_is_asked_about_can_be_its_load() {
    let ring = ring_with_load();
    let a = ring.join_as("a", Join::any_mode("test").counting_load(), ());
    let b = ring.join_as("b", Join::any_mode("test").counting_load(), ());
    with_timeout(ring.settled()).await;

    // The checks in this loop are the only load. At first all of it is on `a`, so the ring must
    // move about half of these keys to `b`.
    let busy_keys = keys_owned_by(&a);
    wait_until(|| {
        let on_a = count_owned(&a, &busy_keys);
        let on_b = count_owned(&b, &busy_keys);
        let all_have_owners = on_a + on_b == busy_keys.len();
        all_have_owners && on_a.abs_diff(on_b) < busy_keys.len() / 5
    })
    .await;
}

#[tokio::test]
async fn a_load_is_refused_if_it_is_bad_or_not_its_own_but_not_if_it_is_only_late() {
    let ring = ring_with_load();
    let a = ring.join("a", ());
    let b = ring.join("b", ());
    with_timeout(ring.settled()).await;
    let own = a.load_spans()[0].range();
    let other = b.load_spans()[0].range();

    assert_eq!(a.report_load([(own, 1.0)]), Ok(()));
    assert_eq!(a.report_load([(own, f64::NAN)]), Err(LoadError::NotANumber));
    assert_eq!(
        a.report_load([(other, 1.0)]),
        Err(LoadError::NotOwned(other))
    );

    ring.set_ready("a", false);
    wait_until(|| a.load_spans().is_empty()).await;
    assert_eq!(a.report_load([(own, 1.0)]), Ok(()));
}
