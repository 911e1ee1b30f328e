//! The operator as a local process, which a test can stop and start.

use std::process::{ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::{Call, Relay, World, command::built, passing, until};

/// An operator for one world. It is killed when this is dropped.
pub struct Operator {
    /// What all its calls pass through.
    pub relay: Relay,
    child: Child,
}

impl World {
    /// Starts an operator that leads at once.
    pub async fn operator(&self) -> Operator {
        self.operator_with(&["--leader-election=false"]).await
    }

    /// Starts an operator with these flags.
    pub async fn operator_with(&self, flags: &[&str]) -> Operator {
        let relay = Relay::start(self, "shardring").await;
        let mut command = Command::new(built("shardring"));
        command.args(["operator", "--listen=127.0.0.1:0", "-n", &self.namespace]).args(flags);
        command.arg("--kubeconfig").arg(relay.kubeconfig());
        let mut child = command.stderr(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap()).lines();
        // Through the test's own output, which is shown only if it fails.
        tokio::spawn(async move {
            while let Ok(Some(line)) = log.next_line().await {
                eprintln!("operator: {line}");
            }
        });
        Operator { relay, child }
    }
}

impl Operator {
    /// Sends SIGTERM, and waits for the end.
    pub async fn stop(mut self) -> ExitStatus {
        kill_process(Pid::from_raw(self.child.id().unwrap() as i32).unwrap(), Signal::TERM).unwrap();
        self.child.wait().await.unwrap()
    }

    /// Kills it, and waits for the end.
    pub async fn kill(mut self) {
        self.child.kill().await.unwrap();
    }

    /// The writes it has asked for, but those to Leases.
    pub fn writes(&self) -> Vec<Call> {
        self.relay
            .calls()
            .into_iter()
            .filter(|call| call.is_write() && !call.uri.contains("/leases"))
            .collect()
    }

    /// Waits for its watch on pods to run out and start again: time to do whatever it was going to.
    pub async fn idle(&self) {
        let watches =
            || self.relay.calls().iter().filter(|call| call.is_watch() && call.uri.contains("/pods")).count();
        let before = watches().max(1);
        until("the watch to be renewed", async || passing(watches(), |&now| now > before)).await;
    }
}
