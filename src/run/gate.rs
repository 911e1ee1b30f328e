//! Holds a command back until the watchdog knows its group.
//!
//! A group has no ID until its first process has started, and the wrapper could be stopped or
//! killed before it passes that ID on. So the first process is this gate. It waits for a byte from
//! the wrapper, and only then replaces itself with the command.

use std::{
    ffi::OsString,
    io::{self, PipeWriter, Read, Write},
    os::unix::process::CommandExt,
    process::{Command, ExitCode, Stdio},
};

/// The first argument that makes this program a gate. The command follows it.
pub const HELPER_NAME: &str = "internal-gate";

/// The exit code with which shells say that a command could not be run.
const CANNOT_RUN: u8 = 127;

/// Lets the gate that reads this pipe run its command.
pub fn open(mut pipe: PipeWriter) -> io::Result<()> {
    pipe.write_all(b"\n")
}

/// The gate's process. This returns only if the command was not run.
pub fn main(mut command: impl Iterator<Item = OsString>) -> ExitCode {
    // If the wrapper and the watchdog are killed together, this still ends the group's leader.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL));

    let Some(program) = command.next() else {
        return ExitCode::FAILURE;
    };
    if io::stdin().read_exact(&mut [0]).is_err() {
        return ExitCode::FAILURE;
    }
    // `exec` also undoes Rust's ignoring of SIGPIPE.
    let error = Command::new(&program)
        .args(command)
        .stdin(Stdio::null())
        .exec();
    eprintln!("shardring: cannot run {program:?}: {error}");
    ExitCode::from(CANNOT_RUN)
}
