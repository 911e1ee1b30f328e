//! The decisions of shardring, as pure code. This crate uses no Kubernetes client, does no I/O and
//! reads no clock, so the model check and the simulations run the very code that ships.
//!
//! A key hashes to a *position* on a 64-bit ring. An [`Assignment`] gives each [`Range`] of
//! positions to one member. [`decide`] takes the previous assignment and the present pods, and
//! returns the next assignment. Under Exclusive handoff, [`handoff`] makes each move in steps, so
//! that no range ever has two owners.
//!
//! A program that only routes keys needs just [`Assignment::decode`] and [`Lookup`]. The
//! [`publishing`] module, [`handoff::Warden`] and [`load::Gauge`] are the operator's own.
//!
//! # Layers
//!
//! Each module may use only the modules above it in this list. `scripts/check_imports.py` checks
//! that. To see how they work together, read `decide.rs` first.
//!
//! | Module | What it is for |
//! |---|---|
//! | `indexes`, `serde_helpers` | Small helpers |
//! | `keyspace` | Positions, ranges, shards and weights |
//! | `settings` | What a user can set on a ring |
//! | `reasons` | What a ring can wait for, and what can be wrong with it |
//! | `lease` | What a worker's Lease says, and the calls that change it |
//! | `assignment` | The published document: its format, lookups, size and differences |
//! | `load` | Load reports, and the estimates that are made from them |
//! | `decision` | What goes into a decision, and what comes out |
//! | `publishing` | How far an assignment that is found in the ConfigMap can be trusted |
//! | `membership` | Which pods count, in what role, and with what history |
//! | `placement` | Who should own each range |
//! | `handoff` | The Exclusive protocol: its rules, the worker's side and the operator's |
//! | `decide` | One decision, from top to bottom |
//! | `simulate` | What-if runs for the command line |

mod assignment;
mod decide;
mod decision;
pub mod handoff;
mod indexes;
mod keyspace;
mod lease;
pub mod load;
mod membership;
mod placement;
pub mod publishing;
mod reasons;
mod serde_helpers;
mod settings;
pub mod simulate;

pub use self::{
    assignment::{
        Assignment, Cell, Change, FORMAT, FormatError, Grant, Lookup, Member, Memory, Move,
        NoWholeShards, Part, Ranges, Room, Route, Standbys, salvage,
    },
    decide::{decide, decide_with_outlook},
    decision::{Decision, FullDecision, Input, Outlook, Pod, Previous, Revision, StatefulSets},
    keyspace::{
        Hash, Index, RING_LENGTH, Range, RangeError, RangeSet, Shards, Tiling, Units, Weight,
        WeightError, checksum, share,
    },
    reasons::{Cause, Reason, ReasonKind, ScalingWait, Trouble, Wait, some_of},
    settings::{Handoff, Load, MAX_STANDBYS, Membership, Mode, Settings, Strategy, Tokens},
};
