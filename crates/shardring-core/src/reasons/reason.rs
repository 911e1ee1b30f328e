//! Every reason that a ring's status, Events and metrics can give.
//!
//! `make generate` writes `docs/reasons.md` from the comments here, so they are written for users.

use std::fmt;

use strum::{EnumMessage, IntoStaticStr, VariantArray};

/// The one-word reason of a condition or an Event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, EnumMessage, IntoStaticStr, VariantArray)]
#[non_exhaustive]
pub enum Reason {
    /// `Ready` is true. Every key has an owner, or is being handed to one.
    Assigned,
    /// `Progressing` is false. Nothing is moving or waiting to move.
    Settled,
    /// `Degraded` is false. Nothing is wrong.
    Healthy,
    /// `Ready` is false. Some keys have no owner, and no other reason explains it.
    NoOwner,
    /// `SettingIgnored` is true. A setting cannot apply to the ring's pods, and the message says
    /// why. The ring works without it. The condition is absent otherwise.
    SettingIgnored,

    /// The ring is new, or its last assignment cannot be trusted. Nothing is granted until every
    /// earlier Lease has run out.
    Recovering,
    /// A worker has lost its Lease, but may not know it yet. Its ranges move when that Lease has
    /// run out.
    LeaseRunningOut,
    /// The first assignment waits until there are `minMembers` ready pods.
    TooFewMembers,
    /// A pod with a lasting identity is gone, and its ranges are reserved for its replacement
    /// (`restartHoldSeconds`).
    RestartHold,
    /// A pod's worker has not taken its Lease yet.
    AwaitingLease,
    /// A member is not ready, and keeps its ranges for now (`unreadyGraceSeconds`).
    UnreadyGrace,
    /// An owner has been told to release a range, and has not yet said that it has.
    Releasing,
    /// A range's next owner is warming up (`warmupSeconds`).
    WarmingUp,
    /// Ranges should move, and `spec.paused` is set.
    Paused,
    /// More ranges will move after the present step (`maxMovingPercent`).
    Pacing,
    /// A pod keeps failing, and must stay ready for a while before it joins again
    /// (`flapDelaySeconds`).
    Flapping,
    /// A new pod must stay ready for a while before it joins (`joinDelaySeconds`).
    JoinDelay,
    /// A rollout is under way, so only the ranges of pods that leave are moved
    /// (`rolloutHoldSeconds`).
    Rollout,
    /// More pods are coming, so the members keep the shards that those will take. The ring is
    /// balanced without them if none arrives for 30 seconds, or `rolloutHoldSeconds` if less.
    AwaitingPods,
    /// Some ranges are between two owners.
    Moving,
    /// The assignment is published, and the pods' annotations are being brought up to date.
    Annotating,
    /// No operator has seen the ring's present spec. Only the command line and the dashboard show
    /// this. If it lasts, check that an operator is running.
    Unseen,

    /// No ready pod matches the ring, so no key has an owner.
    NoReadyPods,
    /// The Service that `spec.service` names does not exist, so no key has an owner.
    ServiceNotFound,
    /// There are more members than shards, so some own nothing. Use fewer pods or more shards.
    MorePodsThanShards,
    /// A member owns nothing, because its weight is too small for one shard or token.
    NoShare,
    /// The assignment would be larger than 1,000 KiB, or one pod's ranges larger than 192 KiB. New
    /// pods wait once it reaches 15/16 of that, and new weights and settings are not applied. The
    /// ranges of lost pods still move.
    TableTooLarge,
    /// Some keys have no owner, because every pod already has `maxSharePercent` of the ring.
    ShareLimit,
    /// A pod cannot be drained, because no other pod is left or none has room within
    /// `maxSharePercent`.
    DrainRefused,
    /// A ready pod of an Exclusive ring has no Lease, so it gets no keys. It runs no worker, or its
    /// service account lacks the worker role.
    NoLease,
    /// A worker's Lease was deleted or changed by someone else. Its ranges move when that Lease
    /// would have run out.
    LeaseLost,
    /// A worker did not release a range within `releaseTimeoutSeconds`. The operator takes its
    /// Lease, and moves its ranges when that has run out.
    ReleaseOverdue,
    /// A worker renews its Lease, but cannot watch the ConfigMap. It gets no keys until it can.
    WorkerBehind,
    /// A shard's function or process has failed five times in a row, a Rust worker's `acquire`
    /// keeps failing or has not returned within a minute, or an application has reported a trouble.
    /// The worker keeps its ranges.
    WorkerFailing,
    /// A worker has seen a higher generation than the assignment's, so it gets no keys. The message
    /// gives the `minGeneration` to set.
    GenerationBehind,
    /// One key has more load than a pod's share. It is given a pod to itself.
    HotKey,
    /// One shard has more load than a pod's share. It is given a pod to itself. Set `load.split` to
    /// spread it, unless the workers go by shard number.
    HotShard,
    /// No move of whole shards brings the load within `tolerancePercent`. Raise that or `shards`,
    /// or set `load.split` unless the workers go by shard number.
    LoadUneven,
    /// The API server refuses a pod's annotation, so the pod may go on reading shards that others
    /// now own. The other pods are not affected.
    AnnotationFailed,
    /// A policy or quota refuses the ring's record. The ring goes on without it. Do not delete the
    /// ring and make it again until this is mended, or it may grant too soon or with lower epochs.
    RecordRefused,
    /// The API server's resourceVersions are not whole numbers below 9e18, so nothing is published.
    UnusableVersion,
    /// A ConfigMap named `<ring>-assignment` belongs to something else. It is left alone, and
    /// nothing is published.
    ConfigMapConflict,
    /// The operator cannot watch something that the ring depends on. The last assignment stays in
    /// force.
    WatchFailed,
    /// The API server refuses a write, or does not answer. The last assignment stays in force.
    PublishFailed,
    /// This release cannot read the ShardRing, probably because a later one wrote it. The last
    /// assignment stays in force.
    InvalidSpec,
    /// A later release wrote the assignment, in a format that this one cannot read. It stays in
    /// force. Upgrade the operator.
    NewerFormat,

    /// Members or owners changed. The Event names the pods, and says how much moved.
    Reassigned,
    /// A draining pod owns nothing, and is safe to remove.
    Drained,
    /// A pod's weight annotation is not a weight. The pod counts with weight 1.
    InvalidWeight,
    /// A pod's drain annotation is neither `"true"` nor `"false"`. The pod is not drained.
    InvalidDrain,
    /// A worker's load report could not be used.
    InvalidLoad,
    /// The ConfigMap was edited, rolled back, deleted or restored from a backup, and the operator
    /// has written it again.
    AssignmentRestored,
}

/// Where a [`Reason`] is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReasonKind {
    /// On a condition that has nothing more particular to say.
    Default,
    /// On the `Progressing` condition, while the ring waits for something.
    Progressing,
    /// On the `Degraded` condition, and on an Event when the trouble begins.
    Degraded,
    /// On Events only.
    Event,
}

impl Reason {
    /// Every reason, in the order of the documentation.
    pub const ALL: &[Self] = Self::VARIANTS;

    /// The word that users see, which is the variant's name.
    pub fn as_str(self) -> &'static str {
        self.into()
    }

    /// What the reason means to a user, in Markdown on one line.
    pub fn meaning(self) -> String {
        let comment = self.get_documentation().unwrap_or_default();
        comment.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    /// Where the reason is shown.
    pub fn kind(self) -> ReasonKind {
        match self {
            Self::Assigned
            | Self::Settled
            | Self::Healthy
            | Self::NoOwner
            | Self::SettingIgnored => ReasonKind::Default,

            Self::Recovering
            | Self::LeaseRunningOut
            | Self::TooFewMembers
            | Self::RestartHold
            | Self::AwaitingLease
            | Self::UnreadyGrace
            | Self::Releasing
            | Self::WarmingUp
            | Self::Paused
            | Self::Pacing
            | Self::Flapping
            | Self::JoinDelay
            | Self::Rollout
            | Self::AwaitingPods
            | Self::Moving
            | Self::Annotating
            | Self::Unseen => ReasonKind::Progressing,

            Self::NoReadyPods
            | Self::ServiceNotFound
            | Self::MorePodsThanShards
            | Self::NoShare
            | Self::TableTooLarge
            | Self::ShareLimit
            | Self::DrainRefused
            | Self::NoLease
            | Self::LeaseLost
            | Self::ReleaseOverdue
            | Self::WorkerBehind
            | Self::WorkerFailing
            | Self::GenerationBehind
            | Self::HotKey
            | Self::HotShard
            | Self::LoadUneven
            | Self::AnnotationFailed
            | Self::RecordRefused
            | Self::UnusableVersion
            | Self::ConfigMapConflict
            | Self::WatchFailed
            | Self::PublishFailed
            | Self::InvalidSpec
            | Self::NewerFormat => ReasonKind::Degraded,

            Self::Reassigned
            | Self::Drained
            | Self::InvalidWeight
            | Self::InvalidDrain
            | Self::InvalidLoad
            | Self::AssignmentRestored => ReasonKind::Event,
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
