//! Starts this program again, as one of the wrapper's helper processes.

use std::io::{self, PipeWriter};

use tokio::process::Command;

use crate::process::own_executable;

/// Prepares a helper in a new process group, and returns it with a pipe to its standard input.
///
/// Only the wrapper has that end of the pipe, so the helper sees it close when the wrapper dies.
pub fn command(name: &str) -> io::Result<(Command, PipeWriter)> {
    let (reader, writer) = io::pipe()?;
    let mut command = Command::new(own_executable()?);
    command
        .arg0("shardring")
        .arg(name)
        .process_group(0)
        .stdin(reader);
    Ok((command, writer))
}
