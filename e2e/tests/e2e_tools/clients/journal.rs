//! What the calls of a shard function have recorded. All pods append to one file, so the order of
//! its lines is the order in which things happened.

use std::path::Path;

/// One call of a shard function. Its times are line numbers in the journal.
#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    pub pod: String,
    pub number: u32,
    pub count: u32,
    pub epoch: u64,
    pub started: usize,
    pub cancelled: bool,
    pub ended: Option<usize>,
}

impl Call {
    /// Whether a key can belong to both calls. Under different counts, any key can.
    fn shares_keys_with(&self, other: &Self) -> bool {
        self.count != other.count || self.number == other.number
    }

    fn ended_before(&self, other: &Self) -> bool {
        self.ended.is_some_and(|ended| ended < other.started)
    }
}

/// Reads the calls in a journal, in the order of their starts.
pub fn read_calls(path: &Path) -> Vec<Call> {
    let text = std::fs::read_to_string(path).unwrap();
    let mut calls = Vec::new();
    // A last line without its newline is still being written.
    let lines = text
        .split_inclusive('\n')
        .filter_map(|line| line.strip_suffix('\n'));
    for (time, line) in lines.enumerate() {
        let words: Vec<_> = line.split(' ').collect();
        let [event, pod, number, count, epoch] = words[..] else {
            panic!("{line:?} is not an event");
        };
        let call = Call {
            pod: pod.to_owned(),
            number: number.parse().unwrap(),
            count: count.parse().unwrap(),
            epoch: epoch.parse().unwrap(),
            started: time,
            cancelled: false,
            ended: None,
        };
        match event {
            "start" => calls.push(call),
            "cancel" => find_running(&mut calls, &call).cancelled = true,
            _ => find_running(&mut calls, &call).ended = Some(time),
        }
    }
    calls
}

fn find_running<'a>(calls: &'a mut [Call], like: &Call) -> &'a mut Call {
    let mut running = calls.iter_mut().filter(|call| call.ended.is_none());
    running
        .find(|call| call.pod == like.pod && call.number == like.number && call.count == like.count)
        .unwrap()
}

/// Asserts that no two of these calls could work on the same key at the same time.
pub fn assert_no_overlap(calls: &[Call]) {
    for (index, later) in calls.iter().enumerate() {
        for earlier in &calls[..index] {
            if earlier.shares_keys_with(later) {
                assert!(
                    earlier.ended_before(later),
                    "{earlier:?} overlaps {later:?}"
                );
            }
        }
    }
}
