//! Workers, operators and an API server, which take one step at a time in any order.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use shardring_core::{
    Assignment, Cause, Handoff, Input, Membership, Mode, Pod, Previous, RING_LENGTH, Range, RangeSet, Room,
    Settings, StatefulSets, Trouble,
    handoff::{Action, Holder, Lease, LeaseStore, Outcome, Reply, Request, Version, Warden},
};

pub const fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// A broken rule, made by lying to the state machines, for showing that the checks can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sabotage {
    /// The operator sees an acknowledgement for everything.
    GrantUnacknowledged,
    /// The operator's clock races.
    SkipTheWait,
    /// A worker's clock stands still during a call.
    CountFromTheReply,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct World {
    pub settings: Arc<Settings>,
    pub room: Room,
    pub sabotage: Option<Sabotage>,
    pub now: Duration,
    /// Every table so far.
    pub tables: Vec<Arc<Assignment>>,
    /// The ConfigMap's version, and whether it has lost its table.
    config_map: (u64, bool),
    pub leases: LeaseStore,
    pub pods: Vec<Pod>,
    pub workers: Vec<Worker>,
    pub operators: Vec<Operator>,
    /// Requests that their senders gave up on, which can still arrive, and again.
    pub strays: Vec<(String, Request)>,
}

/// One process. What it believes outlives it, as an agent's answers do.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Worker {
    pub uid: String,
    pub holder: Holder,
    pub running: bool,
    /// Its clock's rate in thousandths, and how far it has been held back.
    pub clock: (u32, Duration),
    pub owned: BTreeMap<Range, u64>,
    deadline: Duration,
    /// What it has been told to stop on, and until when it had been promised that.
    pub stopping: Vec<(Range, u64, Duration)>,
    /// When it was sent, and the reply once there is one.
    pub call: Option<(Duration, Request, Option<Reply>)>,
    pub seen: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Operator {
    warden: Warden,
    pub rate: u32,
    /// The version that it last read or wrote, and that table.
    known: ((u64, bool), Arc<Assignment>),
    pods: Vec<Pod>,
    pub write: Option<Arc<Assignment>>,
    pub actions: Vec<(Action, Option<Outcome>)>,
}

impl Worker {
    fn time(&self, now: Duration) -> Duration {
        now * self.clock.0 / 1000 - self.clock.1
    }

    /// Asks the holder what is owned, as the library does after every event.
    fn refresh(&mut self, now: Duration) {
        let owned = self.holder.owned(self.time(now)).clone();
        for (&range, &epoch) in self.owned.iter().filter(|&(range, epoch)| owned.get(range) != Some(epoch)) {
            let kept: RangeSet =
                owned.iter().filter(|entry| *entry.1 == epoch).map(|entry| *entry.0).collect();
            self.stopping.extend(kept.gaps(range).into_iter().map(|lost| (lost, epoch, self.deadline)));
        }
        (self.owned, self.deadline) = (owned, self.holder.deadline());
    }

    /// Where a check would succeed, or an earlier answer still holds.
    fn believes(&self, now: Duration) -> impl Iterator<Item = Range> {
        let owned = self.owned.keys().map(|&range| (range, self.deadline));
        let promised = self.stopping.iter().map(|&(range, _, until)| (range, until));
        owned.chain(promised).filter(move |&(_, until)| self.time(now) < until).map(|(range, _)| range)
    }
}

impl World {
    /// A settled ring of so many pods, with one operator.
    pub fn new(pods: usize, shards: u32, lease_seconds: u32) -> Self {
        let handoff = Handoff { mode: Mode::Exclusive, lease_seconds, ..Handoff::default() };
        Self::with(
            pods,
            Settings {
                shards: shards.try_into().unwrap(),
                handoff,
                membership: Membership::PROMPT,
                ..Settings::default()
            },
        )
    }

    pub fn with(pods: usize, settings: Settings) -> Self {
        let mut world = Self {
            tables: vec![Arc::new(Assignment::empty("r", &settings, 1))],
            settings: Arc::new(settings),
            room: Room::KUBERNETES,
            sabotage: None,
            now: Duration::ZERO,
            config_map: (0, false),
            leases: LeaseStore::default(),
            pods: Vec::new(),
            workers: Vec::new(),
            operators: Vec::new(),
            strays: Vec::new(),
        };
        world.add_operator();
        for _ in 0..pods {
            let worker = world.add_pod();
            world.work(worker);
        }
        // Past the time for which a new operator keeps ranges for their holders.
        world.run(Duration::from_secs(world.settings.handoff.lease_seconds.into()));
        assert!(world.is_settled());
        world
    }

    pub fn table(&self) -> &Arc<Assignment> {
        self.tables.last().unwrap()
    }

    pub fn change_settings(&mut self, change: impl FnOnce(&mut Settings)) {
        change(Arc::make_mut(&mut self.settings));
    }

    // Pods and workers.

    /// Returns the index of its worker.
    pub fn add_pod(&mut self) -> usize {
        let pod = Pod::named(&format!("pod-{}", self.workers.len()));
        self.pods.push(pod.clone());
        self.start_worker(pod.uid)
    }

    pub fn start_worker(&mut self, uid: String) -> usize {
        let index = self.workers.len();
        let holder = Holder::new(&uid, (index as u64) << 32);
        let (owned, stopping) = Default::default();
        let clock = (1000, Duration::ZERO);
        self.workers.push(Worker {
            uid,
            holder,
            running: true,
            clock,
            owned,
            deadline: Duration::ZERO,
            stopping,
            call: None,
            seen: 0,
        });
        index
    }

    pub fn set_ready(&mut self, worker: usize, ready: bool) {
        self.pods
            .iter_mut()
            .filter(|pod| pod.uid == self.workers[worker].uid)
            .for_each(|pod| pod.ready = ready);
    }

    /// Like [`Self::force_delete`], and another pod of the same name comes.
    pub fn replace(&mut self, worker: usize) {
        let old = self.pods.iter().find(|pod| pod.uid == self.workers[worker].uid).cloned();
        self.force_delete(worker);
        if let Some(old) = old {
            let uid = format!("next-{}", self.workers.len());
            self.pods.push(Pod { uid: uid.clone(), ..old });
            self.start_worker(uid);
        }
    }

    /// The pod and its Lease go, and the process lives on.
    pub fn force_delete(&mut self, worker: usize) {
        let uid = &self.workers[worker].uid;
        self.pods.retain(|pod| pod.uid != *uid);
        self.leases.put(uid, None);
    }

    /// Does something to a running worker's holder.
    pub fn tell(&mut self, worker: usize, event: impl FnOnce(&mut Holder, Duration)) {
        let worker = &mut self.workers[worker];
        if worker.running {
            let time = worker.time(self.now);
            event(&mut worker.holder, time);
            worker.refresh(self.now);
        }
    }

    pub fn deliver(&mut self, worker: usize, table: usize) {
        self.workers[worker].seen = self.workers[worker].seen.max(table + 1);
        let table = self.tables[table].clone();
        self.tell(worker, |holder, _| _ = holder.table(&table));
    }

    /// The application stops on so many of the ranges that it was told to.
    pub fn stop(&mut self, worker: usize, most: usize) {
        let stopping = &mut self.workers[worker].stopping;
        for (range, epoch, _) in stopping.drain(..most.min(stopping.len())).collect::<Vec<_>>() {
            self.tell(worker, |holder, _| holder.stopped(range, epoch));
        }
    }

    pub fn warm(&mut self, worker: usize) {
        self.tell(worker, |holder, _| holder.warmed(Range::ALL));
    }

    pub fn send(&mut self, worker: usize) {
        let (mut request, now) = (None, self.now);
        self.tell(worker, |holder, time| request = holder.poll(time));
        if let Some(request) = request {
            self.workers[worker].call = Some((now, request, None));
        }
    }

    pub fn serve(&mut self, worker: usize) {
        let Worker { uid, call, .. } = &mut self.workers[worker];
        if let Some((_, request, reply @ None)) = call {
            *reply = Some(self.leases.serve(uid, request));
        }
    }

    pub fn answer(&mut self, worker: usize) {
        if let Some((sent, _, Some(reply))) = self.workers[worker].call.take_if(|call| call.2.is_some()) {
            if self.sabotage == Some(Sabotage::CountFromTheReply) {
                self.workers[worker].clock.1 += self.now - sent;
            }
            self.tell(worker, |holder, time| holder.reply(reply, time));
        }
    }

    /// The worker gives up on its call, made or not.
    pub fn time_out(&mut self, worker: usize) {
        if let Some((_, request, _)) = self.workers[worker].call.take() {
            self.strays.extend(
                matches!(request, Request::Write(..)).then(|| (self.workers[worker].uid.clone(), request)),
            );
            self.tell(worker, |holder, time| holder.reply(Reply::Failed, time));
        }
    }

    pub fn serve_stray(&mut self, stray: usize) {
        let (uid, request) = &self.strays[stray];
        self.leases.serve(uid, request);
    }

    /// Makes and finishes calls until none is due.
    pub fn call(&mut self, worker: usize) {
        for _ in 0..8 {
            self.serve(worker);
            self.answer(worker);
            self.send(worker);
            if self.workers[worker].call.is_none() {
                return;
            }
        }
        panic!("a worker is spinning: {self:#?}");
    }

    /// All that a healthy worker does at once.
    pub fn work(&mut self, worker: usize) {
        if self.workers[worker].running {
            if self.workers[worker].seen < self.tables.len() {
                self.deliver(worker, self.tables.len() - 1);
                self.warm(worker);
            }
            self.stop(worker, usize::MAX);
            self.call(worker);
        }
    }

    // Operators.

    pub fn add_operator(&mut self) {
        let (warden, known) = (Warden::new(Duration::ZERO), (self.config_map, self.table().clone()));
        self.operators.push(Operator {
            warden,
            rate: 1000,
            known,
            pods: Vec::new(),
            write: None,
            actions: Vec::new(),
        });
        self.restart_operator(self.operators.len() - 1);
    }

    pub fn restart_operator(&mut self, index: usize) {
        let warden = Warden::new(self.operator_time(index));
        let known = (self.config_map, self.table().clone());
        self.operators[index] =
            Operator { warden, known, write: None, actions: Vec::new(), ..self.operators[index].clone() };
        self.observe(index);
    }

    /// The ConfigMap is deleted, with no operator there to put it back.
    pub fn lose_table(&mut self) {
        self.config_map = (self.config_map.0 + 1, true);
    }

    pub fn operator_time(&self, index: usize) -> Duration {
        let racing = if self.sabotage == Some(Sabotage::SkipTheWait) { 100 } else { 1 };
        self.now * self.operators[index].rate * racing / 1000
    }

    pub fn regained(&mut self, index: usize) {
        let time = self.operator_time(index);
        self.operators[index].warden.regained(time);
    }

    /// Its watches on pods and Leases catch up.
    pub fn observe(&mut self, index: usize) {
        let forge = |(uid, version, mut lease): (String, Version, Lease)| {
            let member = self
                .table()
                .members
                .iter()
                .find(|member| member.uid == uid && !member.ranges.releasing.is_empty());
            match (&mut lease, member.filter(|_| self.sabotage == Some(Sabotage::GrantUnacknowledged))) {
                (Lease::Held(report), Some(member)) => {
                    report.released = member.ranges.releasing.clone();
                    (uid, version + 1000, lease)
                }
                _ => (uid, version, lease),
            }
        };
        let (leases, time): (Vec<_>, _) =
            (self.leases.list().map(forge).collect(), self.operator_time(index));
        self.operators[index].warden.observe_all(leases, time);
        self.operators[index].pods.clone_from(&self.pods);
    }

    /// It is shown one version of a Lease, which may be old.
    pub fn show(&mut self, index: usize, uid: &str, lease: Option<(Version, Lease)>) {
        let time = self.operator_time(index);
        self.operators[index].warden.observe(uid, lease, time);
    }

    pub fn reread(&mut self, index: usize) {
        if self.operators[index].write.is_none() {
            self.operators[index].known = (self.config_map, self.table().clone());
        }
    }

    pub fn decide(&mut self, index: usize) -> (Vec<Trouble>, Vec<Cause>) {
        let time = self.operator_time(index);
        let Operator { warden, known: ((_, lost), table), pods, write: write @ None, actions, .. } =
            &mut self.operators[index]
        else {
            return Default::default();
        };
        let previous = if *lost { Previous::Doubtful(table) } else { Previous::Trusted(table) };
        let sets = StatefulSets(
            [("pod".into(), 0..3)]
                .into_iter()
                .filter(|_| self.settings.membership.restart_hold_seconds > 0)
                .collect(),
        );
        let decision = warden.decide(
            Input { previous, room: self.room, sets: &sets, ..Input::after(table, &self.settings, pods) },
            time,
        );
        *write = decision.next.map(Arc::new);
        actions.extend(decision.actions.into_iter().map(|action| (action, None)));
        (decision.troubles, decision.waits.iter().map(|wait| wait.cause).collect())
    }

    /// Its write arrives, and is made if the ConfigMap is still as it read it.
    pub fn commit(&mut self, index: usize) {
        let Some(table) = self.operators[index].write.take() else { return };
        if self.operators[index].known.0 == self.config_map {
            self.config_map = (self.config_map.0 + 1, false);
            self.tables.push(table);
        }
        self.reread(index);
    }

    /// One of its actions is made or, if it has been, answered.
    pub fn progress(&mut self, index: usize, action: usize) {
        let time = self.operator_time(index);
        let Operator { warden, actions, .. } = &mut self.operators[index];
        match actions[action].1 {
            None => actions[action].1 = Some(self.leases.perform(&actions[action].0)),
            Some(outcome) => warden.done(&actions.remove(action).0, outcome, time),
        }
    }

    /// Decides from what it has seen, and carries that out.
    pub fn act(&mut self, index: usize) -> (Vec<Trouble>, Vec<Cause>) {
        self.commit(index);
        let said = self.decide(index);
        self.commit(index);
        while !self.operators[index].actions.is_empty() {
            self.progress(index, 0);
        }
        said
    }

    /// All that a healthy operator does at once. Returns what its last decision said.
    pub fn operate(&mut self, index: usize) -> (Vec<Trouble>, Vec<Cause>) {
        self.reread(index);
        for _ in 0..20 {
            self.observe(index);
            let before = (self.config_map, self.leases.clone());
            let warden = self.operators[index].warden.clone();
            let said = self.act(index);
            if before == (self.config_map, self.leases.clone()) && warden == self.operators[index].warden {
                return said;
            }
        }
        panic!(
            "an operator is spinning: {:?}\n{:?}",
            self.settings,
            &self.tables[self.tables.len().saturating_sub(3)..]
        );
    }

    // The whole.

    /// Every running process does all that it can, with no time passing.
    pub fn settle(&mut self) {
        for _ in 0..1000 {
            let before = (self.config_map, self.leases.clone());
            (0..self.workers.len()).for_each(|worker| self.work(worker));
            self.operate(0);
            assert_eq!(self.two_owners(), None);
            if before == (self.config_map, self.leases.clone()) {
                return;
            }
        }
        panic!("the ring never comes to rest: {self:#?}");
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        self.settle();
        while self.now < end {
            self.now = end.min(self.now + millis(100));
            self.settle();
        }
    }

    /// The faults end, and pods get a worker if they have none. Says whether the ring then settles.
    pub fn heal(&mut self, step: Duration) -> bool {
        for worker in &mut self.workers {
            worker.running &= self.pods.iter().any(|pod| pod.uid == worker.uid);
        }
        for uid in self.pods.iter().map(|pod| pod.uid.clone()).collect::<Vec<_>>() {
            match self.workers.iter().position(|worker| worker.running && worker.uid == uid) {
                Some(worker) => self.tell(worker, |holder, _| holder.want(true)),
                None => _ = self.start_worker(uid),
            }
        }
        let give_up = self.now + Duration::from_secs(3 * u64::from(self.settings.handoff.lease_seconds) + 4);
        loop {
            self.settle();
            if self.is_settled() || self.now > give_up {
                return self.is_settled();
            }
            self.now += step;
        }
    }

    /// Whether the ready pods, if any, are the members, and are at work on the whole ring.
    pub fn is_settled(&self) -> bool {
        let (table, ready) = (self.table(), self.pods.iter().filter(|pod| pod.ready).count());
        let at_work =
            self.workers.iter().filter(|worker| worker.running).flat_map(|worker| worker.believes(self.now));
        table.members.len() == ready
            && !table.recovering
            && !table.members.iter().any(|member| member.ranges.are_moving())
            && at_work.map(Range::length).sum::<u128>() == if ready > 0 { RING_LENGTH } else { 0 }
    }

    /// Two processes that both believe that they own a position.
    pub fn two_owners(&self) -> Option<(usize, usize)> {
        let beliefs = self
            .workers
            .iter()
            .enumerate()
            .flat_map(|(index, worker)| worker.believes(self.now).map(move |range| (range, index)));
        let mut beliefs: Vec<_> = beliefs.collect();
        beliefs.sort_unstable();
        beliefs.iter().enumerate().find_map(|(at, &(range, first))| {
            let overlapping = beliefs[at + 1..].iter().take_while(|(other, _)| other.first() <= range.last());
            overlapping.map(|&(_, second)| (first, second)).find(|(first, second)| first != second)
        })
    }

    /// Whether, in the tables from this one on, every new grant has an epoch above all tables before it.
    pub fn epochs_rise(&self, from: usize) -> bool {
        self.tables[from..].windows(2).all(|pair| {
            let holder = |table: &Assignment, member: usize| {
                (table.members[member].uid.clone(), table.members[member].holding)
            };
            pair[0].cells().zip(&pair[1].cells()).all(|(_, old, new)| {
                let Some(new) = new.grant else { return true };
                let kept = old.grant.is_some_and(|old| {
                    (holder(&pair[0], old.member), old.epoch) == (holder(&pair[1], new.member), new.epoch)
                        && old.releasing <= new.releasing
                });
                kept || new.epoch > pair[0].generation
            })
        })
    }
}
