//! Passes the children's output and the wrapper's own log on, in whole lines.
//!
//! Each child writes to two pipes, and a task reads each pipe. Nothing else waits for those tasks.
//! So if nobody reads the wrapper's output, the children block when they write, as they would with
//! no wrapper, but renewals, signals and releases go on.
//!
//! - `lines`: cuts a stream of bytes into lines.
//! - `sink`: writes lines to one file, on a thread of its own.

mod lines;
mod sink;

use std::{
    fs::File,
    io::{self, PipeWriter},
    os::{fd::AsFd, unix::fs::MetadataExt},
    time::Duration,
};

use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::{net::unix::pipe::Receiver, sync::watch, time::timeout};

use self::{
    lines::LineBuffer,
    sink::{LogWriter, Sink},
};

/// When the wrapper exits, it waits at most this long for its output to be read.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

const READ_BYTES: usize = 16 * 1024;

/// The wrapper's standard output and standard error. Clones refer to the same two.
#[derive(Clone)]
pub struct Output {
    stdout: Sink,
    stderr: Sink,
    /// This becomes true when the wrapper exits. Each task that reads a pipe has a receiver.
    is_closing: watch::Sender<bool>,
}

/// The ends of two pipes, for a child to write to.
pub struct ChildOutput {
    pub stdout: PipeWriter,
    pub stderr: PipeWriter,
}

impl Output {
    pub fn start() -> io::Result<Self> {
        let stdout_file = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let stderr_file = File::from(io::stderr().as_fd().try_clone_to_owned()?);
        let are_one_file = is_same_file(&stdout_file, &stderr_file)?;

        let stdout = Sink::start(stdout_file)?;
        // After `2>&1`, two threads would write their long lines into each other.
        let stderr = if are_one_file {
            stdout.clone()
        } else {
            Sink::start(stderr_file)?
        };
        Ok(Self {
            stdout,
            stderr,
            is_closing: watch::Sender::new(false),
        })
    }

    /// Returns a function that makes writers for the log.
    pub fn log_writer(&self) -> impl Fn() -> LogWriter + use<> {
        let stderr = self.stderr.clone();
        move || stderr.log_writer()
    }

    /// Makes the pipes for a child. Each line that comes out of them is given this prefix.
    pub fn pipes(&self, prefix: &str) -> io::Result<ChildOutput> {
        Ok(ChildOutput {
            stdout: self.pipe_to(&self.stdout, prefix)?,
            stderr: self.pipe_to(&self.stderr, prefix)?,
        })
    }

    fn pipe_to(&self, sink: &Sink, prefix: &str) -> io::Result<PipeWriter> {
        let (reader, writer) = io::pipe()?;
        let pipe = Receiver::from_owned_fd(reader.into())?;
        let buffer = LineBuffer::new(prefix);
        let is_closing = self.is_closing.subscribe();
        tokio::spawn(copy_lines(pipe, buffer, sink.clone(), is_closing));
        Ok(writer)
    }

    /// Passes on what is still in the pipes, and waits until it has been written.
    pub async fn flush(&self) {
        self.is_closing.send_replace(true);
        let flush = async {
            self.is_closing.closed().await;
            tokio::join!(self.stdout.flush(), self.stderr.flush());
        };
        let _ = timeout(FLUSH_TIMEOUT, flush).await;
    }
}

fn is_same_file(first: &File, second: &File) -> io::Result<bool> {
    let first = first.metadata()?;
    let second = second.metadata()?;
    Ok(first.dev() == second.dev() && first.ino() == second.ino())
}

/// Copies a pipe to a sink, until the pipe ends or the wrapper exits.
async fn copy_lines(
    pipe: Receiver,
    mut buffer: LineBuffer,
    sink: Sink,
    mut is_closing: watch::Receiver<bool>,
) {
    loop {
        // A process that has left its group can keep the pipe open for ever. So when the wrapper
        // exits, only what is already in the pipe is read.
        let must_drain = tokio::select! {
            biased;
            _ = is_closing.wait_for(|is_closing| *is_closing) => true,
            _ = pipe.readable() => false,
        };
        match read_lines(&pipe, &mut buffer, must_drain) {
            Ok(lines) => sink.write(lines).await,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock && !must_drain => {}
            Err(_) => break,
        }
    }
    sink.write(buffer.finish()).await;
}

/// Reads from a pipe once without waiting, and returns the lines that this completes. The end of
/// the pipe is an error.
fn read_lines(pipe: &Receiver, buffer: &mut LineBuffer, must_drain: bool) -> io::Result<Vec<u8>> {
    let mut bytes = [0; READ_BYTES];
    let length = if must_drain {
        // `try_read` reads nothing until the runtime has noticed that the pipe is readable.
        rustix::io::read(pipe, &mut bytes)?
    } else {
        pipe.try_read(&mut bytes)?
    };
    if length == 0 {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(buffer.push(&bytes[..length]))
}

/// Raises the limit on open files, if it is too low for this many children.
pub fn make_room_for_pipes(children: u32) {
    /// A child needs two pipes and a handle, and the pipes of its last run may still be open.
    const FILES_FOR_EACH_CHILD: u64 = 5;
    const OTHER_FILES: u64 = 64;

    let needed = u64::from(children) * FILES_FOR_EACH_CHILD + OTHER_FILES;
    let mut limit = getrlimit(Resource::Nofile);
    if limit.current.is_none_or(|current| current >= needed) {
        return;
    }
    limit.current = Some(needed.min(limit.maximum.unwrap_or(needed)));
    if let Err(error) = setrlimit(Resource::Nofile, limit) {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
}
