//! The operator's side of the handoff.
//!
//! | File | What it does |
//! |---|---|
//! | `warden` | Remembers what this process has seen of the Leases, from one decision to the next |
//! | `lag` | Finds the workers that renew their Leases but do not see new assignments |
//! | `recovery` | Starts again when there is no assignment to trust |
//! | `review` | Works out, for one decision, which holdings are live, ending or over |
//! | `moves` | Times the moves that are under way, and finds those whose present step is done |
//! | `admit` | Leaves out the pods whose Leases give them no place in the ring |
//! | `heirs` | Lets a new pod inherit in a rollout before it has its Lease |
//! | `renumbering` | Keeps the number of shards until the workers that go by number have stopped |
//! | `advance` | Takes each range one step towards its target |

mod admit;
mod advance;
mod heirs;
mod lag;
mod moves;
mod recovery;
mod renumbering;
mod review;
mod warden;

pub(crate) use self::review::LeaseReview;
pub use self::warden::Warden;
