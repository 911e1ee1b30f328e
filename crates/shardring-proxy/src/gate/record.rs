//! The requests in flight, and the ranges that the application has acquired.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard},
};

use shardring_core::{Range, RangeSet};
use slab::Slab;
use tokio::sync::watch;

/// A [`Record`] behind a lock, with a way to wait for it to change.
pub struct SharedRecord {
    record: Mutex<Record>,
    changed: watch::Sender<()>,
}

pub struct Record {
    requests: Slab<InFlight>,
    /// What the application has acquired, by epoch. It is `None` if requests do not wait for that.
    acquired: Option<BTreeMap<u64, RangeSet>>,
    is_closed: bool,
}

struct InFlight {
    position: u64,
    epoch: u64,
    /// Whether somebody is waiting for the request to end. Most requests wake nobody.
    is_awaited: bool,
    /// Whether the request has outlasted its holding, and so no longer keeps its key from moving.
    is_given_up: bool,
}

/// A request's place in the record.
#[derive(Clone, Copy)]
pub struct Entry(usize);

impl SharedRecord {
    pub fn new(waits_for_acquire: bool) -> Self {
        let mut acquired = None;
        if waits_for_acquire {
            acquired = Some(BTreeMap::new());
        }
        Self {
            record: Mutex::new(Record {
                requests: Slab::new(),
                acquired,
                is_closed: false,
            }),
            changed: watch::Sender::new(()),
        }
    }

    pub fn lock(&self) -> MutexGuard<'_, Record> {
        self.record.lock().expect("no holder of the lock panics")
    }

    pub fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// Removes a request that has ended.
    pub fn remove(&self, Entry(index): Entry) {
        let request = self.lock().requests.remove(index);
        if request.is_awaited {
            self.changed.send_replace(());
        }
    }

    pub fn give_up_on(&self, range: Range) {
        for (_, request) in &mut self.lock().requests {
            if range.contains(request.position) {
                request.is_given_up = true;
            }
        }
        self.changed.send_replace(());
    }

    /// Adds to what is acquired, and then keeps only what is still `owned`.
    pub fn add_acquired(&self, ranges: &BTreeMap<Range, u64>, owned: &BTreeMap<Range, u64>) {
        let mut record = self.lock();
        let Some(acquired) = &mut record.acquired else {
            return;
        };
        let mut all = std::mem::take(acquired);
        for (&range, &epoch) in ranges {
            all.entry(epoch).or_default().insert(range);
        }
        for (&range, epoch) in owned {
            for part in all.get(epoch).iter().flat_map(|set| set.within(range)) {
                acquired.entry(*epoch).or_default().insert(part);
            }
        }
        self.changed.send_replace(());
    }
}

impl Record {
    /// Records a request, unless it has to wait.
    pub fn admit(&mut self, position: u64, epoch: u64) -> Option<Entry> {
        if self.is_closed {
            return None;
        }
        if !self
            .gaps_in_acquired(Range::new(position, position), epoch)
            .is_empty()
        {
            return None;
        }
        Some(Entry(self.requests.insert(InFlight {
            position,
            epoch,
            is_awaited: false,
            is_given_up: false,
        })))
    }

    /// Returns the positions of the requests that pass a test of their position and epoch. The end
    /// of any of them then counts as a change.
    pub fn await_requests(&mut self, test: impl Fn(u64, u64) -> bool) -> Vec<u64> {
        let mut positions = Vec::new();
        for (_, request) in &mut self.requests {
            if !request.is_given_up && test(request.position, request.epoch) {
                request.is_awaited = true;
                positions.push(request.position);
            }
        }
        positions
    }

    pub fn close(&mut self) {
        self.is_closed = true;
    }

    pub fn forget_acquired(&mut self) {
        if let Some(acquired) = &mut self.acquired {
            acquired.clear();
        }
    }

    pub fn not_acquired(&self, owns: &BTreeMap<Range, u64>) -> BTreeMap<Range, u64> {
        let mut missing = BTreeMap::new();
        for (&range, &epoch) in owns {
            for gap in self.gaps_in_acquired(range, epoch) {
                missing.insert(gap, epoch);
            }
        }
        missing
    }

    fn gaps_in_acquired(&self, range: Range, epoch: u64) -> Vec<Range> {
        let Some(acquired) = &self.acquired else {
            return Vec::new();
        };
        match acquired.get(&epoch) {
            Some(ranges) => ranges.gaps(range),
            None => vec![range],
        }
    }
}
