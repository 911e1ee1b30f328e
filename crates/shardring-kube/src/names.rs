//! The names of the objects, labels and annotations that shardring reads and writes.

/// The label that names the ring of an object that shardring made.
pub const RING_LABEL: &str = "shardring.dev/ring";
/// The pod annotation that holds a weight.
pub const WEIGHT: &str = "shardring.dev/weight";
/// What precedes a ring's name in the annotation that holds a pod's part.
pub const PART_PREFIX: &str = "assignment.shardring.dev/";
/// The ConfigMap key that holds the table.
pub const ASSIGNMENT_KEY: &str = "assignment.json";
/// The ConfigMap annotation that tells the operator's table from an edited one.
pub const CHECKSUM: &str = "shardring.dev/checksum";

/// The ConfigMap of a ring.
pub fn config_map(ring: &str) -> String {
    format!("{ring}-assignment")
}

/// The annotation that holds a pod's part of a ring.
pub fn part(ring: &str) -> String {
    format!("{PART_PREFIX}{ring}")
}
