//! An assignment as a ConfigMap holds it.

use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use shardring_core::{Assignment, FormatError, Memory, checksum};

use crate::names::{ASSIGNMENT_KEY, CHECKSUM, MEMORY_KEY};

/// The most that the values of a ConfigMap can hold.
const CAPACITY: usize = 1 << 20;

/// What a ring's ConfigMap holds.
#[derive(Debug)]
pub enum Content {
    /// No table.
    Empty,
    /// A table as an operator wrote it.
    Intact(Assignment),
    /// A table that a later release wrote, in this format.
    Newer(u64),
    /// Something that no operator wrote, which may or may not read as a table.
    Edited(Result<Assignment, FormatError>),
}

/// Reads the table in a ConfigMap.
pub fn read(map: &ConfigMap) -> Content {
    let Some(text) = map.data.as_ref().and_then(|data| data.get(ASSIGNMENT_KEY)) else {
        return Content::Empty;
    };
    match (map.annotations().get(CHECKSUM) == Some(&checksum(text)), Assignment::decode(text)) {
        (true, Ok(table)) => {
            let memory = map.data.as_ref().and_then(|data| data.get(MEMORY_KEY));
            Content::Intact(Assignment {
                memory: memory.map(|text| Memory::decode(text)).unwrap_or_default(),
                ..table
            })
        }
        (true, Err(FormatError::Newer(format))) => Content::Newer(format),
        (_, table) => Content::Edited(table),
    }
}

/// Puts a table into a ConfigMap.
pub fn write(map: &mut ConfigMap, table: &Assignment) {
    let text = table.encode();
    map.annotations_mut().insert(CHECKSUM.into(), checksum(&text));
    // The table comes first. The process that decided it still has the memory.
    let memory = table.memory.encode().filter(|memory| memory.len() + text.len() <= CAPACITY);
    map.data = Some(
        [(ASSIGNMENT_KEY.into(), text)]
            .into_iter()
            .chain(memory.map(|text| (MEMORY_KEY.into(), text)))
            .collect(),
    );
}
