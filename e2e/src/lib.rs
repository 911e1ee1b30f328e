//! The harness for the tests and benchmarks that need a real cluster.
//!
//! The harness uses the cluster that `E2E_KUBECONFIG` names, and never the user's current context.
//! It returns no errors of its own: anything that goes wrong panics, which fails the test.
//!
//! A typical test makes a [`World`], which is a namespace of its own. It starts an [`Operator`]
//! there, adds pods and a ring, and then waits for the assignment that it expects.
//!
//! The harness may use the public API of every other crate in the workspace. Its modules are listed
//! here from the lowest layer to the highest, and each imports only from those before it.
//!
//! | Module | Job |
//! |---|---|
//! | `wait` | Polls until something is true |
//! | `command` | Runs kubectl, helm and shardring to completion |
//! | `http` | Sends requests to the programs under test |
//! | `process` | Runs a program in the background, and keeps its log |
//! | `world` | Gives each test a namespace and a Node |
//! | `pods` | Makes pods that run nothing, and sets their status |
//! | `rings` | Applies rings, and waits for what the operator publishes |
//! | `examples` | Deploys an example on a real kubelet |
//! | `host` | Makes pods that run this machine's programs |
//! | `containers` | Sends signals to the sandbox's containers |
//! | `postgres` | Runs PostgreSQL in such a pod |
//! | `policies` | Installs admission policies |
//! | `history` | Records every assignment of a ring |
//! | `kubelet` | Makes the pods of Deployments and StatefulSets ready |
//! | `relay` | Records a client's calls to the API server, and injects faults into them |
//! | `operator` | Runs the operator behind a relay |
//! | `workers` | Runs workers and agents behind relays |

mod command;
mod containers;
mod examples;
mod history;
mod host;
mod http;
mod kubelet;
mod operator;
mod pods;
mod policies;
mod postgres;
mod process;
mod relay;
mod rings;
mod wait;
mod workers;
mod world;

pub use command::{
    Output, built, helm, kubeconfig, kubectl, project, run, run_command, sandbox, shardring,
};
pub use containers::Container;
pub use history::History;
pub use host::{
    mount_from_host, mount_shared_folder, script_pod_spec, shared_folder, use_host_programs,
};
pub use http::{http, http_as};
pub use kubelet::Kubelet;
pub use operator::Operator;
pub use process::Process;
pub use relay::{Call, Fault, Relay};
pub use wait::{passing, until};
pub use workers::{Agent, Local};
pub use world::World;
