//! The clients' examples, built or installed as a user would do it.

use serde_json::json;
use shardring_core::{Assignment, RangeSet};
use shardring_e2e::{Process, World, passing, project, run, until};
use shardring_kube::names;
use tempfile::TempDir;
use tokio::process::Command;

use super::{go::build_go_program, python::python_program};

/// Returns the ranges that an example has logged as acquired, and not since as released.
fn ranges_owned_by_log(example: &Process) -> RangeSet {
    let mut owned = RangeSet::default();
    for line in example.log() {
        let words: Vec<_> = line.split(' ').collect();
        match words[..] {
            [.., "acquired", range, _epoch] => owned.insert(range.parse().unwrap()),
            [.., "released", range, _epoch] => owned.remove(range.parse().unwrap()),
            _ => {}
        }
    }
    owned
}

/// Waits until the example's log adds up to the ranges of pod `a`, the assignment's first member.
async fn wait_for_log_to_agree(example: &Process, assignment: &Assignment) {
    let expected: RangeSet = assignment.members[0].ranges.owns.keys().copied().collect();
    until("the example's log to agree", async || {
        passing(ranges_owned_by_log(example), |owned| *owned == expected)
    })
    .await;
}

/// Runs an example in pod `a`, through a move, a stalled agent and a clean stop.
async fn assert_follows_the_real_agent(mut command: Command) {
    let world = World::new().await;
    let _operator = world.operator().await;
    world.exclusive_ring("r", 6).await;
    let agent = world.agent("r", "a", &[]).await;
    command.env("SHARDRING_AGENT", &agent.address);
    let example = Process::start("example", &mut command);
    wait_for_log_to_agree(&example, &world.settled("r", &["a"]).await).await;

    let b = world.worker("r", "b", ()).await;
    wait_for_log_to_agree(&example, &world.settled("r", &["a", "b"]).await).await;

    // When its agent stops answering, the example must stop by itself before b takes over.
    agent.process.set_paused(true);
    b.worker
        .view_when(|view| view.lookup().unwrap().table().members.len() == 1)
        .await;
    assert!(ranges_owned_by_log(&example).is_empty());
    agent.process.set_paused(false);
    wait_for_log_to_agree(&example, &world.settled("r", &["a", "b"]).await).await;

    // An example that stops cleanly has given up its Lease by the time that it exits.
    assert!(example.stop().await.success());
    let lease = names::lease("r", &world.identity("a").await.uid);
    let get_holder =
        format!("get lease {lease} --ignore-not-found -o jsonpath={{.spec.holderIdentity}}");
    assert_eq!(world.kubectl(&get_holder).await, "");
    world.settled("r", &["b"]).await;
}

/// Installs the Python package in `source` into the folder `target`, with no use of the network.
async fn pip_install(source: &str, target: &str) {
    let mut args = vec!["-m", "pip", "install"];
    args.extend(["--no-index", "--no-deps", "--no-build-isolation"]);
    args.extend(["--target", target, source]);
    run("python", &args, "").await.ok();
}

#[tokio::test]
async fn the_go_example_follows_the_real_agent() {
    let folder = TempDir::new().unwrap();
    let command = build_go_program("clients/go/example/main.go", &folder).await;

    assert_follows_the_real_agent(command).await;
}

#[tokio::test]
async fn the_python_example_follows_the_real_agent() {
    let folder = TempDir::new().unwrap();
    let root = folder.path().display();
    let source = format!("{root}/source");
    let site = format!("{root}/site");
    let example = format!("{root}/example.py");
    // pip builds where the sources are, so it gets a copy of them.
    run("cp", &["-r", &project("clients/python"), &source], "")
        .await
        .ok();
    pip_install(&source, &site).await;
    assert!(folder.path().join("site/shardring/py.typed").exists());
    // Beside the sources, the example would import them and not the installed package.
    std::fs::rename(format!("{source}/example.py"), &example).unwrap();
    let mut command = Command::new("python");
    command.arg(example).env("PYTHONPATH", site);

    assert_follows_the_real_agent(command).await;
}

#[tokio::test]
async fn the_examples_with_one_function_share_a_ring() {
    let folder = TempDir::new().unwrap();
    let commands = [
        build_go_program("clients/go/example/shards/main.go", &folder).await,
        python_program("clients/python/example_threads.py"),
        python_program("clients/python/example_asyncio.py"),
    ];
    let world = World::new().await;
    let _operator = world.operator().await;
    world.ring("r", json!({"shards": 3})).await;
    let pods = ["a", "b", "c"];
    world.add_pods(&pods).await;
    let assignment = world.settled("r", &pods).await;

    for (mut command, member) in commands.into_iter().zip(&assignment.members) {
        let agent = world.agent("r", &member.name, &[]).await;
        command.env("SHARDRING_AGENT", &agent.address);
        let example = Process::start("example", &mut command);
        let owned = member.ranges.owned_shards(assignment.shards.unwrap());
        let (number, epoch) = owned.first_key_value().unwrap();
        let expected = format!("working on shard {number} of 3, epoch {epoch}");
        example.logged(&expected).await;
        assert!(example.stop().await.success());
    }
}
