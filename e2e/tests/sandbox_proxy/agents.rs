//! Routing by the example's manifest, in which each pod's agent is a proxy.

use std::{collections::BTreeSet, path::Path};

use shardring_e2e::{Operator, shardring};

use crate::{
    entries,
    router::Router,
    site::{NAME, Site},
};

pub struct Agents {
    _operator: Operator,
    site: Site,
}

impl Agents {
    /// Deploys the example. Its agents get one more flag, for the keys of WebSockets.
    pub async fn deploy(programs: &Path) -> Self {
        let site = Site::new(programs).await;
        let operator = site.world.operator().await;
        site.deploy("127.0.0.1:8081", |pod| {
            let flags = pod["initContainers"][0]["args"].as_array_mut().unwrap();
            flags.push("--key=path:/rooms/{key}".into());
        })
        .await;
        Self {
            _operator: operator,
            site,
        }
    }
}

impl Router for Agents {
    const CONTAINERS: &[&str] = &["agent", "server"];

    fn site(&self) -> &Site {
        &self.site
    }

    async fn start_load(&self) {
        let ip = self.site.service_ip(NAME).await;
        entries::record(&ip).await;
        let address = format!("{ip}:8080");
        self.site.start_load(&address, &address).await;
    }

    async fn wait_for_pods(&self, pods: &BTreeSet<String>) {
        self.site
            .world
            .settled_when(NAME, |assignment| {
                let members = assignment.members.iter();
                let owners = members.filter(|member| !member.ranges.owns.is_empty());
                let names: BTreeSet<_> = owners.map(|member| member.name.clone()).collect();
                names == *pods && assignment.unowned() == 0
            })
            .await;
    }

    async fn drain(&self, pod: &str) {
        let namespace = &self.site.world.namespace;
        let args = ["drain", NAME, pod, "--timeout=90", "-n", namespace];
        shardring(&args, "").await.ok();
    }
}
