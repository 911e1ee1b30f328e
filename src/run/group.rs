//! One shard's process group, from its start until all of it has gone.

use std::{ffi::OsString, fs, io, process::ExitStatus, time::Duration};

use anyhow::Context;
use rustix::{
    io::Errno,
    process::{Pid, Signal, kill_process, kill_process_group, test_kill_process_group},
};
use tokio::{
    process::Child,
    time::{sleep, timeout},
};

use super::{
    gate, helper, output::ChildOutput, placeholders::Placeholders, signals::SignalsToPassOn,
    watchdog::Watchdog,
};

/// No event says that a group is empty, so one that outlasts its leader is polled.
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// If a group outlasts SIGKILL by this long, the wrapper looks at what is left of it.
const KILL_TIMEOUT: Duration = Duration::from_secs(1);

/// A running process group, which the watchdog knows. Dropping this kills what is left of it.
pub struct Group {
    /// The group's ID, which is also its leader's. The system does not reuse it while the group has
    /// any member, even a zombie.
    id: Pid,
    leader: Child,
    watchdog: Watchdog,
    has_gone: bool,
}

impl Group {
    /// Starts a command as the leader of a new group.
    pub fn start(
        command: &[OsString],
        placeholders: &Placeholders,
        output: ChildOutput,
        watchdog: &Watchdog,
    ) -> anyhow::Result<Self> {
        let (mut gate_command, gate_pipe) = helper::command(gate::HELPER_NAME)?;
        let leader = gate_command
            .args(command.iter().map(|word| placeholders.replace_in(word)))
            .envs(placeholders.variables())
            .stdout(output.stdout)
            .stderr(output.stderr)
            .spawn()?;
        let id = leader.id().and_then(|id| Pid::from_raw(id as i32));
        let group = Self {
            id: id.context("it has no process ID")?,
            leader,
            watchdog: watchdog.clone(),
            has_gone: false,
        };
        watchdog.add(group.id)?;
        gate::open(gate_pipe)?;
        Ok(group)
    }

    pub fn id(&self) -> i32 {
        self.id.as_raw_pid()
    }

    /// Waits for the command's own process to exit, and passes signals on to it meanwhile. Others in
    /// its group may still run afterwards.
    pub async fn leader_exit(&mut self, mut signals: SignalsToPassOn) -> io::Result<ExitStatus> {
        loop {
            tokio::select! {
                status = self.leader.wait() => return status,
                signal = signals.next() => {
                    let _ = kill_process(self.id, signal);
                }
            }
        }
    }

    /// Sends SIGTERM, and SIGKILL after the timeout, and returns when the whole group has gone. The
    /// watchdog sends SIGKILL sooner if the Lease runs out.
    pub async fn stop(mut self, stop_timeout: Duration) {
        self.signal(Signal::TERM);
        // A stopped process does not act on SIGTERM until it is continued.
        self.signal(Signal::CONT);
        if timeout(stop_timeout, self.wait_until_empty())
            .await
            .is_err()
        {
            tracing::warn!("killing the process group, which has outlasted --stop-timeout");
            self.kill().await;
        }
        self.has_gone = true;
    }

    async fn kill(&mut self) {
        let mut has_warned = false;
        loop {
            self.signal(Signal::KILL);
            if timeout(KILL_TIMEOUT, self.wait_until_empty()).await.is_ok() {
                return;
            }
            if has_only_zombies(self.id) {
                return;
            }
            if !has_warned {
                tracing::warn!(
                    "keeping the shard, because its process group has outlasted SIGKILL"
                );
                has_warned = true;
            }
        }
    }

    async fn wait_until_empty(&mut self) {
        let _ = self.leader.wait().await;
        while test_kill_process_group(self.id) != Err(Errno::SRCH) {
            sleep(POLL_INTERVAL).await;
        }
    }

    /// Signals the whole group. A failure means that it is empty or may not be signalled, and
    /// waiting for it to be empty is right in both cases.
    fn signal(&self, signal: Signal) {
        let _ = kill_process_group(self.id, signal);
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        if !self.has_gone {
            self.signal(Signal::KILL);
        }
        self.watchdog.remove(self.id);
    }
}

/// Whether `/proc` shows members of a group, and all of them are dead.
///
/// A zombie stays in the group for ever if its parent has left the group and does not reap it.
fn has_only_zombies(group: Pid) -> bool {
    let Ok(entries) = fs::read_dir("/proc") else {
        return false;
    };
    let mut has_zombie = false;
    for entry in entries.flatten() {
        let Ok(stat) = fs::read(entry.path().join("stat")) else {
            continue;
        };
        if let Some(process) = ProcessStat::parse(&String::from_utf8_lossy(&stat))
            && process.group == group.as_raw_pid()
        {
            if !process.is_dead {
                return false;
            }
            has_zombie = true;
        }
    }
    has_zombie
}

/// What `/proc/PID/stat` says of a process.
struct ProcessStat {
    group: i32,
    is_dead: bool,
}

impl ProcessStat {
    fn parse(stat: &str) -> Option<Self> {
        // The fields are counted from the end of the process's name, which can have any characters.
        const STATE: usize = 0;
        const GROUP: usize = 2;
        const THREAD_COUNT: usize = 17;

        let (_, after_name) = stat.rsplit_once(") ")?;
        let fields: Vec<&str> = after_name.split(' ').collect();
        Some(Self {
            group: fields.get(GROUP)?.parse().ok()?,
            // A process also shows as a zombie if only its first thread has ended.
            is_dead: *fields.get(STATE)? == "Z" && *fields.get(THREAD_COUNT)? == "1",
        })
    }
}
