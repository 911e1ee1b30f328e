//! The ways in which a worker can fail to join its ring, or to serve it.

use shardring_core::{NoWholeShards, Range};

/// Something that keeps a worker from joining its ring, or from serving all of its ranges.
///
/// A worker that has started keeps trying after an error. [`crate::View::trouble`] shows what is
/// wrong at the moment.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// This environment variable, which should identify the pod, is missing or empty.
    #[error(
        "{0} is not set: give the container POD_NAME, POD_NAMESPACE and POD_UID from the \
         downward API"
    )]
    NoIdentity(&'static str),
    /// No usable configuration or credentials for a cluster were found.
    #[error("no cluster to talk to: {0}")]
    NoCluster(String),
    /// The ring has no assignment. Either none has been published yet, or the ring was deleted.
    #[error(
        "ring {0:?} has no assignment: check that the ShardRing exists in this namespace, and \
         that the operator runs"
    )]
    NoRing(String),
    /// The worker joined with [`crate::Join::exclusive`], but the ring's handoff is not Exclusive.
    #[error(
        "ring {0:?} is not Exclusive, which this worker needs: make a ring with \
         handoff.mode: Exclusive"
    )]
    NotExclusive(String),
    /// The worker goes by shard number, but the ring has the Ring strategy or `load.split`.
    #[error(transparent)]
    NoWholeShards(#[from] NoWholeShards),
    /// The ring's ConfigMap has no usable assignment. The worker keeps the previous one.
    #[error("ignoring the content of the ring's ConfigMap: {0}")]
    BadTable(String),
    /// An assignment has a lower generation than one that the worker has already seen, as after a
    /// restore from a backup. The worker keeps the previous one.
    #[error(
        "refusing the assignment of generation {generation}, having seen {seen}: if this lasts, \
         set the ring's minGeneration above {seen}"
    )]
    OlderTable {
        /// The generation of the assignment that was refused.
        generation: u64,
        /// The highest generation that this worker has seen.
        seen: u64,
    },
    /// [`crate::Handler::acquire`] keeps failing for a range, or is very slow. The range's keys are
    /// not served until it succeeds.
    #[error("cannot acquire range {range}: {cause}")]
    NotAcquired {
        /// The range. If there are several, this is one of them.
        range: Range,
        /// The handler's last error, or a note that the handler has not returned.
        cause: String,
    },
    /// The function of a shard keeps failing. It is still called again after each failure.
    #[error("shard {number} keeps failing: {cause}")]
    ShardFailing {
        /// The shard. If there are several, this is the lowest.
        number: u32,
        /// The function's last error.
        cause: String,
    },
    /// The application has passed this text to [`crate::Worker::report_trouble`].
    #[error("{0}")]
    Reported(String),
    /// The pod's service account lacks a permission.
    #[error(
        "not allowed to {action}: bind the pod's service account to the chart's worker role \
         ({cause})"
    )]
    Forbidden {
        /// What the worker tried to do.
        action: &'static str,
        /// What the API server answered.
        cause: String,
    },
    /// A request to the API server failed, and will be tried again.
    #[error("cannot {action}: {cause}")]
    Api {
        /// What the worker tried to do.
        action: &'static str,
        /// Why the request failed.
        cause: String,
    },
}
