//! Mixed requests, while pods join and leave.

use std::{
    collections::{HashMap, HashSet},
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use fastrand::Rng;
use tokio::{task::JoinSet, time::sleep};

use crate::support::*;

const SEED: u64 = 1;
const PODS: [&str; 4] = ["a", "b", "c", "d"];
const CLIENTS: u64 = 12;
const CHANGES: usize = 25;
const REQUESTS_BETWEEN_CHANGES: usize = 40;

/// What all the applications have done.
#[derive(Default)]
struct Ledger {
    served: HashSet<String>,
    /// For each key, the pod that had it last, and how many of its handlers are running.
    working: HashMap<String, (&'static str, usize)>,
    moves: usize,
    faults: Vec<String>,
    is_over: bool,
}

type SharedLedger = Arc<Mutex<Ledger>>;

impl Ledger {
    fn begin(&mut self, pod: &'static str, key: &str, id: &str) {
        if !self.served.insert(id.into()) {
            self.faults.push(format!("{id} was served twice"));
        }
        let (last_pod, running) = self.working.entry(key.into()).or_insert((pod, 0));
        if *last_pod != pod {
            self.moves += 1;
            if *running > 0 {
                self.faults
                    .push(format!("{key} was on {last_pod} and {pod} at once"));
            }
        }
        *last_pod = pod;
        *running += 1;
    }

    fn end(&mut self, key: &str) {
        self.working.get_mut(key).unwrap().1 -= 1;
    }
}

/// Takes a while, and answers with the request's own body.
async fn handle(pod: &'static str, call: Call, ledger: SharedLedger) {
    let (head, body) = call.request.into_parts();
    let header = |name| head.headers[name].to_str().unwrap();
    ledger
        .lock()
        .unwrap()
        .begin(pod, header("x-key"), header("id"));
    let (data, _) = read_all(body).await.unwrap();
    sleep(Duration::from_millis(header("pause").parse().unwrap())).await;
    ledger.lock().unwrap().end(header("x-key"));
    call.responder.send(http::Response::new(whole(data)));
}

async fn run_client(number: u64, address: SocketAddr, ledger: SharedLedger) {
    let mut rng = Rng::with_seed(SEED + number);
    let mut client = Client::connect(address, PROTOCOLS[number as usize % 2]).await;
    let all_data = noise(300 * KIB);
    let mut count = 0;
    while !ledger.lock().unwrap().is_over {
        count += 1;
        let length = rng
            .choice([0, 0, 10, 10, 5 * KIB, 64 * KIB, 300 * KIB])
            .unwrap();
        let data = all_data.slice(..length);
        let body = if rng.bool() {
            whole(data.clone())
        } else {
            in_pieces(data.clone(), 20_000)
        };
        let request = post("/hold", &rng.choice(keys()).unwrap())
            .header("id", format!("{number}-{count}"))
            .header("pause", rng.u32(0..15));
        let response = client.send(request.body(body).unwrap()).await.body().await;
        assert!(read_all(response).await.unwrap().0 == data);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_request_fails_or_is_served_twice_and_no_key_is_on_two_pods() {
    let cluster = Cluster::new();
    let ledger = SharedLedger::default();
    let mut addresses = Vec::new();
    for name in PODS {
        let pod = cluster.pod(name).await;
        addresses.push(pod.address);
        let ledger = ledger.clone();
        tokio::spawn(async move {
            loop {
                tokio::spawn(handle(name, pod.app.next_call().await, ledger.clone()));
            }
        });
    }
    addresses.push(cluster.gateway().await.address);
    let mut clients = JoinSet::new();
    for (number, &address) in (0..CLIENTS).zip(addresses.iter().cycle()) {
        clients.spawn(run_client(number, address, ledger.clone()));
    }

    let mut rng = Rng::with_seed(SEED);
    let served = || ledger.lock().unwrap().served.len();
    for _ in 0..CHANGES {
        let staying = rng.choice(PODS).unwrap();
        for name in PODS {
            cluster.ring.set_ready(name, name == staying || rng.bool());
        }
        let enough = served() + REQUESTS_BETWEEN_CHANGES;
        wait_until(|| served() >= enough).await;
    }
    ledger.lock().unwrap().is_over = true;
    with_timeout(clients.join_all()).await;

    let ledger = ledger.lock().unwrap();
    assert!(ledger.faults.is_empty(), "{:?}", ledger.faults);
    assert!(ledger.moves > CHANGES, "only {} moves", ledger.moves);
}
