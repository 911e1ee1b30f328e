//! An Exclusive ring's Leases: shows them to the warden, and carries out its actions.

use std::time::Duration;

use futures::{FutureExt, StreamExt, TryStreamExt, future::BoxFuture, stream, stream::FuturesUnordered};
use k8s_openapi::api::coordination::v1;
use kube::{
    Api, Client, ResourceExt,
    api::{DeleteParams, Preconditions},
};
use shardring_core::{
    Decision, Input,
    handoff::{Action, Holding, Lease, Outcome, Version, Warden},
};
use shardring_kube::{Error, Filter, Mirror, Update, call, lease, list, names};

use crate::operator::{clock, health::Check};

/// After a call this slow, workers may have failed to renew through no fault of theirs.
const SLOW: Duration = Duration::from_secs(1);
const TAKES_AT_ONCE: usize = 8;

/// A Lease's pod, version and content. One that is not named for the ring has none.
type Entry = Option<(String, Version, Lease)>;

/// An action, when it was sent, and what came of it.
type Call = BoxFuture<'static, (Action, Duration, Result<Outcome, Error>)>;

pub struct Leases {
    api: Api<v1::Lease>,
    ring: String,
    pub mirror: Mirror<Entry>,
    pub warden: Warden,
    calls: FuturesUnordered<Call>,
    check: Check,
    /// Why the last action failed, if it did.
    pub failure: Option<Error>,
}

fn of_ring(ring: &str) -> Filter {
    Filter::labels(format!("{}={ring}", names::RING_LABEL))
}

impl Leases {
    pub fn new(client: Client, namespace: &str, ring: &str, check: Check) -> Self {
        let (api, name) = (Api::namespaced(client, namespace), ring.to_owned());
        let entry = move |object: v1::Lease| {
            let (version, lease) = lease::read(&object);
            Some((names::pod_of_lease(&name, &object.name_any())?.to_owned(), version, lease))
        };
        let mirror = Mirror::new(api.clone(), of_ring(ring), entry);
        Self {
            api,
            ring: ring.into(),
            mirror,
            warden: Warden::new(clock::now()),
            calls: FuturesUnordered::new(),
            check,
            failure: None,
        }
    }

    /// Waits for news, and says whether it calls for a decision. It is safe to cancel.
    pub async fn next(&mut self) -> bool {
        tokio::select! {
            update = self.mirror.next() => self.on_update(update),
            Some((action, sent, outcome)) = self.calls.next() => {
                let now = clock::now();
                self.failure = outcome.as_ref().err().cloned();
                self.check.report(self.failure.as_ref().map(Error::to_string).as_deref());
                if outcome.is_err() || now > sent + SLOW {
                    self.warden.regained(now);
                }
                if let (Action::Take(pod, _, holding), Ok(Outcome::Done(_))) = (&action, &outcome) {
                    tracing::warn!(pod, %holding, "took a Lease that had run out");
                }
                self.warden.done(&action, outcome.unwrap_or(Outcome::Failed), now);
                true
            }
        }
    }

    fn on_update(&mut self, update: Update<Entry>) -> bool {
        let (Some(entries), now) = (self.mirror.items(), clock::now()) else { return true };
        let Update::Changed { uid, before } = update else {
            self.warden.observe_all(entries.values().flatten().cloned(), now);
            self.warden.regained(now);
            return true;
        };
        match (entries.get(&uid).cloned().flatten(), before.flatten()) {
            (Some((pod, version, lease)), _) => self.warden.observe(&pod, Some((version, lease)), now),
            (None, Some((pod, ..))) => self.warden.observe(&pod, None, now),
            (None, None) => false,
        }
    }

    /// Decides, and starts the decision's actions.
    pub fn decide(&mut self, input: Input) -> Decision {
        let mut decision = self.warden.decide(input, clock::now());
        for action in std::mem::take(&mut decision.actions) {
            let (api, ring, sent) = (self.api.clone(), self.ring.clone(), clock::now());
            self.calls
                .push(async move { (action.clone(), sent, perform(&api, &ring, action).await) }.boxed());
        }
        if self.calls.is_empty() && decision.wake_at.is_none() && self.failure.take().is_some() {
            self.check.report(None);
        }
        decision
    }
}

async fn perform(api: &Api<v1::Lease>, ring: &str, action: Action) -> Result<Outcome, Error> {
    let done = match action {
        Action::Take(pod, version, _) => match call(api.get_opt(&names::lease(ring, &pod))).await? {
            Some(object) if lease::read(&object).0 == version => take(api, object).await?,
            _ => false,
        },
        Action::Delete(pod, version) => delete(api, &names::lease(ring, &pod), version).await?,
        Action::Revoke(pod, holding) => {
            return revoke(api, names::lease(ring, &pod), Some(holding)).await.map(Outcome::Done);
        }
        Action::TakeAll(_) => {
            let mut names = Vec::new();
            list(api, &of_ring(ring), |object| {
                names.push((object.name_any(), lease::read(&object).1.seconds()))
            })
            .await?;
            let takes = stream::iter(names)
                .map(|(name, listed)| revoke(api, name, None).map(move |now| Ok(now?.max(listed))));
            let longest = takes.buffer_unordered(TAKES_AT_ONCE).try_fold(0, async |a, b| Ok(b.max(a))).await;
            return longest.map(Outcome::Done);
        }
    };
    Ok(if done { Outcome::Done(0) } else { Outcome::Conflict })
}

/// Makes sure that a holding, or with `None` any, does not have the Lease. Returns its seconds.
pub async fn revoke(api: &Api<v1::Lease>, name: String, holding: Option<Holding>) -> Result<u32, Error> {
    // Each conflict is a renewal that came between the read and the write.
    for _ in 0..5 {
        let Some(object) = call(api.get_opt(&name)).await? else { return Ok(0) };
        let (_, lease) = lease::read(&object);
        if !lease.may_be_held_by(holding) || take(api, object).await? {
            return Ok(lease.seconds());
        }
    }
    Err(Error::Broken(format!("Lease {name} keeps changing")))
}

async fn take(api: &Api<v1::Lease>, mut object: v1::Lease) -> Result<bool, Error> {
    lease::take(&mut object);
    unless_changed(call(api.replace(&object.name_any(), &Default::default(), &object)).await)
}

/// Deletes one version of a Lease, and says whether that was still the version.
pub async fn delete(api: &Api<v1::Lease>, name: &str, version: Version) -> Result<bool, Error> {
    let preconditions = Preconditions { resource_version: Some(version.to_string()), uid: None };
    unless_changed(call(api.delete(name, &DeleteParams::default().preconditions(preconditions))).await)
}

fn unless_changed<T>(result: Result<T, Error>) -> Result<bool, Error> {
    match result {
        Err(error) if matches!(error.code(), Some(404 | 409)) => Ok(false),
        result => result.map(|_| true),
    }
}
