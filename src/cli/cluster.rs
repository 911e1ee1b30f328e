//! kubectl's flags for choosing a cluster.

use std::path::PathBuf;

use anyhow::Context;
use kube::{
    Client, Config,
    config::{KubeConfigOptions, Kubeconfig},
};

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
