//! What `shardring agent` checks before it needs a cluster.

use crate::harness::TestDir;

const AGENT: &str = "agent --ring=r --listen=127.0.0.1:0";
const PROXY: &str = "--proxy-listen=127.0.0.1:0 --key=header:X-Tenant";
const TO: &str = "--proxy-to=127.0.0.1:8081";

#[test]
fn good_flags_get_as_far_as_the_pod_or_the_cluster() {
    let dir = TestDir::new();
    dir.assert_refused(AGENT, "POD_NAME");
    dir.assert_refused(&format!("{AGENT} --require-exclusive"), "POD_NAME");
    dir.assert_refused(&format!("{AGENT} {PROXY} {TO}"), "POD_NAME");
    dir.assert_refused(&format!("{AGENT} --route-only"), "kubeconfig");
    dir.assert_refused(&format!("{AGENT} --route-only {PROXY}"), "kubeconfig");
}

#[test]
fn a_flag_of_the_proxy_needs_proxy_listen() {
    let dir = TestDir::new();
    for flag in [
        TO,
        "--key=query:id",
        "--peer-port=8080",
        "--local-path=/healthz",
        "--stream-path=/poll",
        "--proxy-protocol=http2",
        "--wait-for-acquire",
        "--wait-timeout=1",
        "--stream-grace=1",
        "--cancel-grace=1",
        "--quiet-time=1",
        "--max-connections=1",
        "--max-requests=1",
        "--max-waiting=1",
        "--max-buffered-mib=1",
    ] {
        let message = "\n  --proxy-listen <ADDR>\n";
        dir.assert_refused(&format!("{AGENT} {flag}"), message);
    }
}

#[test]
fn a_proxy_needs_a_key_and_an_application() {
    let dir = TestDir::new();
    let without_key = format!("{AGENT} --proxy-listen=127.0.0.1:0 {TO}");
    dir.assert_refused(&without_key, "not provided:\n  --key");
    let without_application = format!("{AGENT} {PROXY}");
    dir.assert_refused(&without_application, "--proxy-to, or use --route-only");
}

#[test]
fn a_gateway_refuses_the_flags_about_an_application() {
    let dir = TestDir::new();
    for flag in [
        TO,
        "--local-path=/healthz",
        "--proxy-protocol=http2",
        "--wait-for-acquire",
    ] {
        let arguments = format!("{AGENT} {PROXY} --route-only {flag}");
        dir.assert_refused(&arguments, "'--route-only' cannot be used with");
    }
}

#[test]
fn a_bad_value_is_refused_with_what_is_expected() {
    let dir = TestDir::new();
    for address in ["8081", "http://127.0.0.1:8081", "127.0.0.1:0", "127.0.0.1:"] {
        let arguments = format!("{AGENT} {PROXY} --proxy-to={address}");
        dir.assert_refused(&arguments, "a host and a port with no scheme");
    }
    for (flag, message) in [
        ("--key=X-Tenant", "header:NAME"),
        ("--key=body:id", "header:NAME"),
        ("--key=header:", "'--key <WHERE>'"),
        ("--key=path:/rooms", "{key}"),
        ("--local-path=healthz", "'--local-path <PATTERN>'"),
        ("--peer-port=0", "'--peer-port <PORT>'"),
        ("--proxy-protocol=http3", "http1, http2"),
        ("--wait-timeout=30s", "a number of seconds"),
        ("--quiet-time=-1", "a number of seconds"),
        ("--max-connections=0", "'--max-connections <N>'"),
    ] {
        dir.assert_refused(&format!("{AGENT} {PROXY} {TO} {flag}"), message);
    }
    let arguments = format!("{AGENT} --proxy-listen=8080 --key=query:id {TO}");
    dir.assert_refused(&arguments, "cannot listen on \"8080\"");
}

#[test]
fn the_proxy_does_not_pass_requests_to_itself_or_to_the_agent() {
    let dir = TestDir::new();
    // This keeps the port from other tests. The agent uses it at another loopback address.
    let reserved = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("127.0.0.2:{}", reserved.local_addr().unwrap().port());

    let to_itself = format!("{AGENT} --key=query:id --proxy-listen={address} --proxy-to={address}");
    dir.assert_refused(&to_itself, "the proxy's own address");
    let to_agent = format!("agent --ring=r --listen={address} {PROXY} --proxy-to={address}");
    dir.assert_refused(&to_agent, "the agent's own --listen address");
}
