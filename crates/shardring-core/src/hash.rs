//! From a key to its position.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh64::xxh64;

/// How a key becomes a position on the ring.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Hash {
    /// XXH64 of the key's bytes, with seed 0.
    #[default]
    Xxh64,
}

impl Hash {
    /// The position of a key.
    #[inline]
    pub fn position(self, key: &[u8]) -> u64 {
        match self {
            Self::Xxh64 => xxh64(key, 0),
        }
    }
}

/// A short digest of a text. It detects accidents, not forgery.
pub fn checksum(text: &str) -> String {
    format!("{:016x}", xxh64(text.as_bytes(), 0))
}
