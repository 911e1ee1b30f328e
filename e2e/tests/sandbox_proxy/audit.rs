//! Counts what went wrong in one part of a run.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

use crate::{
    logs::{Outcome, Sent, Served, Time},
    site::PROTOCOLS,
    steps::Record,
};

pub const TABLE_HEAD: &str = "\
| Router | Steps | Sent | Failed | Served twice | Keys on two pods at once | Streams closed properly |
|---|---|---|---|---|---|---|";

pub struct Audit<'a> {
    /// The requests that ended in the period.
    pub sent: Vec<&'a Sent>,
    /// The runs of handlers that began in the period, for a request that had been served before.
    pub repeats: Vec<&'a Served>,
    /// For each key that came to be on two pods in the period, the first two runs that show it.
    pub overlaps: BTreeMap<&'a str, [&'a Served; 2]>,
}

impl<'a> Audit<'a> {
    pub fn of_planned_steps(record: &'a Record) -> Self {
        Self::of_period(record, 0..record.kill.start)
    }

    pub fn of_kill(record: &'a Record) -> Self {
        Self::of_period(record, record.kill.start..Time::MAX)
    }

    fn of_period(record: &'a Record, period: Range<Time>) -> Self {
        let mut sent: Vec<_> = record.sent.iter().collect();
        sent.retain(|request| period.contains(&request.end));
        let mut repeats = find_repeats(&record.served);
        repeats.retain(|run| period.contains(&run.start));
        let mut overlaps = BTreeMap::new();
        for [earlier, later] in find_overlaps(&record.served) {
            if period.contains(&later.start) {
                overlaps.entry(&*later.key).or_insert([earlier, later]);
            }
        }
        Self {
            sent,
            repeats,
            overlaps,
        }
    }

    pub fn failures(&self) -> Vec<&'a Sent> {
        let requests = self.sent.iter().copied();
        requests.filter(|request| request.has_failed()).collect()
    }

    /// Returns the keys of the streams and WebSockets that were closed in the proper way.
    pub fn keys_of_closed_streams(&self) -> Vec<&'a str> {
        let requests = self.sent.iter();
        let closed = requests.filter(|request| request.outcome == Outcome::Closed);
        closed.map(|request| &*request.key).collect()
    }

    /// Returns a row to go under [`TABLE_HEAD`].
    pub fn table_row(&self, router: &str, steps: &str) -> String {
        let failures = self.failures();
        let cells = [
            router.to_owned(),
            steps.to_owned(),
            self.sent.len().to_string(),
            count_by_protocol(failures.iter().map(|request| &*request.key)),
            count_by_protocol(self.repeats.iter().map(|run| &*run.key)),
            count_by_protocol(self.overlaps.keys().copied()),
            self.keys_of_closed_streams().len().to_string(),
        ];
        format!("| {} |", cells.join(" | "))
    }
}

/// Returns the requests that a client saw succeed, and that no server has logged.
pub fn find_unlogged(record: &Record) -> Vec<&Sent> {
    let ids: BTreeSet<_> = record.served.iter().map(|run| &run.id).collect();
    let mut requests: Vec<_> = record.sent.iter().collect();
    requests.retain(|request| !request.has_failed() && !ids.contains(&request.id));
    requests
}

fn find_repeats(served: &[Served]) -> Vec<&Served> {
    let mut ids = BTreeSet::new();
    served.iter().filter(|run| !ids.insert(&run.id)).collect()
}

/// Returns each run that began while another pod had a run for the same key, after that other run.
fn find_overlaps(served: &[Served]) -> Vec<[&Served; 2]> {
    let mut overlaps = Vec::new();
    let mut open_runs: BTreeMap<&str, Vec<&Served>> = BTreeMap::new();
    for run in served {
        let open = open_runs.entry(&run.key).or_default();
        open.retain(|earlier| earlier.end > run.start);
        if let Some(earlier) = open.iter().find(|earlier| earlier.pod != run.pod) {
            overlaps.push([*earlier, run]);
        }
        open.push(run);
    }
    overlaps
}

/// Counts keys, as in `5 (http 2, stream 3)`.
fn count_by_protocol<'a>(keys: impl Iterator<Item = &'a str>) -> String {
    let keys: Vec<_> = keys.collect();
    if keys.is_empty() {
        return "0".to_owned();
    }
    let mut parts = Vec::new();
    for protocol in PROTOCOLS {
        let count = keys.iter().filter(|key| key.starts_with(protocol)).count();
        if count > 0 {
            parts.push(format!("{protocol} {count}"));
        }
    }
    format!("{} ({})", keys.len(), parts.join(", "))
}
