//! Removes the Leases of rings that are gone.

use std::{collections::HashMap, time::Duration};

use kube::ResourceExt;
use shardring_core::handoff::Lease;
use shardring_kube::{Backoff, Error, Filter, lease, list, names};
use tokio::time::{Instant, sleep};

use super::Directory;
use crate::operator::{Context, api, ring::leases};

const BETWEEN_LOOKS: Duration = Duration::from_secs(1);

/// Runs until there are none. Each is taken first and deleted once it has run out, so that a new
/// ring of the same name can still find out how long to wait.
pub async fn clear(context: Context, namespace: Option<String>, directory: Directory) {
    let (mut since, mut backoff) = (HashMap::new(), Backoff::default());
    while context.leadership.term().is_some() {
        match look(&context, namespace.as_deref(), &directory, &mut since).await {
            Ok(0) => return,
            Ok(_) => sleep(BETWEEN_LOOKS).await,
            Err(error) => {
                tracing::warn!(%error, "cannot remove leftover Leases; trying again");
                sleep(backoff.after(&error) * 10).await;
            }
        }
    }
}

/// Returns how many there were. `since` has when each version was first seen.
async fn look(
    context: &Context,
    namespace: Option<&str>,
    directory: &Directory,
    since: &mut HashMap<u64, Instant>,
) -> Result<usize, Error> {
    let mut orphans = Vec::new();
    for label in [names::RING_LABEL, names::LOAD_LABEL] {
        list(&api(&context.client, namespace), &Filter::labels(label.into()), |object| {
            let (version, lease) = lease::read(&object);
            let (ring, name) =
                ((object.namespace().unwrap_or_default(), object.labels()[label].clone()), object.name_any());
            // One that holds only load has nothing to wait out.
            let lease = names::pod_of_lease(&ring.1, &name)
                .map(|_| lease)
                .or(names::pod_of_load_lease(&ring.1, &name).map(|_| Lease::Taken(0)));
            if let Some(lease) =
                lease.filter(|_| directory.borrow().as_ref().is_some_and(|rings| !rings.contains_key(&ring)))
            {
                orphans.push((ring.0, name, version, lease));
            }
        })
        .await?;
    }
    since.retain(|seen, _| orphans.iter().any(|(_, _, version, _)| version == seen));
    for (namespace, name, version, lease) in &orphans {
        let api = api(&context.client, Some(namespace));
        let waited = since.entry(*version).or_insert_with(Instant::now).elapsed();
        if lease.may_be_held_by(None) {
            leases::revoke(&api, name.clone(), None).await?;
        } else if matches!(lease, Lease::Vacant(_)) || waited.as_secs() >= lease.seconds().into() {
            leases::delete(&api, name, *version).await?;
        }
    }
    Ok(orphans.len())
}
