//! The decisions of shardring, as pure functions: no Kubernetes, no I/O and no clock.
//!
//! A key hashes to a *position* on a 64-bit ring. An [`Assignment`] gives each [`Range`] of
//! positions to one member, and [`decide`] turns one assignment and the present pods into the next.

mod assignment;
mod change;
mod decide;
mod hash;
mod part;
mod placement;
mod range;
mod salvage;
mod settings;
mod shards;
mod tiling;
mod weight;

pub use assignment::{Assignment, FORMAT, FormatError, Member};
pub use change::{Change, Move};
pub use decide::{Input, Pod, Previous, decide};
pub use hash::{Hash, checksum};
pub use part::{Part, Ranges};
pub use range::{RING_LENGTH, Range, RangeError};
pub use salvage::salvage;
pub use settings::{Handoff, Mode, Settings, Strategy};
pub use shards::Shards;
pub use tiling::Tiling;
pub use weight::{Weight, WeightError};
