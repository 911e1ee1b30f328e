//! The watchdog's process. It reads messages from the wrapper on its standard input.

use std::{
    io::{self, BufRead, BufReader, PipeReader},
    os::fd::AsFd,
    process::ExitCode,
    time::Duration,
};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use shardring_worker::now;
use tokio::signal::unix::{SignalKind, signal};

use super::kill_list::{KillList, Message};

/// The first argument that makes this program a watchdog.
pub const HELPER_NAME: &str = "internal-watchdog";

/// Watches until the wrapper has gone, and then kills the groups that are left.
pub fn main() -> ExitCode {
    let mut list = KillList::default();
    let result = watch(&mut list);
    list.kill_all();
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) => ExitCode::FAILURE,
    }
}

fn watch(list: &mut KillList) -> io::Result<()> {
    survive_stop_signals()?;
    let pipe = PipeReader::from(io::stdin().as_fd().try_clone_to_owned()?);
    let mut input = BufReader::new(pipe);
    loop {
        // A later deadline may be waiting in the pipe. So the groups are killed only if the pipe is
        // found empty after the time has been read.
        let time = now();
        if !has_input_within(&input, Duration::ZERO)? {
            list.kill_if_expired(time);
            has_input_within(&input, list.time_to_next_check(now()))?;
            continue;
        }

        let mut line = String::new();
        if input.read_line(&mut line)? == 0 {
            return Ok(());
        }
        list.apply(Message::decode(&line).ok_or(io::ErrorKind::InvalidData)?);
    }
}

/// Makes this process outlast the signals that may be sent to everything in a container or a
/// session. The wrapper needs its watchdog most while it is stopping.
fn survive_stop_signals() -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?;
    let _context = runtime.enter();
    for kind in [
        SignalKind::terminate(),
        SignalKind::interrupt(),
        SignalKind::hangup(),
        SignalKind::quit(),
    ] {
        // Tokio's handler stays in place for the life of the process.
        drop(signal(kind)?);
    }
    Ok(())
}

/// Waits at most this long for a message or the end of the input.
fn has_input_within(input: &BufReader<PipeReader>, wait: Duration) -> io::Result<bool> {
    if !input.buffer().is_empty() {
        return Ok(true);
    }
    let timeout = Timespec::try_from(wait).map_err(io::Error::other)?;
    let mut pipes = [PollFd::new(input.get_ref(), PollFlags::IN)];
    let ready_count = rustix::io::retry_on_intr(|| poll(&mut pipes, Some(&timeout)))?;
    Ok(ready_count > 0)
}
