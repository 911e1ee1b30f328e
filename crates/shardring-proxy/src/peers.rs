//! The proxies of the other pods.

use std::{
    collections::{HashMap, HashSet},
    net::{IpAddr, SocketAddr},
    sync::{Arc, Mutex, MutexGuard},
};

use http::HeaderValue;
use shardring_core::Member;

use crate::{headers::FORWARDED_PREFIX, limits::PEER_IDLE, upstream::Upstream};

pub struct Peer {
    pub upstream: Upstream,
    /// The value that marks a request as forwarded to this pod.
    pub marker: HeaderValue,
    /// The pod's IP address, as the assignment writes it.
    address: String,
}

/// The peers that requests have been forwarded to.
pub struct Peers {
    port: u16,
    by_uid: Mutex<HashMap<String, Arc<Peer>>>,
}

impl Peers {
    pub fn new(port: u16) -> Self {
        Self {
            port,
            by_uid: Mutex::default(),
        }
    }

    /// Returns a member's proxy, unless the assignment has no address for it.
    pub fn get(&self, member: &Member) -> Option<Arc<Peer>> {
        let mut by_uid = self.lock();
        if let Some(peer) = by_uid.get(&member.uid)
            && peer.address == member.address
        {
            return Some(peer.clone());
        }
        let ip: IpAddr = member.address.parse().ok()?;
        let peer = Arc::new(Peer {
            upstream: Upstream::new(SocketAddr::new(ip, self.port).to_string(), PEER_IDLE),
            marker: format!("{FORWARDED_PREFIX}{}", member.uid).parse().ok()?,
            address: member.address.clone(),
        });
        by_uid.insert(member.uid.clone(), peer.clone());
        Some(peer)
    }

    /// Forgets the pods that are no longer members, and closes the others' idle connections.
    pub fn tidy(&self, members: &[Member]) {
        let uids: HashSet<&String> = members.iter().map(|member| &member.uid).collect();
        let mut by_uid = self.lock();
        by_uid.retain(|uid, _| uids.contains(uid));
        for peer in by_uid.values() {
            peer.upstream.close_idle_connections();
        }
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<String, Arc<Peer>>> {
        self.by_uid.lock().expect("no holder of the lock panics")
    }
}
