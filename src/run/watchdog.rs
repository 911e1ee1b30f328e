//! Kills every process group at the Lease's deadline, or when the wrapper dies.
//!
//! A wrapper that is stopped or killed sends no signal, so this takes a second process. The wrapper
//! and that process each have a list of the groups with the deadline, and each kills by its own
//! list. So either is enough.
//!
//! - `kill_list`: the list, and the messages that change it.
//! - `process`: the watchdog's process.
//! - This file: the wrapper's side, which sends the messages and replaces a watchdog that has
//!   failed.

mod kill_list;
mod process;

use std::{
    io::{self, PipeWriter, Write},
    process::Stdio,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use anyhow::{Context, ensure};
use rustix::process::Pid;
use shardring_worker::now;
use tokio::{
    process::Child,
    signal::unix::{Signal, SignalKind, signal},
    sync::Notify,
    time::{sleep, timeout},
};

use self::kill_list::{KillList, Message};
pub use self::process::{HELPER_NAME, main};
use super::helper;

/// The pause after replacing a watchdog, in case the new one dies as soon as it starts.
const PAUSE_AFTER_REPLACING: Duration = Duration::from_millis(20);

/// The wrapper's handle on its watchdog. Clones refer to the same one.
#[derive(Clone)]
pub struct Watchdog {
    state: Arc<Mutex<State>>,
    deadline_changed: Arc<Notify>,
}

struct State {
    list: KillList,
    process: WatchdogProcess,
}

struct WatchdogProcess {
    child: Child,
    pipe: PipeWriter,
    /// Whether a message could not be sent, so that the process's list is wrong.
    has_missed_a_message: bool,
}

impl Watchdog {
    /// Starts the watchdog's process, and the task that looks after it.
    pub fn start() -> io::Result<Self> {
        let child_ended = signal(SignalKind::child())?;
        let list = KillList::default();
        let process = WatchdogProcess::start(&list)?;
        let watchdog = Self {
            state: Arc::new(Mutex::new(State { list, process })),
            deadline_changed: Arc::default(),
        };
        tokio::spawn(watchdog.clone().supervise(child_ended));
        Ok(watchdog)
    }

    /// Sets the time at which every group is killed, on the clock of [`now`].
    pub fn set_deadline(&self, deadline: Duration) {
        self.lock().send(Message::Deadline(deadline));
        self.deadline_changed.notify_waiters();
    }

    /// Waits until the deadline is in the future. A shard can be granted just before the watchdog
    /// is told of the holding that it was granted to.
    pub async fn wait_for_holding(&self) {
        loop {
            let changed = self.deadline_changed.notified();
            if !self.lock().list.has_expired(now()) {
                return;
            }
            changed.await;
        }
    }

    /// Puts a group on the list. If this succeeds, the group will be killed in time whatever then
    /// happens to the wrapper.
    pub fn add(&self, group: Pid) -> anyhow::Result<()> {
        let mut state = self.lock();
        state.send(Message::Add(group));
        if state.process.has_failed() {
            state
                .replace_process()
                .context("cannot replace the watchdog")?;
            ensure!(!state.process.has_failed(), "the watchdog keeps failing");
        }
        // The clock is read after the message was sent, since the wrapper may have been stopped for
        // a long time just before.
        ensure!(!state.list.has_expired(now()), "the Lease has run out");
        Ok(())
    }

    /// Takes a group off the list, because its ID may be given to another.
    pub fn remove(&self, group: Pid) {
        self.lock().send(Message::Remove(group));
    }

    /// Kills by the wrapper's own list, and replaces a watchdog that has failed.
    async fn supervise(self, mut child_ended: Signal) {
        let mut was_replaced = true;
        loop {
            let pause = self.lock().list.time_to_next_check(now());
            let _ = timeout(pause, child_ended.recv()).await;
            self.lock().list.kill_if_expired(now());

            if !self.lock().process.has_failed() {
                continue;
            }
            let result = self.lock().replace_process();
            if let Err(error) = &result
                && was_replaced
            {
                tracing::error!("cannot replace the watchdog, and will keep trying: {error}");
            }
            was_replaced = result.is_ok();
            sleep(PAUSE_AFTER_REPLACING).await;
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("no holder of the lock panics")
    }
}

impl State {
    fn send(&mut self, message: Message) {
        self.list.apply(message);
        self.process.send(message);
    }

    fn replace_process(&mut self) -> io::Result<()> {
        let replacement = WatchdogProcess::start(&self.list)?;
        // The old process must be killed before its pipe is closed, or it would kill every group.
        let _ = self.process.child.start_kill();
        self.process = replacement;
        tracing::warn!("replaced the watchdog, which had died or stopped reading");
        Ok(())
    }
}

impl WatchdogProcess {
    /// Starts a process, and sends it the whole list.
    fn start(list: &KillList) -> io::Result<Self> {
        let (mut command, pipe) = helper::command(HELPER_NAME)?;
        // The pipe of a stopped watchdog fills up, and that must not block the wrapper.
        rustix::io::ioctl_fionbio(&pipe, true)?;
        // A watchdog that wrote anything could be blocked by whoever reads it.
        command.stdout(Stdio::null()).stderr(Stdio::null());

        let mut process = Self {
            child: command.spawn()?,
            pipe,
            has_missed_a_message: false,
        };
        for message in list.as_messages() {
            process.send(message);
        }
        Ok(process)
    }

    fn send(&mut self, message: Message) {
        // A pipe takes so short a write either whole or not at all.
        if self.pipe.write_all(message.encode().as_bytes()).is_err() {
            self.has_missed_a_message = true;
        }
    }

    fn has_failed(&mut self) -> bool {
        let is_running = matches!(self.child.try_wait(), Ok(None));
        self.has_missed_a_message || !is_running
    }
}
