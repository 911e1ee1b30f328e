//! Finds the annotations and Leases that no ring's watch shows.
//!
//! Rings have no finalizer, which would hang their deletion once the operator is uninstalled. So
//! their annotations are removed afterwards: when a ring goes, and when an operator starts.

mod leases;

use std::collections::{BTreeSet, HashMap};

use futures::{StreamExt, stream};
use kube::ResourceExt;
use shardring_kube::{Backoff, Error, Filter, list, names};
use tokio::{
    sync::{mpsc, watch},
    task::JoinHandle,
    time::sleep,
};

use super::{
    Context, api,
    health::Task,
    pod::{Annotation, PodMetadata},
    ring::Annotator,
};

const PATCHES_AT_ONCE: usize = 8;

/// The rings by namespace and name, while they are known for sure.
type Directory = watch::Receiver<Option<HashMap<(String, String), Annotator>>>;

pub struct Janitor(mpsc::UnboundedSender<Option<String>>);

impl Janitor {
    /// `scope` is the one namespace that the operator is confined to, if any.
    pub fn start(context: Context, scope: Option<String>, directory: Directory) -> Self {
        let (sender, mut requests) = mpsc::unbounded_channel::<Option<String>>();
        tokio::spawn(async move {
            let mut check = context.health.check(Task::CleanUp, "removing leftover annotations");
            let mut backoff = Backoff::default();
            let mut due = BTreeSet::new();
            let mut clearing = HashMap::<_, JoinHandle<()>>::new();
            loop {
                if due.is_empty() {
                    let Some(request) = requests.recv().await else { return };
                    due.insert(request);
                }
                due.extend(std::iter::from_fn(|| requests.try_recv().ok()));
                clearing.retain(|_, task| !task.is_finished());
                let mut failure = None;
                for namespace in std::mem::take(&mut due) {
                    if let Err(error) =
                        sweep(&context, namespace.as_deref().or(scope.as_deref()), &directory).await
                    {
                        due.insert(namespace);
                        failure = Some(error);
                    } else {
                        let task = leases::clear(
                            context.clone(),
                            namespace.clone().or(scope.clone()),
                            directory.clone(),
                        );
                        clearing.insert(namespace, tokio::spawn(task)).inspect(JoinHandle::abort);
                    }
                }
                check.report(failure.as_ref().map(Error::to_string).as_deref());
                match failure {
                    // A sweep lists every pod, so it is not repeated in a hurry.
                    Some(error) => sleep(backoff.after(&error) * 10).await,
                    None => backoff = Backoff::default(),
                }
            }
        });
        Self(sender)
    }

    /// Asks for a look at one namespace, or at all.
    pub fn sweep(&self, namespace: Option<String>) {
        let _ = self.0.send(namespace);
    }
}

async fn sweep(context: &Context, namespace: Option<&str>, directory: &Directory) -> Result<(), Error> {
    if context.leadership.term().is_none() {
        return Ok(());
    }
    let mut found = Vec::new();
    list(&api::<PodMetadata>(&context.client, namespace), &Filter::default(), |pod| {
        for key in pod.annotations().keys() {
            if let Some(ring) = key.strip_prefix(names::PART_PREFIX) {
                let ring = (pod.namespace().unwrap_or_default(), ring.to_owned());
                found.push((ring, Annotation::new(&pod.metadata, key)));
            }
        }
    })
    .await?;
    let results = stream::iter(found).map(|(ring, annotation)| settle(context, directory, ring, annotation));
    results.buffer_unordered(PATCHES_AT_ONCE).fold(Ok(()), async |all, one| all.and(one)).await
}

/// Hands an annotation to its ring, or removes it if there is none.
async fn settle(
    context: &Context,
    directory: &Directory,
    ring: (String, String),
    mut annotation: Annotation,
) -> Result<(), Error> {
    // If either is lost, its return brings another sweep.
    while context.leadership.term().is_some() && directory.borrow().is_some() {
        if let Some(annotator) = directory.borrow().as_ref().and_then(|rings| rings.get(&ring)) {
            annotator.found(annotation);
            break;
        }
        match annotation.replace(&api(&context.client, Some(&ring.0)), &names::part(&ring.1), None).await? {
            Some(now) if now.value.is_some() && now.version != annotation.version => annotation = now,
            _ => break,
        }
    }
    Ok(())
}
