use proptest::{prelude::*, test_runner::RngSeed};
use shardring_core::{Assignment, Hash, Input, Pod, Settings, decide};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() }
}

pub fn pod(id: usize, weight: f64) -> Pod {
    Pod {
        name: format!("pod-{id}"),
        uid: format!("uid-{id}"),
        address: format!("198.18.{}.{}", id / 256, id % 256),
        weight: weight.try_into().unwrap(),
        ready: true,
        ..Pod::default()
    }
}

pub fn pods(ids: impl IntoIterator<Item = usize>) -> Vec<Pod> {
    ids.into_iter().map(|id| pod(id, 1.0)).collect()
}

pub fn with_shards(shards: u32) -> Settings {
    Settings { shards: shards.try_into().unwrap(), ..Settings::default() }
}

/// The table after one decision, changed or not.
pub fn step(settings: &Settings, previous: &Assignment, pods: &[Pod]) -> Assignment {
    decide(Input::after(previous, settings, pods)).next.unwrap_or_else(|| previous.clone())
}

pub fn first(settings: &Settings, pods: &[Pod]) -> Assignment {
    step(settings, &Assignment::empty("r", settings, 0), pods)
}

/// Sets of pods that overlap, with weights that change between them.
pub fn histories() -> impl Strategy<Value = Vec<Vec<Pod>>> {
    let weight = prop_oneof![6 => Just(1.0), 2 => (1..5).prop_map(f64::from), 1 => 0.01..20.0];
    let members = prop::collection::btree_map(0..10usize, weight, 0..9)
        .prop_map(|members| members.into_iter().map(|(id, weight)| pod(id, weight)).collect());
    prop::collection::vec(members, 1..7)
}

pub fn shard_counts() -> impl Strategy<Value = u32> {
    prop_oneof![1..12u32, 12..300u32, Just(1024)]
}

/// The number of shards that a pod owns.
pub fn held(table: &Assignment, pod: &Pod) -> u64 {
    let member = table.members.iter().find(|member| member.uid == pod.uid);
    member.map_or(0, |member| table.shards.unwrap().measure(member.owned()))
}

pub fn with_strategy(strategy: shardring_core::Strategy) -> Settings {
    Settings { strategy, ..Settings::default() }
}

/// Small rings of every kind.
pub fn any_settings() -> impl Strategy<Value = Settings> {
    use shardring_core::Strategy::*;
    let kinds = (
        prop::sample::select(vec![Balanced, Ring, Jump]),
        prop::sample::select(vec![Hash::Xxh64, Hash::Md5]),
    );
    (kinds, 1..200u32, 1..12u32, 0..=4u8).prop_map(|((strategy, hash), shards, virtual_nodes, standbys)| {
        let mut settings = Settings { strategy, hash, standbys, ..with_shards(shards) };
        settings.ring.virtual_nodes = virtual_nodes;
        settings
    })
}

/// Spreads pods over this many zones. With none, they have no zone.
pub fn in_zones(zones: usize, mut pods: Vec<Pod>) -> Vec<Pod> {
    for pod in pods.iter_mut().filter(|_| zones > 0) {
        pod.zone = Some(format!("zone-{}", pod.name[4..].parse::<usize>().unwrap() % zones));
    }
    pods
}

pub fn share(length: u128) -> f64 {
    length as f64 / shardring_core::RING_LENGTH as f64
}
