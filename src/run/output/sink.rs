//! Writes lines to one file. It has a thread of its own, because a write can block for ever.

use std::{
    fs::File,
    io::{self, Write},
    sync::{Arc, mpsc},
    thread,
};

use rustix::event::{PollFd, PollFlags, poll};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

/// How many batches of the children's lines may wait to be written. The children then have to wait.
const MAX_WAITING_BATCHES: usize = 8;

/// How many lines of the log may wait to be written. Further ones are dropped.
const MAX_WAITING_LOG_LINES: usize = 4096;

/// A queue of lines for one file. Clones refer to the same queue.
///
/// The children and the log each have their own room in it, so that busy children cannot crowd the
/// log out.
#[derive(Clone)]
pub struct Sink {
    queue: mpsc::Sender<Entry>,
    room_for_children: Arc<Semaphore>,
    room_for_log: Arc<Semaphore>,
}

enum Entry {
    /// Whole lines, and the room that they take until they have been written.
    Lines(Vec<u8>, OwnedSemaphorePermit),
    /// A request to be told when the earlier entries have been written.
    Flush(oneshot::Sender<()>),
}

impl Sink {
    pub fn start(file: File) -> io::Result<Self> {
        let (queue, entries) = mpsc::channel();
        thread::Builder::new().spawn(move || write_entries(file, entries))?;
        Ok(Self {
            queue,
            room_for_children: Arc::new(Semaphore::new(MAX_WAITING_BATCHES)),
            room_for_log: Arc::new(Semaphore::new(MAX_WAITING_LOG_LINES)),
        })
    }

    /// Queues some whole lines of a child, once there is room for them.
    pub async fn write(&self, lines: Vec<u8>) {
        if lines.is_empty() {
            return;
        }
        if let Ok(room) = self.room_for_children.clone().acquire_owned().await {
            let _ = self.queue.send(Entry::Lines(lines, room));
        }
    }

    pub fn log_writer(&self) -> LogWriter {
        LogWriter(self.clone())
    }

    /// Waits until all that has been queued is written.
    pub async fn flush(&self) {
        let (sender, is_written) = oneshot::channel();
        let _ = self.queue.send(Entry::Flush(sender));
        let _ = is_written.await;
    }
}

/// A writer that never blocks. The log gives it one whole line in each call.
pub struct LogWriter(Sink);

impl Write for LogWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if let Ok(room) = self.0.room_for_log.clone().try_acquire_owned() {
            let _ = self.0.queue.send(Entry::Lines(line.to_vec(), room));
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_entries(mut file: File, entries: mpsc::Receiver<Entry>) {
    for entry in entries {
        match entry {
            Entry::Lines(lines, _room) => write_or_discard(&mut file, &lines),
            Entry::Flush(sender) => {
                let _ = sender.send(());
            }
        }
    }
}

/// Writes all the bytes. If the file is closed or the disk is full, they are lost and work goes on.
fn write_or_discard(file: &mut File, mut bytes: &[u8]) {
    while !bytes.is_empty() {
        match file.write(bytes) {
            Ok(0) => return,
            Ok(length) => bytes = &bytes[length..],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            // Whoever started the wrapper may have made the file non-blocking.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                let _ = poll(&mut [PollFd::new(file, PollFlags::OUT)], None);
            }
            Err(_) => return,
        }
    }
}
