//! The children's output passes through in whole lines, and never holds the wrapper up.

use std::fs;

use shardring_e2e::{passing, until};

use crate::support::{LONG_LEASE, OBEDIENT, SHORT_LEASE, Scene, exclusive, immediate};

#[tokio::test]
async fn each_stream_passes_byte_for_byte_up_to_the_last_words() {
    let scene = Scene::with_ring(immediate(1)).await;
    let script = r#"
        trap 'seq 20000; printf "last words"; exit' TERM
        printf 'not \377 UTF-8\n'; echo complaint >&2
        sleep 300 & record; wait"#;
    let launcher = ["sh", "-c", r#"exec "$0" "$@" > stdout"#];
    let wrapper = scene.wrapper_under(&launcher, "a", &[], script).await;
    scene.running(&[("a", 1)]).await;
    assert_eq!(wrapper.logged("complaint").await, "complaint");
    wrapper.stop().await;

    let mut expected = b"not \xff UTF-8\n".to_vec();
    for number in 1..=20000 {
        expected.extend(format!("{number}\n").bytes());
    }
    expected.extend(b"last words\n");
    assert!(fs::read(scene.path("stdout")).unwrap() == expected);
}

#[tokio::test]
async fn long_lines_of_many_processes_stay_whole_when_both_streams_are_one_pipe() {
    const LINES_OF_EACH_SHARD: usize = 20;
    const LINE_LENGTH: usize = 200_000;

    let scene = Scene::with_ring(immediate(4)).await;
    let script = format!(
        "lines() {{
            for line in $(seq $(({LINES_OF_EACH_SHARD} / 2))); do
                head -c {LINE_LENGTH} /dev/zero | tr '\\0' {{shard}}; echo
            done
        }}
        lines & lines >&2; exec sleep 300"
    );
    let launcher = ["sh", "-c", r#"exec "$0" "$@" 2>&1"#];
    let flags = ["--prefix-output"];
    let wrapper = scene.wrapper_under(&launcher, "a", &flags, &script).await;

    let mut lines = Vec::new();
    until("all the lines", async || {
        lines = wrapper.log();
        lines.retain(|line| !line.contains(" INFO ") && !line.contains(" WARN "));
        passing(lines.len(), |count| *count >= 4 * LINES_OF_EACH_SHARD)
    })
    .await;
    for shard in 0..4 {
        let expected = format!("[shard {shard}] {}", shard.to_string().repeat(LINE_LENGTH));
        let count = lines.iter().filter(|line| **line == expected).count();
        assert_eq!(count, LINES_OF_EACH_SHARD);
    }
}

#[tokio::test]
async fn output_that_nobody_reads_stalls_no_renewal_release_or_exit() {
    let scene = Scene::with_ring(exclusive(2, SHORT_LEASE)).await;
    let never_read = r#"mkfifo fifo; exec "$0" "$@" 1<> fifo 2>&1"#;
    let launcher = ["sh", "-c", never_read];
    let script = "yes & record; wait";
    let a = scene.wrapper_under(&launcher, "a", &[], script).await;
    scene.running(&[("a", 2)]).await;

    let count_writes = || {
        a.relay
            .calls()
            .iter()
            .filter(|call| call.is_write())
            .count()
    };
    let writes_before = count_writes();
    until("two renewals", async || {
        passing(count_writes(), |writes| *writes >= writes_before + 2)
    })
    .await;

    let _b = scene.wrapper("b", &[], OBEDIENT).await;
    scene.running(&[("a", 1), ("b", 1)]).await;
    a.stop().await;
    scene.assert_no_overlap();
}

#[tokio::test]
async fn a_closed_output_harms_neither_the_wrapper_nor_its_children() {
    let scene = Scene::with_ring(exclusive(1, LONG_LEASE)).await;
    let closed = r#"mkfifo fifo; true < fifo & exec > fifo 2>&1; wait; exec "$0" "$@""#;
    let launcher = ["sh", "-c", closed];
    let script = "seq 200000 && record; exec sleep 300";
    let wrapper = scene.wrapper_under(&launcher, "a", &[], script).await;
    scene.running(&[("a", 1)]).await;
    wrapper.stop().await;
}
