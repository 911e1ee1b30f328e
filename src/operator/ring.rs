//! One ring: observe, decide, publish.

mod annotator;
mod batch;
mod known;
pub mod leases;
mod loads;
mod members;
mod notice;
mod observer;
mod publisher;
mod reporter;
mod stateful;
mod status;
mod store;

use std::sync::Arc;

pub use annotator::Annotator;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::{Resource, ResourceExt};
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::watch;
use tracing::Instrument;

use self::{observer::Observer, publisher::Publisher, reporter::Reporter};
use super::Context;
use crate::crd::ShardRing;

/// A ShardRing of any content, so that one that cannot be decoded does not fail a whole list.
#[derive(Clone, Debug, Deserialize, Resource)]
#[resource(inherit = ShardRing)]
pub struct RawRing {
    metadata: ObjectMeta,
    #[serde(default)]
    spec: Value,
    #[serde(default)]
    status: Value,
}

/// A ShardRing as the API server has it.
#[derive(Debug)]
pub struct Stored {
    pub ring: ShardRing,
    /// Why the spec could not be decoded. The one in `ring` then means nothing.
    pub unreadable: Option<String>,
}

impl From<RawRing> for Stored {
    fn from(RawRing { metadata, spec, status }: RawRing) -> Self {
        let metadata = ObjectMeta { managed_fields: None, annotations: None, ..metadata };
        let spec = serde_json::from_value(spec);
        let unreadable = spec.as_ref().err().map(ToString::to_string);
        let status = serde_json::from_value(status).ok();
        Self { ring: ShardRing { metadata, spec: spec.unwrap_or_default(), status }, unreadable }
    }
}

/// The ring's task runs until this is dropped.
pub struct Handle {
    key: (String, String),
    stored: watch::Sender<Option<Arc<Stored>>>,
    annotator: Annotator,
}

impl Handle {
    /// `None` while the watch on rings is not current.
    pub fn update(&self, stored: Option<Arc<Stored>>) {
        self.stored.send_replace(stored);
    }

    pub fn entry(&self) -> ((String, String), Annotator) {
        (self.key.clone(), self.annotator.clone())
    }
}

pub fn new(context: Context, stored: Arc<Stored>) -> (Handle, impl Future<Output = ()>) {
    let (namespace, name) = (stored.ring.namespace().unwrap_or_default(), stored.ring.name_any());
    let (sender, receiver) = watch::channel(Some(stored.clone()));
    let (annotator, progress, annotating) = annotator::new(&context, &namespace, &name);
    let (reporter, reporting) = Reporter::new(context.clone(), &stored.ring, receiver.clone(), progress);
    let observer = Observer::new(&context, &stored.ring, receiver, annotator.clone());
    let publisher = Publisher::new(&context, &stored.ring, observer, annotator.clone(), reporter);
    let handle = Handle { key: (namespace, name), stored: sender, annotator: annotator.clone() };
    let task = async move {
        // Tasks of their own, so that their work never delays the next table.
        let followers =
            (tokio::spawn(annotating.in_current_span()), tokio::spawn(reporting.in_current_span()));
        publisher.run().await;
        annotator.stop();
        followers.1.abort();
        followers.0.await.expect("the annotator does not panic");
    };
    (handle, task)
}
