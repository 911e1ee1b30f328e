//! The whole state of the pretend cluster.

use std::{sync::Arc, time::Duration};

use shardring_core::{Assignment, Outlook, Pod, Room, Settings, handoff::LeaseStore};
use typed_index_collections::TiVec;

use super::{
    operator::{Operator, OperatorId},
    sabotage::Sabotage,
    storage::{ConfigMap, StoredRecord},
    worker::{AbandonedWrite, Worker, WorkerId},
};
use crate::support::seconds;

/// One ring, with its pods, its processes and all that the API server stores for it.
///
/// The model check copies and hashes a world for every state, and two worlds that differ in any
/// field are two states. So large values that seldom change are behind an `Arc`, and no field
/// merely counts steps.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct World {
    pub settings: Arc<Settings>,
    /// How large an assignment may be.
    pub room: Room,
    pub sabotage: Option<Sabotage>,
    /// The true time. Each process sees it through a clock of its own.
    pub now: Duration,
    /// Every assignment that was ever published, in order. Operators never look here, so they know
    /// only what a real one would find.
    pub published: Vec<Arc<Assignment>>,
    pub(super) config_map: ConfigMap,
    pub(super) record: StoredRecord,
    /// The index of the published assignment that the ring's status shows.
    pub(super) shown_in_status: Option<usize>,
    /// The index of the published assignment that the pods' annotations show.
    pub(super) shown_in_annotations: Option<usize>,
    pub leases: LeaseStore,
    pub pods: Arc<Vec<Pod>>,
    /// What the pods' workload wants. Operators see a change to it in their next decisions.
    pub(super) outlook: Arc<Outlook>,
    /// Every worker that was ever started, including those that have crashed.
    pub workers: TiVec<WorkerId, Worker>,
    pub new_workers_go_by_number: bool,
    pub operators: TiVec<OperatorId, Operator>,
    pub abandoned_writes: Vec<AbandonedWrite>,
}

impl World {
    /// A settled ring with one operator, and with pods named `pod-0`, `pod-1` and so on.
    pub fn settled(pod_count: usize, settings: Settings) -> Self {
        let lease = seconds(settings.handoff.lease_seconds);
        let mut world = Self::empty(settings);
        world.add_operator();
        world.settle();
        for _ in 0..pod_count {
            world.add_pod();
        }
        // A new ring grants nothing for one Lease. In that time, the grace that a new operator
        // gives to workers ends too.
        world.run_for(lease);
        assert!(world.is_settled());
        world
    }

    fn empty(settings: Settings) -> Self {
        Self {
            settings: Arc::new(settings),
            room: Room::KUBERNETES,
            sabotage: None,
            now: Duration::ZERO,
            published: Vec::new(),
            config_map: ConfigMap::empty(),
            record: StoredRecord::default(),
            shown_in_status: None,
            shown_in_annotations: None,
            leases: LeaseStore::default(),
            pods: Arc::default(),
            outlook: Arc::default(),
            workers: TiVec::new(),
            new_workers_go_by_number: false,
            operators: TiVec::new(),
            abandoned_writes: Vec::new(),
        }
    }

    /// The assignment that was published last.
    pub fn assignment(&self) -> &Arc<Assignment> {
        self.published.last().unwrap()
    }

    /// The index in `published` of the assignment that was published last.
    pub fn newest_index(&self) -> usize {
        self.published.len() - 1
    }

    /// The ring's settings, for editing as a user would. Operators see the edit when their watches
    /// next catch up.
    pub fn settings_mut(&mut self) -> &mut Settings {
        Arc::make_mut(&mut self.settings)
    }

    /// Doubles the ring's `shards`, as a user would.
    pub fn double_shards(&mut self) {
        let doubled = self.settings.shards.count() * 2;
        self.settings_mut().shards = doubled.try_into().unwrap();
    }

    /// Sets `minGeneration` far above every generation so far, as a user does after a restore from
    /// backup.
    pub fn raise_min_generation(&mut self) {
        let far_above = self.assignment().generation + 1000;
        self.settings_mut().min_generation = far_above;
    }
}
