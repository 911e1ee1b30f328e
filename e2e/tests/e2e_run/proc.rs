//! What `/proc` says of the processes that a test has started.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};
use shardring_e2e::{passing, until};

/// Returns a field of a process's status, such as `PPid`, or `None` if the process has been reaped.
pub fn status_field(process: Pid, name: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let prefix = format!("{name}:\t");
    let value = status.lines().find_map(|line| line.strip_prefix(&prefix))?;
    Some(value.to_owned())
}

/// Whether a process exists and is not a zombie.
pub fn is_alive(process: Pid) -> bool {
    status_field(process, "State").is_some_and(|state| !state.starts_with(['Z', 'X']))
}

/// Returns a process's children, including zombies.
pub fn children(parent: Pid) -> Vec<Pid> {
    let mut children = Vec::new();
    for entry in fs::read_dir("/proc").unwrap().flatten() {
        if let Some(process) = parse_pid(&entry.file_name().to_string_lossy())
            && status_field(process, "PPid") == Some(parent.to_string())
        {
            children.push(process);
        }
    }
    children
}

pub fn parse_pid(text: &str) -> Option<Pid> {
    Pid::from_raw(text.trim().parse().ok()?)
}

/// Returns the children of a process that have this text in their command lines.
pub fn children_running(parent: Pid, text: &str) -> Vec<Pid> {
    let mut children = children(parent);
    children.retain(|child| {
        let command_line = fs::read_to_string(format!("/proc/{child}/cmdline"));
        command_line.is_ok_and(|line| line.contains(text))
    });
    children
}

/// Sends SIGSTOP, and waits until the process has stopped.
pub async fn freeze(process: Pid) {
    kill_process(process, Signal::STOP).unwrap();
    until("the process to stop", async || {
        let state = status_field(process, "State").unwrap();
        passing(state, |state| state.starts_with('T'))
    })
    .await;
}
