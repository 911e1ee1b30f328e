//! The process groups to kill and the time to kill them at, and the messages that change those.

use std::{collections::HashSet, time::Duration};

use rustix::process::{Pid, Signal, kill_process_group};

/// The deadline's clock counts a suspend of the machine, and timers do not. So no wait is longer
/// than this.
const LONGEST_WAIT: Duration = Duration::from_millis(50);

/// A change to a [`KillList`]. It is sent as one line of text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Message {
    Add(Pid),
    Remove(Pid),
    Deadline(Duration),
}

impl Message {
    pub fn encode(self) -> String {
        match self {
            Self::Add(group) => format!("add {}\n", group.as_raw_pid()),
            Self::Remove(group) => format!("remove {}\n", group.as_raw_pid()),
            Self::Deadline(time) => {
                let microseconds = u64::try_from(time.as_micros()).unwrap_or(u64::MAX);
                format!("deadline {microseconds}\n")
            }
        }
    }

    pub fn decode(line: &str) -> Option<Self> {
        let (verb, number) = line.strip_suffix('\n')?.split_once(' ')?;
        match verb {
            "add" => Some(Self::Add(decode_group(number)?)),
            "remove" => Some(Self::Remove(decode_group(number)?)),
            "deadline" => Some(Self::Deadline(Duration::from_micros(number.parse().ok()?))),
            _ => None,
        }
    }
}

fn decode_group(text: &str) -> Option<Pid> {
    let id: i32 = text.parse().ok()?;
    // To kill(2), group 1 means every process, and lower numbers are no groups.
    if id <= 1 {
        return None;
    }
    Pid::from_raw(id)
}

/// The groups that are running, and their deadline. At first the deadline has passed.
#[derive(Default)]
pub struct KillList {
    groups: HashSet<Pid>,
    deadline: Duration,
}

impl KillList {
    pub fn apply(&mut self, message: Message) {
        match message {
            Message::Add(group) => {
                self.groups.insert(group);
            }
            Message::Remove(group) => {
                self.groups.remove(&group);
            }
            Message::Deadline(time) => self.deadline = time,
        }
    }

    /// Returns the messages that turn a new list into this one. The deadline comes first, or the
    /// groups would be killed as they arrived.
    pub fn as_messages(&self) -> Vec<Message> {
        let mut messages = vec![Message::Deadline(self.deadline)];
        messages.extend(self.groups.iter().copied().map(Message::Add));
        messages
    }

    pub fn has_expired(&self, now: Duration) -> bool {
        now >= self.deadline
    }

    /// Returns how long the caller may wait before it calls [`Self::kill_if_expired`].
    pub fn time_to_next_check(&self, now: Duration) -> Duration {
        if self.groups.is_empty() {
            return LONGEST_WAIT;
        }
        self.deadline.saturating_sub(now).min(LONGEST_WAIT)
    }

    pub fn kill_if_expired(&mut self, now: Duration) {
        if self.has_expired(now) {
            self.kill_all();
        }
    }

    /// Kills every group and forgets it, because its ID may then be given to another.
    pub fn kill_all(&mut self) {
        for group in self.groups.drain() {
            let _ = kill_process_group(group, Signal::KILL);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_survive_the_pipe() {
        let group = Pid::from_raw(4321).unwrap();
        let deadline = Message::Deadline(Duration::from_micros(12_345_678));
        for message in [Message::Add(group), Message::Remove(group), deadline] {
            assert_eq!(Message::decode(&message.encode()), Some(message));
        }
    }

    #[test]
    fn the_deadline_of_an_immediate_ring_never_comes() {
        let line = Message::Deadline(Duration::MAX).encode();
        let mut list = KillList::default();
        list.apply(Message::decode(&line).unwrap());
        let a_thousand_years = Duration::from_hours(1000 * 366 * 24);
        assert!(!list.has_expired(a_thousand_years));
    }

    #[test]
    fn a_line_that_names_no_single_group_is_refused() {
        for line in ["add 1\n", "add 0\n", "add -7\n", "add 43", "add\n", "\n"] {
            assert_eq!(Message::decode(line), None, "{line:?}");
        }
    }
}
