//! kubectl's flags for choosing a cluster, and reading a ring from it.

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{
    Api, Client, Config, ResourceExt,
    config::{KubeConfigOptions, Kubeconfig},
};
use shardring_core::Assignment;
use shardring_kube::{
    Error, call, names,
    stored::{self, Content},
};

use crate::{crd::ShardRing, text};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterArgs {
    /// The kubeconfig file [default: $KUBECONFIG, ~/.kube/config, or the pod's own credentials]
    #[arg(long, global = true, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// The kubeconfig context
    #[arg(long, global = true, value_name = "NAME")]
    context: Option<String>,
    /// The namespace
    #[arg(long, short, global = true, value_name = "NAME")]
    pub namespace: Option<String>,
}

impl ClusterArgs {
    /// A client whose default namespace is the one asked for.
    pub async fn connect(&self) -> anyhow::Result<Client> {
        let options = KubeConfigOptions { context: self.context.clone(), ..Default::default() };
        let config: anyhow::Result<_> = match (&self.kubeconfig, &self.context) {
            (Some(path), _) => {
                async { Ok(Config::from_custom_kubeconfig(Kubeconfig::read_from(path)?, &options).await?) }
                    .await
            }
            (None, Some(_)) => Config::from_kubeconfig(&options).await.map_err(Into::into),
            (None, None) => Config::infer().await.map_err(Into::into),
        };
        let mut config =
            config.context("no cluster to talk to: check --kubeconfig, --context or $KUBECONFIG")?;
        if let Some(namespace) = &self.namespace {
            config.default_namespace.clone_from(namespace);
        }
        shardring_kube::connect(config).context("the cluster's credentials are not usable")
    }
}

/// A live ring.
pub async fn read_ring(client: &Client, name: &str) -> anyhow::Result<ShardRing> {
    let api = Api::<ShardRing>::default_namespaced(client.clone());
    let error = match call(api.get(name)).await {
        Ok(ring) => return Ok(ring),
        Err(error) if error.code() == Some(404) => call(api.list_metadata(&Default::default())).await,
        Err(error) => return Err(explain(error)),
    };
    let missing = format!("there is no ShardRing {name:?} in namespace {}", client.default_namespace());
    match error.map(|rings| rings.iter().map(ResourceExt::name_any).collect::<Vec<_>>()) {
        Err(error) if error.code() == Some(404) => {
            bail!("this cluster has no ShardRing CRD: install the chart, or check --context")
        }
        Ok(names) if !names.is_empty() => match text::nearest(name, &names) {
            Some(near) => bail!("{missing}: did you mean {near}?"),
            None => bail!("{missing}, which has {}", shardring_core::some_of(&names)),
        },
        _ => bail!("{missing}: name its namespace with -n, which `kubectl get sr -A` shows"),
    }
}

/// A live ring's table. It takes no right but to read the ConfigMap.
pub async fn read_table(client: &Client, ring: &str) -> anyhow::Result<Assignment> {
    let name = names::config_map(ring);
    let map =
        call(Api::<ConfigMap>::default_namespaced(client.clone()).get_opt(&name)).await.map_err(explain)?;
    match map.as_ref().map_or(Content::Empty, stored::read) {
        Content::Intact(table) => Ok(table),
        Content::Newer(format) => Err(shardring_core::FormatError::Newer(format).into()),
        Content::Edited(_) => {
            bail!("the operator did not write what ConfigMap {name} holds: see `kubectl describe sr {ring}`")
        }
        Content::Empty => {
            read_ring(client, ring).await?;
            bail!(
                "ring {ring} has no assignment yet: check that the operator runs, and see `kubectl describe sr {ring}`"
            )
        }
    }
}

pub fn explain(error: Error) -> anyhow::Error {
    match error.code() {
        Some(401) => anyhow!("{error}: log in to the cluster again"),
        Some(403) => anyhow!("{error}: ask for that right, or check -n and --context"),
        Some(_) => error.into(),
        None => anyhow!("{error}: check that the cluster is up, with `kubectl cluster-info`"),
    }
}
