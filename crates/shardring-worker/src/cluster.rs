//! The link to a real API server.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures::{FutureExt, StreamExt, stream};
use k8s_openapi::{
    api::{coordination::v1::Lease, core::v1::ConfigMap},
    apimachinery::pkg::apis::meta::v1::{MicroTime, ObjectMeta, OwnerReference},
    jiff::Timestamp,
};
use kube::{Api, Client, ResourceExt};
use shardring_core::{
    FormatError,
    handoff::{Reply, Request},
};
use shardring_kube::{
    Filter, Mirror, call, call_within, lease, names,
    stored::{self, Content},
    version,
};

use crate::{
    Error, Identity,
    driver::{Link, News},
};

/// For reads, which do not say how long their Lease is.
const READ_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) fn link(client: &Client, ring: &str, pod: Identity) -> Link {
    let maps = Api::<ConfigMap>::namespaced(client.clone(), &pod.namespace);
    // A table is read once, when it comes, and taken out of the mirror.
    let mirror =
        Mirror::new(maps, Filter::name(&names::config_map(ring)), |map| Mutex::new(Some(news_in(&map))));
    let news = stream::unfold(mirror, async |mut mirror| {
        mirror.next().await;
        let news = match (mirror.error(), mirror.items().and_then(|maps| maps.values().next())) {
            (Some(error), _) => Some(News::Trouble(explain("watch the ring's ConfigMap", error))),
            (None, Some(news)) => news.lock().expect("no holder panics").take(),
            (None, None) => Some(News::Gone),
        };
        Some((news, mirror))
    });
    let owner = OwnerReference {
        api_version: "v1".into(),
        kind: "Pod".into(),
        name: pod.name,
        uid: pod.uid,
        ..Default::default()
    };
    let leases = Arc::new(Leases {
        api: Api::namespaced(client.clone(), &pod.namespace),
        ring: ring.into(),
        owner,
        last: Mutex::default(),
    });
    let loads = Arc::new(Leases {
        api: leases.api.clone(),
        ring: ring.into(),
        owner: leases.owner.clone(),
        last: Mutex::default(),
    });
    let call = move |request| leases.clone().call(request).boxed();
    let post = move |text| {
        loads
            .clone()
            .post(text)
            .map(|sent| sent.map_err(|error| explain("report this pod's load", &error)))
            .boxed()
    };
    Link { news: news.filter_map(std::future::ready).boxed(), call: Box::new(call), post: Box::new(post) }
}

fn news_in(map: &ConfigMap) -> News {
    match stored::read(map) {
        // With no owner, it is what a deleted ring left behind.
        Content::Intact(table) if !map.owner_references().is_empty() => News::Table(table.into()),
        Content::Intact(_) | Content::Empty => News::Gone,
        Content::Newer(format) => News::Trouble(Error::BadTable(FormatError::Newer(format).to_string())),
        Content::Edited(_) => News::Trouble(Error::BadTable("the operator did not write it".into())),
    }
}

fn explain(action: &'static str, error: &shardring_kube::Error) -> Error {
    match error.code() {
        Some(403) => Error::Forbidden { action, cause: error.to_string() },
        _ => Error::Api { action, cause: error.to_string() },
    }
}

struct Leases {
    api: Api<Lease>,
    ring: String,
    owner: OwnerReference,
    /// As last read or written. Its UID keeps a write from making a deleted Lease anew.
    last: Mutex<Lease>,
}

impl Leases {
    fn blank(&self, name: &str) -> Lease {
        let metadata = ObjectMeta {
            name: Some(name.into()),
            owner_references: Some(vec![self.owner.clone()]),
            ..Default::default()
        };
        Lease { metadata, spec: None }
    }

    /// Load has a Lease of its own, so that no report can delay a renewal.
    async fn post(self: Arc<Self>, text: String) -> Result<(), shardring_kube::Error> {
        let name = names::load_lease(&self.ring, &self.owner.uid);
        let mut object = std::mem::take(&mut *self.last.lock().expect("no holder panics"));
        if object.metadata.uid.is_none() {
            object = call(self.api.get_opt(&name)).await?.unwrap_or_else(|| self.blank(&name));
        }
        object.labels_mut().insert(names::LOAD_LABEL.into(), self.ring.clone());
        object.annotations_mut().insert(names::LOAD.into(), text);
        object.spec.get_or_insert_default().renew_time = Some(MicroTime(Timestamp::now()));
        object.metadata.managed_fields = None;
        let written = match object.metadata.uid {
            Some(_) => call(self.api.replace(&name, &Default::default(), &object)).await?,
            None => call(self.api.create(&Default::default(), &object)).await?,
        };
        *self.last.lock().expect("no holder panics") = written;
        Ok(())
    }

    async fn call(self: Arc<Self>, request: Request) -> Result<Reply, Error> {
        let name = names::lease(&self.ring, &self.owner.uid);
        let keep = |mut object: Lease| {
            object.metadata.managed_fields = None;
            *self.last.lock().expect("no holder panics") = object;
        };
        let Request::Write(expected, report) = request else {
            let found = call_within(READ_TIMEOUT, self.api.get_opt(&name)).await;
            let found = found.map_err(|error| explain("read this pod's Lease", &error))?;
            let reply = Reply::Found(found.as_ref().map(lease::read));
            keep(found.unwrap_or_default());
            return Ok(reply);
        };
        let mut object = match expected {
            Some(_) => self.last.lock().expect("no holder panics").clone(),
            None => self.blank(&name),
        };
        object.metadata.resource_version = expected.map(|version| version.to_string());
        object.labels_mut().insert(names::RING_LABEL.into(), self.ring.clone());
        lease::write(&mut object, &report);
        // Short enough to leave time for a second try before the deadline.
        let (time, params) = (report.holding.duration() / 3, Default::default());
        let written = match expected {
            Some(_) => call_within(time, self.api.replace(&name, &params, &object)).await,
            None => call_within(time, self.api.create(&params, &object)).await,
        };
        match written {
            Ok(object) => {
                let reply = Reply::Written(version(&object.metadata));
                keep(object);
                Ok(reply)
            }
            Err(error) if error.code() == Some(409) || error.code() == Some(404) && expected.is_some() => {
                Ok(Reply::Conflict)
            }
            Err(error) => Err(explain("write this pod's Lease", &error)),
        }
    }
}
