//! What the clients and the servers have recorded. The programs in `e2e/traffic` describe the lines.

use std::{collections::BTreeMap, str::FromStr};

use k8s_openapi::jiff::Timestamp;

/// Microseconds on this machine's clock, which all the pods share.
pub type Time = i64;

pub fn now() -> Time {
    Timestamp::now().as_microsecond()
}

/// A request, a stream or a WebSocket, as its client saw it.
#[derive(Debug)]
pub struct Sent {
    pub outcome: Outcome,
    pub start: Time,
    pub end: Time,
    pub id: String,
    pub key: String,
    /// The client's port, which no other connection has had.
    pub port: u16,
}

#[derive(Debug, PartialEq)]
pub enum Outcome {
    Answered,
    /// It was a stream or a WebSocket, and worked until it was closed in the proper way.
    Closed,
    Failed(String),
}

impl Sent {
    pub fn has_failed(&self) -> bool {
        self.error().is_some()
    }

    pub fn error(&self) -> Option<&str> {
        match &self.outcome {
            Outcome::Failed(error) => Some(error),
            Outcome::Answered | Outcome::Closed => None,
        }
    }
}

/// One run of a server's handler.
#[derive(Debug)]
pub struct Served {
    pub start: Time,
    /// This is [`Time::MAX`] if the handler has logged no end.
    pub end: Time,
    pub id: String,
    pub key: String,
    pub pod: String,
}

pub fn parse_sent(log: &str) -> Vec<Sent> {
    let mut requests = Vec::new();
    for line in log.lines() {
        let fields: Vec<_> = line.splitn(7, ' ').collect();
        let outcome = match fields[0] {
            "ok" => Outcome::Answered,
            "closed" => Outcome::Closed,
            _ => Outcome::Failed(fields[6].to_owned()),
        };
        requests.push(Sent {
            outcome,
            start: number(fields[1]),
            end: number(fields[2]),
            id: fields[3].to_owned(),
            key: fields[4].to_owned(),
            port: number(fields[5]),
        });
    }
    requests
}

/// Returns the runs of handlers that started in this part of the log, oldest first.
pub fn parse_served(log: &str) -> Vec<Served> {
    let mut runs = Vec::new();
    let mut open_runs = BTreeMap::new();
    for line in log.lines() {
        let fields: Vec<_> = line.split(' ').collect();
        let [event, time, id, key, pod] = fields[..] else {
            panic!("a server logged {line:?}");
        };
        if event == "start" {
            open_runs.insert((id, pod), runs.len());
            runs.push(Served {
                start: number(time),
                end: Time::MAX,
                id: id.to_owned(),
                key: key.to_owned(),
                pod: pod.to_owned(),
            });
        } else if let Some(index) = open_runs.remove(&(id, pod)) {
            runs[index].end = number(time);
        }
    }
    runs.sort_by_key(|run| run.start);
    runs
}

fn number<T: FromStr>(text: &str) -> T {
    let parsed = text.parse().ok();
    parsed.unwrap_or_else(|| panic!("{text:?} is not a number"))
}
