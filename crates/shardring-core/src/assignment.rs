//! The assignment: the document that says which pod owns each range.
//!
//! | File | What it has |
//! |---|---|
//! | `document`, `member`, `ranges` | The types that are published |
//! | `memory` | What the operator stores beside them |
//! | `format`, `error` | Writing, reading and checking `assignment.json` |
//! | `cells`, `standbys` | The same content, arranged by position |
//! | `part` | One pod's part, for its annotation |
//! | `lookup` | Finding a key's owner quickly |
//! | `change` | The difference between two assignments |
//! | `size` | Whether an assignment fits in a ConfigMap |
//! | `salvage` | Rebuilding a lost assignment from the pods' parts |
//!
//! This module may use `keyspace`, `settings` and `lease`. It decides nothing.

mod cells;
mod change;
mod document;
mod error;
mod format;
mod lookup;
mod member;
mod memory;
mod part;
mod ranges;
mod salvage;
mod size;
mod standbys;
mod whole_shards;

pub use self::{
    cells::{Cell, Grant},
    change::{Change, Move},
    document::{Assignment, FORMAT},
    error::FormatError,
    lookup::{Lookup, Route},
    member::Member,
    memory::Memory,
    part::Part,
    ranges::Ranges,
    salvage::salvage,
    size::Room,
    standbys::Standbys,
    whole_shards::NoWholeShards,
};
pub(crate) use self::{
    member::sort_members,
    memory::{Failures, LoanTerms, Moment, Rollout},
    size::size_of_incoming,
};
