//! The ring's ConfigMap: the one commit point.

use std::sync::Arc;

use k8s_openapi::{
    api::core::v1::ConfigMap,
    apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference},
};
use kube::{
    Api, Client, Resource, ResourceExt,
    api::{DeleteParams, PostParams, Preconditions},
};
use shardring_core::Assignment;
use shardring_kube::{
    Error, call, names,
    stored::{self, Content},
    version,
};

use crate::{crd::ShardRing, operator::NAME};

/// A table, and the version of the ConfigMap that holds it.
#[derive(Clone, Debug)]
pub struct Published {
    pub table: Arc<Assignment>,
    pub version: u64,
}

/// Why nothing can be published.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(
        "ConfigMap {0} is not this ring's, so it is left alone: delete it, or give the ring another name"
    )]
    Foreign(String),
    #[error("a later release wrote the assignment, in format {0}: upgrade the operator")]
    Newer(u64),
    #[error("cannot publish the ConfigMap: {0}")]
    Api(#[from] Error),
}

pub struct Store {
    api: Api<ConfigMap>,
    name: String,
    owner: OwnerReference,
    /// The ConfigMap as last read or written, less its table. A write is conditional on it.
    shell: Option<ConfigMap>,
    /// The lowest generation that can follow.
    floor: u64,
    /// The UID of the ConfigMap that was last seen to be the ring's.
    uid: Option<String>,
    /// The version under a write whose fate is not known.
    unanswered: Option<u64>,
    bytes: usize,
}

fn write_params() -> PostParams {
    PostParams { field_manager: Some(NAME.into()), ..Default::default() }
}

impl Store {
    pub fn new(client: Client, ring: &ShardRing) -> Self {
        Self {
            api: Api::namespaced(client, &ring.namespace().unwrap_or_default()),
            name: names::config_map(&ring.name_any()),
            owner: ring.controller_owner_ref(&()).expect("a stored ring has a name and a UID"),
            shell: None,
            floor: 0,
            uid: None,
            unanswered: None,
            bytes: 0,
        }
    }

    /// The version that the next write depends on, or `None` if it must be read first.
    pub fn version(&self) -> Option<u64> {
        self.shell.as_ref().map(|map| version(&map.metadata))
    }

    /// The size of the table last read or written.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn forget(&mut self) {
        self.shell = None;
    }

    /// The lowest generation that is above all earlier ones, whatever became of their ConfigMaps.
    ///
    /// No generation passes the resourceVersion of the write that published it. So the version of a
    /// ConfigMap that was just read is such a floor, and from there each write raises it by one.
    pub fn floor(&self) -> u64 {
        self.floor
    }

    /// Whether a write that was never answered may have been made. Ask after a read.
    pub fn take_unsure(&mut self) -> bool {
        let version = self.version();
        self.unanswered.take_if(|under| Some(*under) != version).is_some()
    }

    /// Reads the ConfigMap. A missing one is made empty, to learn a resourceVersion.
    pub async fn read(&mut self) -> Result<Content, StoreError> {
        self.shell = None;
        let map = match call(self.api.get_opt(&self.name)).await? {
            Some(map) => map,
            None => {
                let metadata = ObjectMeta { name: Some(self.name.clone()), ..Default::default() };
                call(
                    self.api
                        .create(&write_params(), &self.marked(ConfigMap { metadata, ..Default::default() })),
                )
                .await?
            }
        };
        let owned = map.owner_references().iter().any(|owner| owner.uid == self.owner.uid);
        // `kubectl replace` drops the owner along with the rest.
        let stripped = map.owner_references().is_empty() && map.metadata.uid == self.uid;
        if !owned && !stripped {
            return Err(StoreError::Foreign(self.name.clone()));
        }
        let content = match stored::read(&map) {
            Content::Newer(format) => return Err(StoreError::Newer(format)),
            Content::Intact(table) if stripped || table.ring != self.owner.name => Content::Edited(Ok(table)),
            content => content,
        };
        self.floor = self.floor.max(version(&map.metadata));
        self.keep(map);
        Ok(content)
    }

    /// Writes a table over the version last seen, and over no other. Unless it `is_new`, only its memory is.
    pub async fn write(&mut self, table: Assignment, is_new: bool) -> Result<Published, StoreError> {
        let shell = self.shell.take().expect("a read comes before a write");
        if shell.immutable == Some(true) {
            // Nothing undoes that but a new ConfigMap. The write below then fails, and is made anew.
            let ObjectMeta { uid, resource_version, .. } = shell.metadata.clone();
            let only = DeleteParams::default().preconditions(Preconditions { uid, resource_version });
            drop(call(self.api.delete(&self.name, &only)).await?);
        }
        let mut map = self.marked(shell);
        stored::write(&mut map, &table);
        let written = call(self.api.replace(&self.name, &write_params(), &map)).await;
        match &written {
            Ok(_) => self.unanswered = None,
            Err(error) if matches!(error.code(), Some(400..500)) || !is_new => {}
            Err(_) => self.unanswered = Some(version(&map.metadata)),
        }
        let map = written?;
        let version = version(&map.metadata);
        self.keep(map);
        Ok(Published { table: Arc::new(table), version })
    }

    fn keep(&mut self, mut map: ConfigMap) {
        self.bytes =
            map.data.as_ref().and_then(|data| data.get(names::ASSIGNMENT_KEY)).map_or(0, String::len);
        // Whatever else was put there would take the table's room.
        (map.data, map.binary_data, map.metadata.managed_fields) = (None, None, None);
        self.uid.clone_from(&map.metadata.uid);
        self.shell = Some(map);
    }

    fn marked(&self, mut map: ConfigMap) -> ConfigMap {
        map.labels_mut().insert(names::RING_LABEL.into(), self.owner.name.clone());
        if map.owner_references().is_empty() {
            map.owner_references_mut().push(self.owner.clone());
        }
        map
    }
}
