//! The pods that a ring selects, by their labels or through a Service.

use std::{collections::HashMap, time::Duration};

use futures::future::OptionFuture;
use k8s_openapi::api::{core::v1::Service, discovery::v1::EndpointSlice};
use kube::{Api, Client};
use shardring_core::{Assignment, Pod, StatefulSets};
use shardring_kube::{Error, Filter, Mirror, Update};
use tokio::time::Instant;

use super::{Annotator, observer::next_if_any, stateful::Sets};
use crate::{
    crd::{Selector, ShardRingSpec},
    operator::pod::{LeanPod, PodView},
};

/// An endpoint can be in no slice for a moment, on its way from one to another.
const ABSENCE: Duration = Duration::from_secs(3);

pub struct Members {
    client: Client,
    namespace: String,
    key: String,
    annotator: Annotator,
    query: Option<String>,
    pods: Option<Mirror<PodView>>,
    endpoints: Option<Endpoints>,
    /// Only once the ring has had a pod that may be of one.
    sets: Option<Sets>,
}

struct Endpoints {
    name: String,
    /// The Service's selector.
    service: Mirror<String>,
    /// The UIDs and zones of the pods that each slice shows as serving.
    slices: Mirror<Vec<(String, Option<String>)>>,
    absent_since: HashMap<String, Instant>,
}

impl Members {
    /// `key` names the ring's annotation, whose values go to the annotator.
    pub fn new(client: Client, namespace: String, key: String, annotator: Annotator) -> Self {
        Self { client, namespace, key, annotator, query: None, pods: None, endpoints: None, sets: None }
    }

    /// Watches what the spec selects.
    pub fn select(&mut self, spec: &ShardRingSpec) {
        if self.endpoints.as_ref().map(|endpoints| &endpoints.name) != spec.service.as_ref() {
            self.endpoints =
                spec.service.as_ref().map(|name| Endpoints::new(&self.client, &self.namespace, name));
        }
        if let (None, Some(selector)) = (&spec.service, &spec.selector) {
            self.watch_pods(selector.query());
        }
    }

    fn watch_pods(&mut self, query: String) {
        if self.query.as_ref() != Some(&query) {
            let (api, key) =
                (Api::<LeanPod>::namespaced(self.client.clone(), &self.namespace), self.key.clone());
            self.pods =
                Some(Mirror::new(api, Filter::labels(query.clone()), move |pod| PodView::new(pod, &key)));
            self.query = Some(query);
        }
    }

    /// Waits for news, and says whether it could change the ring. It is safe to cancel.
    pub async fn next(&mut self) -> bool {
        let (service, slices) =
            self.endpoints.as_mut().map(|all| (&mut all.service, &mut all.slices)).unzip();
        tokio::select! {
            update = next_if_any(self.pods.as_mut()) => self.on_pods(update),
            _ = next_if_any(slices) => true,
            Some(news) = OptionFuture::from(self.sets.as_mut().map(Sets::next)) => news,
            _ = next_if_any(service) => {
                let selector = self.endpoints.as_ref().and_then(|all| all.service.items()?.values().next().cloned());
                if let Some(query) = selector {
                    self.watch_pods(query);
                }
                true
            }
        }
    }

    fn on_pods(&self, update: Update<PodView>) -> bool {
        let Some(pods) = self.pods.as_ref().and_then(Mirror::items) else { return true };
        let Update::Changed { uid, before } = update else {
            self.annotator.listed(pods.values().map(|view| view.annotation.clone()).collect());
            return true;
        };
        let after = pods.get(&uid);
        self.annotator.watched(uid, after.map(|view| view.annotation.clone()));
        before.as_ref().map(|view| (&view.pod, &view.bad_weight, &view.bad_drain))
            != after.map(|view| (&view.pod, &view.bad_weight, &view.bad_drain))
    }

    pub fn is_current(&self) -> bool {
        self.pods.as_ref().is_none_or(|pods| pods.items().is_some())
            && self.sets.as_ref().is_none_or(Sets::is_current)
            && self
                .endpoints
                .as_ref()
                .is_none_or(|all| all.service.items().is_some() && all.slices.items().is_some())
    }

    pub fn error(&self) -> Option<&Error> {
        let endpoints = self.endpoints.as_ref().and_then(|all| all.service.error().or(all.slices.error()));
        endpoints.or(self.pods.as_ref().and_then(Mirror::error)).or(self.sets.as_ref().and_then(Sets::error))
    }

    /// The name of the ring's Service, if it is known not to exist.
    pub fn missing_service(&self) -> Option<&str> {
        let endpoints = self.endpoints.as_ref()?;
        endpoints.service.items()?.is_empty().then_some(&endpoints.name)
    }

    pub fn views(&self) -> impl Iterator<Item = &PodView> {
        self.pods.as_ref().and_then(Mirror::items).into_iter().flat_map(HashMap::values)
    }

    /// The StatefulSets that bear on a table, or `None` if they must be listed first.
    pub fn sets(&mut self, table: &Assignment) -> Option<StatefulSets> {
        if let Some(sets) = &self.sets {
            return Some(sets.wanted());
        }
        // A member's pod may be gone, and then only its name tells.
        if self.views().any(|view| view.pod.ordinal.is_some())
            || table.members.iter().any(|member| Pod::ordinal_in(&member.name).is_some())
        {
            self.sets = Some(Sets::new(self.client.clone(), &self.namespace));
        }
        self.sets.is_none().then(StatefulSets::default)
    }

    /// The pods as a decision takes them, and when that changes if nothing else does.
    pub fn pods(&mut self, table: &Assignment) -> (Vec<Pod>, Option<Instant>) {
        let mut pods: Vec<_> = self.views().map(|view| view.pod.clone()).collect();
        let changes_at = self.endpoints.as_mut().and_then(|endpoints| endpoints.restrict(&mut pods, table));
        (pods, changes_at)
    }
}

impl Endpoints {
    fn new(client: &Client, namespace: &str, name: &str) -> Self {
        let selector = |service: Service| {
            let match_labels = service.spec.and_then(|spec| spec.selector).unwrap_or_default();
            Selector { match_labels, ..Default::default() }.query()
        };
        let slices = Filter::labels(format!("kubernetes.io/service-name={name}"));
        Self {
            name: name.to_owned(),
            service: Mirror::new(Api::namespaced(client.clone(), namespace), Filter::name(name), selector),
            slices: Mirror::new(Api::namespaced(client.clone(), namespace), slices, serving),
            absent_since: HashMap::new(),
        }
    }

    /// Counts pods outside the slices as not ready, but for members whose absence is brief so far.
    /// Before Kubernetes 1.35 pods have no zone label, and the slices stand in for it.
    fn restrict(&mut self, pods: &mut [Pod], table: &Assignment) -> Option<Instant> {
        let serving = self.slices.items().into_iter().flat_map(HashMap::values).flatten();
        let serving: HashMap<_, _> = serving.map(|(uid, zone)| (uid, zone)).collect();
        let members: HashMap<_, _> = table.members.iter().map(|member| (&member.uid, &member.zone)).collect();
        let (now, earlier) = (Instant::now(), std::mem::take(&mut self.absent_since));
        for pod in pods.iter_mut().filter(|pod| pod.ready) {
            if pod.zone.is_none() {
                pod.zone = serving.get(&pod.uid).or(members.get(&pod.uid)).and_then(|&zone| zone.clone());
            }
            pod.ready = serving.contains_key(&pod.uid)
                || members.contains_key(&pod.uid) && {
                    let since = earlier.get(&pod.uid).copied().unwrap_or(now);
                    self.absent_since.insert(pod.uid.clone(), since);
                    now < since + ABSENCE
                };
        }
        self.absent_since.values().map(|&since| since + ABSENCE).filter(|&end| end > now).min()
    }
}

/// `ready` is not used: `publishNotReadyAddresses` makes it always true.
fn serving(slice: EndpointSlice) -> Vec<(String, Option<String>)> {
    let endpoints = slice.endpoints.into_iter().filter(|endpoint| {
        endpoint
            .conditions
            .as_ref()
            .is_none_or(|is| is.serving != Some(false) && is.terminating != Some(true))
    });
    endpoints.filter_map(|endpoint| Some((endpoint.target_ref?.uid?, endpoint.zone))).collect()
}
