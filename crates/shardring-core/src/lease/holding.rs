//! The identity of one tenure of a Lease.

use std::{fmt, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize};

use crate::settings::Handoff;

/// The longest text that an error quotes, in characters.
const LONGEST_QUOTE: usize = 40;

/// The bit of a holding's id that says that its worker goes by shard number.
///
/// It is in the id because the assignment names the holding of every grant. The operator therefore
/// knows even after it has restarted and the Lease is gone. The first release never sets this bit.
const BY_NUMBER: u64 = 1 << 63;

/// One unbroken tenure of a Lease by one worker process.
///
/// Ranges are granted to a holding, and not to a pod. The duration is part of the identity, so the
/// worker and the operator can never disagree on how long a holding lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Holding {
    /// A number that the worker chooses. Its highest bit says whether the worker
    /// [goes by shard number](Self::goes_by_number), and the rest is random.
    pub id: u64,
    /// How long the holding lasts without a renewal.
    pub seconds: u32,
}

impl Holding {
    /// How long the holding lasts without a renewal.
    pub fn duration(self) -> Duration {
        Duration::from_secs(self.seconds.into())
    }

    /// Whether the worker divides its work by shard number, and not by the positions of keys.
    pub fn goes_by_number(self) -> bool {
        self.id & BY_NUMBER != 0
    }

    /// Returns this holding, declared as that of a worker which goes by shard number.
    pub(crate) fn declared_by_number(self) -> Self {
        Self {
            id: self.id | BY_NUMBER,
            ..self
        }
    }

    /// The random part of the id.
    pub(crate) fn serial(self) -> u64 {
        self.id & !BY_NUMBER
    }
}

impl fmt::Display for Holding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:016x}-{}s", self.id, self.seconds)
    }
}

fn parse_holding(text: &str) -> Option<Holding> {
    let (id, seconds) = text.strip_suffix('s')?.split_once('-')?;
    let id = u64::from_str_radix(id, 16).ok()?;
    let seconds = seconds.parse().ok()?;
    if !(1..=Handoff::MAX_LEASE_SECONDS).contains(&seconds) {
        return None;
    }
    Some(Holding { id, seconds })
}

impl FromStr for Holding {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_holding(text).ok_or_else(|| {
            let quote: String = text.chars().take(LONGEST_QUOTE).collect();
            format!("{quote:?} is not a holding")
        })
    }
}

impl TryFrom<String> for Holding {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Holding> for String {
    fn from(holding: Holding) -> String {
        holding.to_string()
    }
}
