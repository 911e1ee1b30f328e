//! Runs wrk against a proxy, and reads what it prints.

use std::{fs, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::servers::{KEY_HEADER, LOAD_CORE, Server, on_core};

const SECONDS: u32 = 2;

/// The figures of one run.
#[derive(Clone)]
pub struct Sample {
    pub requests_per_cpu_second: f64,
    pub requests_per_second: f64,
    pub p50_millis: f64,
    pub p99_millis: f64,
}

/// Keeps this many connections to the first proxy busy, and counts the processor time of all.
pub async fn apply_load(proxies: &[&Server], connections: usize) -> Sample {
    let mut wrk = on_core(LOAD_CORE, "wrk");
    wrk.args(["--threads=1", "--latency"])
        .arg(format!("--connections={connections}"))
        .arg(format!("--duration={SECONDS}"))
        .arg(format!("--header={KEY_HEADER}: customer-17"))
        .arg(format!("http://127.0.0.1:{}/orders", proxies[0].port));

    let time_before = processor_time(proxies);
    let output = wrk.output().await.unwrap();
    let time_used = processor_time(proxies) - time_before;

    let text = String::from_utf8(output.stdout).unwrap();
    let has_errors = text.contains("Non-2xx") || text.contains("Socket errors");
    assert!(output.status.success() && !has_errors, "{text}");
    let requests: f64 = word_of_line(&text, " requests in ", 0).parse().unwrap();
    Sample {
        requests_per_cpu_second: requests / time_used.as_secs_f64(),
        requests_per_second: word_of_line(&text, "Requests/sec:", 1).parse().unwrap(),
        p50_millis: parse_millis(word_of_line(&text, " 50% ", 1)),
        p99_millis: parse_millis(word_of_line(&text, " 99% ", 1)),
    }
}

/// Opens connections that have each had one request answered, and are kept open.
pub async fn open_idle_connections(proxy: &Server, count: usize) -> Vec<TcpStream> {
    let request = format!("GET / HTTP/1.1\r\nHost: bench\r\n{KEY_HEADER}: customer-17\r\n\r\n");
    let mut connections = Vec::new();
    for _ in 0..count {
        let mut connection = TcpStream::connect(("127.0.0.1", proxy.port)).await.unwrap();
        connection.write_all(request.as_bytes()).await.unwrap();
        let mut response = [0; 1024];
        let length = connection.read(&mut response).await.unwrap();
        assert!(response[..length].starts_with(b"HTTP/1.1 200"));
        connections.push(connection);
    }
    connections
}

/// Returns a word of the first line that has some text.
fn word_of_line<'a>(output: &'a str, text: &str, index: usize) -> &'a str {
    let line = output.lines().find(|line| line.contains(text)).unwrap();
    line.split_whitespace().nth(index).unwrap()
}

fn parse_millis(time: &str) -> f64 {
    let (number, unit) = time.split_at(time.find(char::is_alphabetic).unwrap());
    let millis_in_unit = match unit {
        "us" => 0.001,
        "ms" => 1.0,
        "s" => 1000.0,
        _ => panic!("wrk printed the time {time:?}"),
    };
    number.parse::<f64>().unwrap() * millis_in_unit
}

/// Adds up the time for which all the servers' threads have run, in the kernel too.
fn processor_time(servers: &[&Server]) -> Duration {
    let mut nanoseconds = 0;
    for server in servers {
        let id = server.process.pid().as_raw_pid();
        for thread in fs::read_dir(format!("/proc/{id}/task")).unwrap() {
            let figures = fs::read_to_string(thread.unwrap().path().join("schedstat")).unwrap();
            nanoseconds += figures.split(' ').next().unwrap().parse::<u64>().unwrap();
        }
    }
    Duration::from_nanos(nanoseconds)
}
