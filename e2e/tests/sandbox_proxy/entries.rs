//! Which pod the Service chose for each connection.
//!
//! A client cannot tell, least of all when its connection is refused. So the node's firewall notes
//! each client's port together with the address that the Service's was changed to.

use std::collections::BTreeSet;

use serde_json::Value;
use shardring_e2e::sandbox;

/// Begins to note the connections to a Service.
pub async fn record(service_ip: &str) {
    let script = format!(
        "add table ip entries
         delete table ip entries
         table ip entries {{
           set seen {{ type ipv4_addr . inet_service; flags dynamic; size 65535; }}
           chain forward {{
             type filter hook forward priority filter;
             ct state new ct original ip daddr {service_ip} add @seen {{ ip daddr . tcp sport }}
           }}
         }}\n"
    );
    sandbox(&["run", "nft", "-f", "-"], &script).await;
}

/// Returns the clients' ports of the connections that were sent to a pod.
pub async fn ports_sent_to(pod_ip: &str) -> BTreeSet<u16> {
    let listing = sandbox(&["run", "nft", "--json", "list set ip entries seen"], "").await;
    let listing: Value = serde_json::from_str(&listing).unwrap();
    let mut ports = BTreeSet::new();
    // The first item of a listing describes nft itself.
    for element in listing["nftables"][1]["set"]["elem"].as_array().unwrap() {
        let (ip, port): (String, u16) = serde_json::from_value(element["concat"].clone()).unwrap();
        if ip == pod_ip {
            ports.insert(port);
        }
    }
    ports
}
