//! Rules that a test can break on purpose, to show that the checks are able to fail.

/// A broken rule. The state machines stay as they ship, and the world lies to them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sabotage {
    /// The operator is shown an acknowledgement of every release, whether or not the worker has
    /// stopped.
    GrantUnacknowledged,
    /// The operator's clock runs far too fast, so the operator does not wait a whole Lease.
    SkipTheWait,
    /// A worker's clock stops during each call, so the worker counts its Lease from the reply and
    /// not from the request.
    CountFromTheReply,
    /// The operator sets no timers, so only events wake it.
    NeverWake,
    /// The operator always finds the ring's record empty.
    ForgetTheRecord,
    /// An application that goes by shard number does not tell its holder, so its Lease does not say.
    HideGoingByNumber,
}
