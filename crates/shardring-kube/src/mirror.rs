//! A local copy of some objects that knows whether it is current.
//!
//! kube's watcher puts no deadline on lists, and hides a watch that went silent.

use std::{collections::HashMap, fmt::Debug, time::Duration};

use async_stream::stream;
use futures::{StreamExt, stream::BoxStream};
use kube::{
    Api, Resource, ResourceExt,
    api::{ListParams, WatchEvent, WatchParams},
};
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep, timeout_at};

use crate::{Backoff, Error, call};

/// The server is asked to end each watch after this long, which makes its end a heartbeat.
const WATCH_SECONDS: u32 = 20;
const SILENCE: Duration = Duration::from_secs(WATCH_SECONDS as u64 + 5);
/// A watch that ends sooner than this has failed.
const SHORTEST_WATCH: Duration = Duration::from_secs(1);
/// One page is the peak of memory.
const PAGE: u32 = 25;

/// Which objects to list and watch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filter {
    labels: Option<String>,
    fields: Option<String>,
}

impl Filter {
    /// Those that match a label selector.
    pub fn labels(selector: String) -> Self {
        Self { labels: Some(selector), fields: None }
    }

    /// The one of this name.
    pub fn name(name: &str) -> Self {
        Self { labels: None, fields: Some(format!("metadata.name={name}")) }
    }
}

/// What [`Mirror::next`] did.
#[derive(Debug)]
pub enum Update<T> {
    /// It replaced every item, and is current.
    Listed,
    /// It added, changed or removed one item.
    Changed {
        /// The object's UID.
        uid: String,
        /// The item as it was.
        before: Option<T>,
    },
    /// It is stale until it has listed again.
    Failed(Error),
}

enum Event<T> {
    Listed(HashMap<String, T>),
    Changed(String, Option<T>),
    Failed(Error),
}

/// Objects by UID, each reduced to what its user needs.
pub struct Mirror<T> {
    events: BoxStream<'static, Event<T>>,
    items: Option<HashMap<String, T>>,
    error: Option<Error>,
}

impl<T: Send + 'static> Mirror<T> {
    /// Starts at the first call of [`Self::next`].
    pub fn new<K>(api: Api<K>, filter: Filter, reduce: impl Fn(K) -> T + Send + Sync + 'static) -> Self
    where
        K: Resource + Clone + Debug + DeserializeOwned + Send + Sync + 'static,
    {
        Self { events: follow(api, filter, reduce), items: None, error: None }
    }

    /// Waits for news and applies it. It is safe to cancel.
    pub async fn next(&mut self) -> Update<T> {
        match self.events.next().await.expect("the stream has no end") {
            Event::Listed(items) => {
                (self.items, self.error) = (Some(items), None);
                Update::Listed
            }
            Event::Changed(uid, item) => {
                let items = self.items.as_mut().expect("a list comes first");
                let before = match item {
                    Some(item) => items.insert(uid.clone(), item),
                    None => items.remove(&uid),
                };
                Update::Changed { uid, before }
            }
            Event::Failed(error) => {
                (self.items, self.error) = (None, Some(error.clone()));
                Update::Failed(error)
            }
        }
    }

    /// The items, only while a whole list is being kept current.
    pub fn items(&self) -> Option<&HashMap<String, T>> {
        self.items.as_ref()
    }

    /// One item, for taking out what is needed only once.
    pub fn get_mut(&mut self, uid: &str) -> Option<&mut T> {
        self.items.as_mut()?.get_mut(uid)
    }

    /// Why it is not current, if something failed.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }
}

/// Visits every object, a page at a time, and returns the list's resourceVersion.
pub async fn list<K>(api: &Api<K>, filter: &Filter, mut visit: impl FnMut(K)) -> Result<String, Error>
where
    K: Clone + Debug + DeserializeOwned,
{
    let mut params = ListParams::default().limit(PAGE);
    (params.label_selector, params.field_selector) = (filter.labels.clone(), filter.fields.clone());
    loop {
        let page = call(api.list(&params)).await?;
        page.items.into_iter().for_each(&mut visit);
        params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
        if params.continue_token.is_none() {
            return Ok(page.metadata.resource_version.unwrap_or_default());
        }
    }
}

/// Lists again after any failure, since a replay of missed events would act out states long gone.
fn follow<K, T>(
    api: Api<K>,
    filter: Filter,
    reduce: impl Fn(K) -> T + Send + Sync + 'static,
) -> BoxStream<'static, Event<T>>
where
    K: Resource + Clone + Debug + DeserializeOwned + Send + Sync + 'static,
    T: Send + 'static,
{
    let uid = |object: &K| object.uid().unwrap_or_default();
    let mut params = WatchParams::default().timeout(WATCH_SECONDS);
    (params.label_selector, params.field_selector) = (filter.labels.clone(), filter.fields.clone());
    Box::pin(stream! {
        let mut backoff = Backoff::default();
        loop {
            let error = 'session: {
                let mut items = HashMap::new();
                let mut version = match list(&api, &filter, |object| drop(items.insert(uid(&object), reduce(object)))).await {
                    Ok(version) => version,
                    Err(error) => break 'session error,
                };
                let mut unannounced = Some(items);
                loop {
                    let start = Instant::now();
                    let mut events = match call(api.watch(&params, &version)).await {
                        Ok(events) => events.boxed(),
                        Err(error) => break 'session error,
                    };
                    if let Some(items) = unannounced.take() {
                        yield Event::Listed(items);
                    }
                    loop {
                        let (object, exists) = match timeout_at(start + SILENCE, events.next()).await {
                            Ok(Some(Ok(WatchEvent::Added(object) | WatchEvent::Modified(object)))) => (object, true),
                            Ok(Some(Ok(WatchEvent::Deleted(object)))) => (object, false),
                            Ok(Some(Ok(WatchEvent::Bookmark(mark)))) => {
                                version = mark.metadata.resource_version;
                                continue;
                            }
                            Ok(Some(Ok(WatchEvent::Error(status)))) => break 'session Error::Refused(status),
                            Ok(Some(Err(error))) => break 'session error.into(),
                            Ok(None) if start.elapsed() < SHORTEST_WATCH => {
                                break 'session Error::Broken("the watch ended at once".into());
                            }
                            Ok(None) => break,
                            Err(_) => break 'session Error::Silent,
                        };
                        version = object.resource_version().unwrap_or_default();
                        yield Event::Changed(uid(&object), exists.then(|| reduce(object)));
                    }
                    backoff = Backoff::default();
                }
            };
            let wait = backoff.after(&error);
            yield Event::Failed(error);
            sleep(wait).await;
        }
    })
}
