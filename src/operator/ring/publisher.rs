//! The loop that decides and writes the table.

use std::{sync::Arc, time::Duration};

use kube::ResourceExt;
use shardring_core::{Assignment, Change, Decision, Input, Part, Previous, Room, decide};
use shardring_kube::{Backoff, stored::Content};
use tokio::time::{Instant, sleep_until};

use super::{
    Annotator,
    batch::{self, Batch},
    known::{Evidence, Known},
    loads::Loads,
    notice::Notice,
    observer::Observer,
    reporter::Reporter,
    status::{self, Finding, Summary},
    store::{Published, Store, StoreError},
};
use crate::{
    crd::ShardRing,
    operator::{
        Context, clock,
        election::Leadership,
        health::{Check, Task},
        metrics::RingMetrics,
    },
};

/// A watch that is mended within this time is not worth a change of status.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Publisher {
    name: String,
    observer: Observer,
    store: Store,
    annotator: Annotator,
    reporter: Reporter,
    leadership: Leadership,
    term: Option<u64>,
    /// In this term as leader.
    known: Option<Known>,
    summary: Summary,
    /// When to decide again though nothing has happened.
    wake_at: Option<Instant>,
    backoff: Backoff,
    batch: Batch,
    check: Check,
    metrics: RingMetrics,
}

impl Publisher {
    pub fn new(
        context: &Context,
        ring: &ShardRing,
        observer: Observer,
        annotator: Annotator,
        reporter: Reporter,
    ) -> Self {
        let (namespace, name) = (ring.namespace().unwrap_or_default(), ring.name_any());
        Self {
            batch: Batch::default(),
            check: context.health.check(Task::Publish, format!("publishing ring {namespace}/{name}")),
            metrics: RingMetrics::new(context.health.metrics.clone(), &namespace, &name),
            name,
            observer,
            store: Store::new(context.client.clone(), ring),
            annotator,
            reporter,
            leadership: context.leadership.clone(),
            term: None,
            known: None,
            summary: Summary::default(),
            wake_at: None,
            backoff: Backoff::default(),
        }
    }

    /// Runs until the ring is deleted.
    pub async fn run(mut self) {
        while !self.observer.deleted {
            if std::mem::take(&mut self.observer.config_map_news) > self.store.version().unwrap_or(0) {
                self.store.forget();
                self.observer.news = true;
            }
            if std::mem::take(&mut self.observer.news) {
                self.wake_at = None;
                self.step().await;
                continue;
            }
            tokio::select! {
                () = self.observer.next() => {}
                () = sleep_until(self.wake_at.unwrap_or_else(Instant::now)), if self.wake_at.is_some() => {
                    self.observer.news = true;
                }
            }
        }
    }

    async fn step(&mut self) {
        if self.term != self.leadership.term() {
            // Another leader may have published in between.
            (self.term, self.known, self.summary) = (self.leadership.term(), None, Summary::default());
            self.store.forget();
            self.annotator.publish(None);
            self.observer.loads.iter_mut().for_each(|loads| loads.table = None);
            self.reporter.describe(None);
            self.metrics.clear();
            self.check.report(None);
            self.observer.leases.iter_mut().for_each(|leases| leases.warden.regained(clock::now()));
        }
        let (Some(_), Some(stored)) = (self.term, self.observer.stored.clone()) else { return };
        let outcome = if let Some(error) = &stored.unreadable {
            Err(Finding::new(
                "InvalidSpec",
                format!("this release cannot read the ring, so its table stands: {error}"),
            ))
        } else if self.observer.is_current() {
            match self.publish(&stored.ring).await {
                Ok(Some(findings)) => Ok(findings),
                Ok(None) => return,
                Err(error) => match self.failed(error).await {
                    Some(finding) => Err(finding),
                    None => return,
                },
            }
        } else {
            match (self.observer.error(), self.observer.failing_since) {
                (Some(error), Some(since)) if since.elapsed() >= PATIENCE => Err(Finding::new(
                    "WatchFailed",
                    format!("the table stands, as changes cannot be seen: {error}"),
                )),
                (_, since) => return self.wake_at = since.map(|since| since + PATIENCE),
            }
        };
        if self.term != self.leadership.term() {
            // What befell a deposed leader's write is no news of the ring.
            return self.observer.news = true;
        }
        self.summary.observed_generation = stored.ring.metadata.generation;
        (self.summary.stopped, self.summary.degraded) = match outcome {
            Ok(findings) => (None, findings),
            Err(finding) => (Some(finding), Vec::new()),
        };
        let bad_pods = self
            .observer
            .members
            .views()
            .flat_map(|view| [Notice::bad_weight(view), Notice::bad_drain(view)])
            .flatten();
        let findings = self.summary.stopped.iter().chain(&self.summary.degraded).map(Notice::finding);
        let bad_loads = self.observer.loads.iter().flat_map(Loads::warnings);
        self.reporter.warn_once(bad_pods.chain(bad_loads).chain(findings));
        self.metrics.conditions(
            self.summary.is_ready(),
            self.summary.stopped.is_some() || !self.summary.degraded.is_empty(),
        );
        self.reporter.describe(Some(self.summary.clone()));
    }

    /// Brings the ConfigMap up to date, and says what is amiss. `None` asks for another step.
    async fn publish(&mut self, ring: &ShardRing) -> Result<Option<Vec<Finding>>, StoreError> {
        if self.store.version().is_none() {
            let content = self.observer.during(self.store.read()).await?;
            self.take_in(content, ring);
            // Leadership, the spec or a watch may have changed during the call.
            self.observer.news = true;
            return Ok(None);
        }
        let known = self.known.as_ref().expect("a read leaves something known");
        let before = known.table().clone();
        let Some(sets) = self.observer.members.sets(&before) else { return Ok(None) };
        let (pods, changes_at) = self.observer.members.pods(&before);
        let settings = &ring.spec.settings;
        // With minGeneration added, the floor holds even where resourceVersions started over.
        let generation = (self.store.floor() + settings.min_generation)
            .max(before.generation.max(named_in_status(ring)) + 1);
        let previous = match known {
            Known::Published(_) | Known::Displaced(_) if before.generation >= settings.min_generation => {
                Previous::Trusted(&before)
            }
            _ => Previous::Doubtful(&before),
        };
        let loads = self.observer.loads.as_mut().zip(settings.feedback());
        let (survey, next_survey) = loads.map(|(loads, settings)| loads.survey(&before, settings)).unzip();
        let input = Input {
            survey: survey.as_ref().and_then(Option::as_ref),
            ring: &self.name,
            settings,
            pods: &pods,
            previous,
            generation,
            room: Room::KUBERNETES,
            sets: &sets,
            now: clock::now(),
        };
        let Decision { next, troubles, waits, wake_at, .. } =
            match (&mut self.observer.leases, known, previous) {
                // The table is put back before anything is built on it.
                (_, Known::Displaced(_), Previous::Trusted(_)) => Decision {
                    next: Some(Assignment { generation, ..(*before).clone() }),
                    ..Decision::default()
                },
                (Some(leases), ..) => leases.decide(input),
                (None, ..) => decide(input),
            };
        self.wake_at =
            changes_at.into_iter().chain(wake_at.into_iter().chain(next_survey).map(clock::instant)).min();
        let again = self.observer.leases.is_some() || matches!(known, Known::Displaced(_));
        if let Some(next) = next {
            let (changed, urgent) = batch::turnover(&before, &next);
            if let Some(due) = self.batch.due(clock::now(), urgent) {
                self.wake_at = Some(clock::instant(due));
                return Ok(None);
            }
            let (again, is_new) = (again || next.memory.owes_moves(), next.generation != before.generation);
            let published = self.observer.during(self.store.write(next, is_new)).await?;
            self.batch.written(clock::now(), changed, urgent);
            self.announce(Some(&before), published);
            self.observer.news |= again;
        }
        self.observer.loads.iter_mut().for_each(|loads| loads.table.clone_from(&self.summary.table));
        self.backoff = Backoff::default();
        self.check.report(None);
        self.summary.waiting = status::waiting(&waits);
        let failure = self.observer.leases.as_ref().and_then(|leases| leases.failure.as_ref());
        let failure =
            failure.map(|error| Finding::new("PublishFailed", format!("cannot take a Lease: {error}")));
        Ok(Some(
            failure
                .into_iter()
                .chain(status::findings(&troubles, self.observer.members.missing_service()))
                .collect(),
        ))
    }

    /// Squares what was found in the ConfigMap with what was known.
    fn take_in(&mut self, content: Content, ring: &ShardRing) {
        let (version, settings) = (self.store.version().unwrap_or(0), &ring.spec.settings);
        // No operator can have written a higher generation.
        let plausible = |generation: &u64| *generation <= version + settings.min_generation;
        let annotations = self.observer.members.views().map(|view| &view.annotation);
        let parts =
            annotations.filter_map(|it| Some((it.uid.clone(), Part::decode(it.value.as_ref()?).ok()?)));
        let parts: Vec<_> = parts.filter(|(_, part)| plausible(&part.generation)).collect();
        let last = self
            .known
            .take()
            .filter(|known| !matches!(known, Known::Guessed(_)))
            .map(|known| known.table().clone());
        // Anyone who can edit a pod can name a generation, so annotations count only when nothing is known.
        let in_annotations = parts.iter().map(|(_, part)| part.generation).filter(|_| last.is_none());
        let in_leases =
            self.observer.leases.iter().flat_map(|leases| leases.warden.generations()).filter(plausible);
        let named = in_annotations.chain(in_leases).fold(named_in_status(ring), u64::max);
        let empty = Assignment::empty(&self.name, settings, 0);
        let evidence = Evidence { last: last.clone(), unsure: self.store.take_unsure(), named, parts, empty };
        match Known::weigh(content, version, evidence) {
            (Known::Published(published), _) => self.announce(last.as_ref(), published),
            (known, fault) => {
                self.known = Some(known);
                if let Some(fault) = fault.filter(|_| named_in_status(ring) > 0 || last.is_some()) {
                    self.reporter.tell(Notice::restored(fault, version));
                }
            }
        }
    }

    fn announce(&mut self, before: Option<&Arc<Assignment>>, published: Published) {
        self.annotator.publish(Some(published.clone()));
        let mut moved = None;
        if let Some(before) = before.filter(|before| before.generation != published.table.generation) {
            let change = Change::between(before, &published.table);
            moved = Some(change.moved());
            if let Some(notice) = Notice::reassigned(&change, &published.table) {
                self.summary.moved = moved;
                self.reporter.tell(notice);
            }
            Notice::drained(before, &published.table).for_each(|notice| self.reporter.tell(notice));
        }
        self.metrics.table(&published.table, self.store.bytes(), moved);
        self.summary.table = Some(published.table.clone());
        self.known = Some(Known::Published(published));
    }

    /// Arranges another try, and says what is worth showing in status.
    async fn failed(&mut self, error: StoreError) -> Option<Finding> {
        let reason = match &error {
            StoreError::Foreign(_) => "ConfigMapConflict",
            StoreError::Newer(_) => "NewerFormat",
            StoreError::Api(cause) => {
                let wait = self.backoff.after(cause);
                if matches!(cause.code(), Some(404 | 409)) {
                    self.wake_at = Some(Instant::now() + wait);
                    return None;
                }
                // One ring's quota or webhook says nothing of the operator's health.
                if !matches!(cause.code(), Some(400..=428)) || cause.is_about_rights() {
                    self.check.report(Some(&cause.to_string()));
                }
                // News must not hurry a server that is failing.
                self.observer.during(tokio::time::sleep(wait)).await;
                self.observer.news = true;
                "PublishFailed"
            }
        };
        Some(Finding::new(reason, error.to_string()))
    }
}

fn named_in_status(ring: &ShardRing) -> u64 {
    ring.status.as_ref().and_then(|status| status.generation?.try_into().ok()).unwrap_or(0)
}
