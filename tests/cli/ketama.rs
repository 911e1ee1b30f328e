use std::process::Command;

use crate::{Desk, feed, success};

/// Needs uhashring, which `make unit` installs and puts on the path.
#[test]
fn every_key_lands_where_a_ketama_client_puts_it() {
    let desk = Desk::new();
    let keys: String = (0..100_000).map(|number| format!("user:{number}:é\n")).collect();
    for (weights, virtual_nodes) in [(&[1; 8][..], 160), (&[1, 2, 3, 7, 1, 600], 160), (&[3, 1, 1], 100)] {
        let fleet = |port: &str| -> String {
            let nodes =
                weights.iter().enumerate().map(|(host, weight)| format!("10.0.0.{host}{port}={weight}"));
            nodes.collect::<Vec<_>>().join(",")
        };
        desk.spec(&[
            "strategy: Ring",
            "hash: md5",
            &format!("ring: {{tokenName: '{{ip}}:11211', virtualNodes: {virtual_nodes}}}"),
        ]);
        desk.write("table.json", desk.ok(&format!("plan -f ring.yaml --pods {} -o json", fleet(""))));
        let ours = desk.ok_with("lookup --file table.json", &keys);

        let mut client = Command::new("python3");
        client.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/ketama_client.py")).env("PYTHONUTF8", "1");
        client.args([fleet(":11211"), (virtual_nodes / 4).to_string()]);
        let theirs = success(feed(client, keys.as_bytes()));

        assert_eq!((ours.lines().count(), theirs.lines().count()), (100_000, 100_000));
        for (ours, theirs) in ours.lines().zip(theirs.lines()) {
            assert_eq!(ours.split('\t').nth(2), theirs.strip_suffix(":11211"), "{ours}");
        }
    }
}
