//! Running a Python program that uses the client.

use shardring_e2e::project;
use tokio::process::Command;

/// Returns the command that runs a Python file of this project, with the client from the checkout.
pub fn python_program(source: &str) -> Command {
    let mut command = Command::new("python");
    // With -B, Python leaves no compiled files in the checkout.
    command.arg("-B").arg(project(source));
    command.env("PYTHONPATH", project("clients/python"));
    command
}
