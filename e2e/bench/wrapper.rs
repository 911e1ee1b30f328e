//! What `shardring run` costs: the time from a child's exit until its shard's next process runs,
//! and the memory of the wrapper and its watchdog.

use std::{collections::BTreeMap, fs, process::Stdio, time::Duration};

use serde_json::json;
use shardring_e2e::{World, built, kubeconfig};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    sync::mpsc,
    time::{sleep, timeout},
};

use crate::support::{baseline::Baseline, operator::start_operator, timing::median_millis};

/// The last pod is the one that comes and goes.
const PODS: [&str; 5] = ["a", "b", "c", "d", "e"];
const LAST: usize = PODS.len() - 1;

const CYCLES: usize = 8;
/// The pause before each move and each baseline. Moves that followed each other at once would count
/// as a burst, in which the operator spaces its assignments out on purpose.
const PAUSE: Duration = Duration::from_secs(1);
const CHILDREN_FOR_MEMORY: usize = 64;
const EVENT_TIMEOUT: Duration = Duration::from_secs(60);

/// A child prints the time when it starts and when it exits, and starts no other process. It waits
/// by reading from a pipe to which nothing is written.
const CHILD_SCRIPT: &str = r#"
    trap 'echo "exit {shard} $EPOCHREALTIME"; exit' TERM
    echo "start {shard} $EPOCHREALTIME"
    read <> fifo"#;

pub async fn run() {
    measure_moves(1).await;
    measure_moves(12).await;
    measure_memory().await;
}

/// Prints the median time for which a shard has no process, when this many shards move together.
async fn measure_moves(shards_of_each_pod: usize) {
    let world = World::new().await;
    let _operator = start_operator(&world);
    let mut wrappers = Wrappers::start(&world, &PODS, shards_of_each_pod * PODS.len()).await;
    let assignment = world.settled("r", &PODS).await;
    let mut baseline = Baseline::with_own_pod(&world, assignment.encode().len()).await;
    wrappers.wait_until_all_run().await;

    let mut baselines = Vec::new();
    let mut gaps = Vec::new();
    for _ in 0..CYCLES {
        for (is_ready, members) in [(false, &PODS[..LAST]), (true, &PODS[..])] {
            sleep(PAUSE).await;
            world.set_ready(PODS[LAST], is_ready).await;
            gaps.extend(wrappers.next_gaps(shards_of_each_pod).await);
            world.settled("r", members).await;
            sleep(PAUSE).await;
            baselines.push(baseline.measure(&world).await);
        }
    }

    let baseline = median_millis(baselines);
    let gap = median_millis(gaps);
    println!(
        "from exit to start, {shards_of_each_pod:2} at once {gap:6.1} ms {:5.2} x baseline of \
         {baseline:.1} ms",
        gap / baseline
    );
}

/// Prints the memory of one wrapper and its watchdog.
///
/// The two share the program's code. Adding their resident sizes (RSS) counts that twice, and
/// adding their proportional sizes (PSS) counts it once.
async fn measure_memory() {
    let world = World::new().await;
    let operator = start_operator(&world);
    let mut wrappers = Wrappers::start(&world, &PODS[..1], CHILDREN_FOR_MEMORY).await;
    wrappers.wait_until_all_run().await;
    // The operator is the same program, and so would take a part of the code's proportional size.
    operator.kill().await;

    let wrapper = wrappers.processes[0].id().unwrap();
    let watchdog = watchdog_of(wrapper);
    for kind in ["Rss", "Pss"] {
        let of_wrapper = mebibytes(wrapper, kind);
        let of_watchdog = mebibytes(watchdog, kind);
        println!(
            "{} with {CHILDREN_FOR_MEMORY} children {:5.1} MiB: the wrapper {of_wrapper:.1}, \
             its watchdog {of_watchdog:.1}",
            kind.to_uppercase(),
            of_wrapper + of_watchdog
        );
    }
}

/// The wrappers of an Exclusive ring named `r`, and what their children have printed.
struct Wrappers {
    processes: Vec<Child>,
    lines: mpsc::UnboundedReceiver<String>,
    shard_count: usize,
    /// How many starts and exits have been read.
    starts: usize,
    exits: usize,
    _folder: TempDir,
}

impl Wrappers {
    async fn start(world: &World, pods: &[&str], shard_count: usize) -> Self {
        let folder = TempDir::new().unwrap();
        let mut make_fifo = Command::new("mkfifo");
        make_fifo.arg(folder.path().join("fifo"));
        assert!(make_fifo.status().await.unwrap().success());

        let (sender, lines) = mpsc::unbounded_channel();
        let mut processes = Vec::new();
        for pod in pods {
            let mut command = wrapper_command(world, pod).await;
            let mut process = command.current_dir(folder.path()).spawn().unwrap();
            let mut output = BufReader::new(process.stdout.take().unwrap()).lines();
            let sender = sender.clone();
            tokio::spawn(async move {
                while let Ok(Some(line)) = output.next_line().await {
                    let _ = sender.send(line);
                }
            });
            processes.push(process);
        }

        let spec = json!({
            "shards": shard_count,
            "handoff": {"mode": "Exclusive", "leaseSeconds": 5},
            "membership": {"flapDelaySeconds": 0},
        });
        world.ring("r", spec).await;
        Self {
            processes,
            lines,
            shard_count,
            starts: 0,
            exits: 0,
            _folder: folder,
        }
    }

    /// Reads all that has been printed, and then waits until every shard has a process.
    async fn wait_until_all_run(&mut self) {
        while !self.lines.is_empty() || self.starts != self.exits + self.shard_count {
            self.next_event().await;
        }
    }

    /// Waits for this many shards to move, and returns how long each of them had no process.
    async fn next_gaps(&mut self, moves: usize) -> Vec<Duration> {
        let mut exits = BTreeMap::new();
        let mut starts = BTreeMap::new();
        while exits.len() < moves || starts.len() < moves {
            let event = self.next_event().await;
            let times = if event.is_start {
                &mut starts
            } else {
                &mut exits
            };
            times.insert(event.shard, event.time);
        }
        let gaps = exits.iter().map(|(shard, exit)| starts[shard] - *exit);
        gaps.collect()
    }

    async fn next_event(&mut self) -> Event {
        let line = timeout(EVENT_TIMEOUT, self.lines.recv()).await;
        let event = Event::parse(&line.expect("a child starts or exits").unwrap());
        if event.is_start {
            self.starts += 1;
        } else {
            self.exits += 1;
        }
        event
    }
}

/// One line of [`CHILD_SCRIPT`].
struct Event {
    is_start: bool,
    shard: u32,
    time: Duration,
}

impl Event {
    fn parse(line: &str) -> Self {
        let fields: Vec<&str> = line.split(' ').collect();
        Self {
            is_start: fields[0] == "start",
            shard: fields[1].parse().unwrap(),
            time: Duration::from_secs_f64(fields[2].parse().unwrap()),
        }
    }
}

/// Prepares a wrapper that has no relay and logs only errors, because either would add to the
/// times.
async fn wrapper_command(world: &World, pod: &str) -> Command {
    let identity = world.identity(pod).await;
    let mut command = Command::new(built("shardring"));
    command
        .args(["run", "--ring=r", "--log-level=error"])
        .args(["--kubeconfig", &kubeconfig()])
        .args(["--", "bash", "-c", CHILD_SCRIPT])
        // Other locales write the time with a decimal comma.
        .env("LC_ALL", "C")
        .env("POD_NAME", pod)
        .env("POD_NAMESPACE", identity.namespace)
        .env("POD_UID", identity.uid)
        .stdout(Stdio::piped())
        .kill_on_drop(true);
    command
}

fn watchdog_of(wrapper: u32) -> u32 {
    let mut search = std::process::Command::new("pgrep");
    search.args(["--parent", &wrapper.to_string(), "-f", "internal-watchdog"]);
    let found = String::from_utf8(search.output().unwrap().stdout).unwrap();
    found.trim().parse().unwrap()
}

/// Returns one kind of a process's memory, from a line such as `Pss:   16384 kB`.
fn mebibytes(process: u32, kind: &str) -> f64 {
    let sizes = fs::read_to_string(format!("/proc/{process}/smaps_rollup")).unwrap();
    let prefix = format!("{kind}:");
    let size = sizes.lines().find_map(|line| line.strip_prefix(&prefix));
    let kibibytes: f64 = size.unwrap().trim_end_matches("kB").trim().parse().unwrap();
    kibibytes / 1024.0
}
