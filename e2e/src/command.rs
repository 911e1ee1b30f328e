//! Running kubectl, helm, shardring and other programs to completion, against the test cluster.

use std::{
    env,
    path::{Path, PathBuf},
    process::Stdio,
};

use tokio::{io::AsyncWriteExt, process::Command};

/// Returns the absolute path of a file, given its path from the root of the checkout.
pub fn project(path: &str) -> String {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    root.join(path).display().to_string()
}

/// Returns the path of the test cluster's kubeconfig.
pub fn kubeconfig() -> String {
    env::var("E2E_KUBECONFIG")
        .expect("run `make e2e`, or name a throwaway cluster in E2E_KUBECONFIG")
}

/// Returns the path of one of this workspace's programs, from the same build as the caller.
pub fn built(name: &str) -> PathBuf {
    let caller = env::current_exe().unwrap();
    let folder = caller.parent().unwrap();
    // Cargo puts tests in `deps`, one folder below the programs. The benchmark is itself a program.
    if folder.ends_with("deps") {
        folder.with_file_name(name)
    } else {
        folder.join(name)
    }
}

/// The exit status of a finished command, and what the command printed.
#[derive(Debug)]
#[must_use = "call `ok` or `err` to say whether the command should have succeeded"]
pub struct Output {
    /// The command line and the start of its input, for failure messages.
    description: String,
    output: std::process::Output,
}

impl Output {
    /// Returns whether the command failed.
    pub fn failed(&self) -> bool {
        !self.output.status.success()
    }

    /// Whether the command was `kubectl auth can-i` and answered no. That command also fails when
    /// it cannot ask at all, which proves nothing about rights.
    pub fn is_denial(&self) -> bool {
        self.failed() && self.output.stdout.starts_with(b"no")
    }

    /// Asserts that the command succeeded, and returns its standard output.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(
            !self.failed(),
            "{}: {}",
            self.description,
            String::from_utf8_lossy(&self.output.stderr)
        );
        String::from_utf8(self.output.stdout).unwrap()
    }

    /// Asserts that the command failed, and returns its standard error.
    #[track_caller]
    pub fn err(self) -> String {
        assert!(self.failed(), "{} succeeded", self.description);
        String::from_utf8(self.output.stderr).unwrap()
    }
}

/// Runs a program with these arguments and this standard input. See [`run_command`].
pub async fn run(program: impl Into<PathBuf>, args: &[&str], input: &str) -> Output {
    run_command(Command::new(program.into()).args(args), input).await
}

/// Runs a command with this standard input, and with `KUBECONFIG` set to the test cluster's.
pub async fn run_command(command: &mut Command, input: &str) -> Output {
    let description = format!("{:?} <<< {input:.400}", command.as_std());
    let mut child = command
        .env("KUBECONFIG", kubeconfig())
        .kill_on_drop(true)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap_or_else(|error| panic!("cannot run {description}: {error}"));

    // The input is written while the output is read, so that neither side blocks on a full pipe.
    // A failed write is ignored, because a command may exit without reading its input.
    let mut stdin = child.stdin.take().unwrap();
    let write_and_close = async move { stdin.write_all(input.as_bytes()).await };
    let (_, output) = tokio::join!(write_and_close, child.wait_with_output());
    Output {
        description,
        output: output.unwrap(),
    }
}

/// Runs kubectl with these arguments and this standard input.
pub async fn kubectl(args: &[&str], input: &str) -> Output {
    run("kubectl", args, input).await
}

/// Runs helm with these arguments.
pub async fn helm(args: &[&str]) -> Output {
    run("helm", args, "").await
}

/// Runs this build's `shardring` with these arguments and this standard input.
pub async fn shardring(args: &[&str], input: &str) -> Output {
    run(built("shardring"), args, input).await
}

/// Runs `sandbox/cluster` on the test run's own sandbox, asserts that it succeeded, and returns its
/// standard output.
pub async fn sandbox(args: &[&str], input: &str) -> String {
    env::var("SANDBOX_NAME").expect("this test needs a sandbox of its own: run `make e2e`");
    run(project("sandbox/cluster"), args, input).await.ok()
}
