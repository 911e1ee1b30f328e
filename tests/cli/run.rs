//! `shardring install`, what `shardring run` checks before it needs a cluster, and the wrapper's
//! two helper processes by themselves.

use std::{
    fs,
    io::Write,
    os::unix::{
        fs::PermissionsExt,
        process::{CommandExt, ExitStatusExt},
    },
    process::{Child, Command},
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process};
use shardring_worker::now;

use crate::harness::{TestDir, run_to_end, spawn_with_pipes, stdout_of_success};

#[test]
fn install_copies_the_program_to_a_file_or_into_a_folder() {
    let dir = TestDir::new();
    fs::create_dir(dir.path().join("bin")).unwrap();
    dir.write("old", "an earlier copy");

    for (destination, copy) in [("bin", "bin/shardring"), ("new", "new"), ("old", "old")] {
        dir.run(&format!("install {destination}"));
        let copy = dir.path().join(copy);
        assert_eq!(
            copy.metadata().unwrap().permissions().mode() & 0o7777,
            0o755
        );

        // The copy replaces its own file while it runs.
        let mut install_again = Command::new(&copy);
        install_again.arg("install").arg(&copy);
        stdout_of_success(run_to_end(install_again, b""));
    }
    assert_eq!(fs::read_dir(dir.path().join("bin")).unwrap().count(), 1);
}

#[test]
fn install_names_a_destination_that_it_cannot_write() {
    let dir = TestDir::new();
    dir.assert_refused("install missing/", "cannot install to \"missing/\"");
    dir.assert_refused("install missing/shardring", "No such file or directory");
    fs::create_dir(dir.path().join("shardring")).unwrap();
    dir.assert_refused("install .", "something other than a file");
    // The folder has only the ring and that folder, so no part of a copy was left behind.
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 2);
}

#[test]
fn run_refuses_bad_flags_and_a_command_that_cannot_run() {
    let dir = TestDir::new();
    for (arguments, message) in [
        ("--", "<COMMAND>"),
        ("--stop-timeout=-1 -- sh", "a number of seconds"),
        ("--stop-timeout=10s -- sh", "a number of seconds"),
        ("--start-interval=nan -- sh", "a number of seconds"),
        ("--max-processes=0 -- sh", "--max-processes"),
        ("--base-port=65536 -- sh", "--base-port"),
        ("-- no-such-program", "no such program in $PATH"),
        ("-- ./missing", "No such file or directory"),
        ("-- ./ring.yaml", "not an executable file"),
        ("-- /bin", "not an executable file"),
        // These two commands pass, and the next check fails.
        ("-- sh", "POD_NAME is not set"),
        ("-- ./program-{shard}", "POD_NAME is not set"),
    ] {
        dir.assert_refused(&format!("run --ring=r {arguments}"), message);
    }
}

#[test]
fn a_gate_runs_its_command_only_once_it_is_opened() {
    let dir = TestDir::new();
    assert_eq!(dir.try_run("internal-gate echo ran", "").stdout, b"");
    assert_eq!(dir.run_with_input("internal-gate echo ran", "\n"), "ran\n");

    let output = dir.try_run("internal-gate ./missing", "\n");
    assert_eq!(output.status.code(), Some(127));
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot run \"./missing\""));
}

/// Starts a process group that ends by itself only if a test fails.
fn start_group() -> Child {
    let mut command = Command::new("sleep");
    command.arg("60").process_group(0).spawn().unwrap()
}

fn start_watchdog(dir: &TestDir) -> Child {
    spawn_with_pipes(dir.command("internal-watchdog"))
}

fn tell(watchdog: &mut Child, message: String) {
    writeln!(watchdog.stdin.as_mut().unwrap(), "{message}").unwrap();
}

#[track_caller]
fn assert_ends_by(mut group: Child, signal: Signal) {
    assert_eq!(group.wait().unwrap().signal(), Some(signal.as_raw()));
}

#[test]
fn a_watchdog_kills_at_the_deadline_and_after_it_and_survives_stop_signals() {
    let dir = TestDir::new();
    let mut watchdog = start_watchdog(&dir);
    let deadline = now() + Duration::from_millis(300);
    let group = start_group();
    tell(&mut watchdog, format!("deadline {}", deadline.as_micros()));
    tell(&mut watchdog, format!("add {}", group.id()));
    assert_ends_by(group, Signal::KILL);
    assert!(now() >= deadline - Duration::from_micros(1));

    for signal in [Signal::TERM, Signal::INT, Signal::HUP] {
        kill_process(Pid::from_child(&watchdog), signal).unwrap();
    }
    let late_group = start_group();
    tell(&mut watchdog, format!("add {}", late_group.id()));
    assert_ends_by(late_group, Signal::KILL);
    assert!(watchdog.wait().unwrap().success());
}

#[test]
fn a_watchdog_reads_all_that_is_waiting_and_kills_the_rest_when_its_input_ends() {
    let dir = TestDir::new();
    let mut watchdog = start_watchdog(&dir);
    let listed = start_group();
    let removed = start_group();
    // The first deadline has passed, but a later one is already in the pipe.
    let messages = [
        "deadline 1".to_owned(),
        format!("add {}", listed.id()),
        format!("add {}", removed.id()),
        format!("deadline {}", u64::MAX),
        format!("remove {}", removed.id()),
    ];
    tell(&mut watchdog, messages.join("\n"));
    // Waiting closes the watchdog's input.
    assert!(watchdog.wait().unwrap().success());

    assert_ends_by(listed, Signal::KILL);
    kill_process(Pid::from_child(&removed), Signal::TERM).unwrap();
    assert_ends_by(removed, Signal::TERM);
}
