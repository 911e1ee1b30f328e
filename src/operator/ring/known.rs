//! What a leader knows of the table, and how far it trusts what it finds. Pure.

use std::sync::Arc;

use shardring_core::{Assignment, Part, salvage};
use shardring_kube::stored::Content;

use super::store::Published;

pub enum Known {
    /// It stands in the ConfigMap.
    Published(Published),
    /// It is the last that was published, but the ConfigMap has something else.
    Displaced(Arc<Assignment>),
    /// The last that was published is lost, and this is a guess at it.
    Guessed(Arc<Assignment>),
}

/// What bears on whether a table that was found is the last that was published.
pub struct Evidence {
    /// The last that this process knows of.
    pub last: Option<Arc<Assignment>>,
    /// A later one of its own may have been published and replaced, unseen.
    pub unsure: bool,
    /// The highest generation that status, Leases or annotations name.
    pub named: u64,
    /// Each pod's annotation, by UID.
    pub parts: Vec<(String, Part)>,
    /// A table with no members, of the ring's settings.
    pub empty: Assignment,
}

impl Known {
    pub fn table(&self) -> &Arc<Assignment> {
        match self {
            Self::Published(Published { table, .. }) | Self::Displaced(table) | Self::Guessed(table) => table,
        }
    }

    /// From one version of the ConfigMap. If that is not the table, it also says what became of it.
    pub fn weigh(content: Content, version: u64, evidence: Evidence) -> (Self, Option<&'static str>) {
        let Evidence { last, unsure, named, parts, empty } = evidence;
        let newest = named.max(last.as_ref().map_or(0, |last| last.generation + u64::from(unsure)));
        let (found, fault) = match content {
            Content::Intact(table) if (table.mode, table.hash) != (empty.mode, empty.hash) => {
                (Some(table), "replaced")
            }
            Content::Intact(table) if table.generation >= newest => {
                return (Self::Published(Published { table: Arc::new(table), version }), None);
            }
            Content::Intact(table) => (Some(table), "rolled back"),
            Content::Edited(Ok(table)) => (Some(table), "edited"),
            Content::Edited(Err(_)) => (None, "garbled"),
            Content::Empty | Content::Newer(_) => (None, "deleted or emptied"),
        };
        let known = match last {
            Some(last) if last.generation >= newest => Self::Displaced(last),
            last => {
                let guess = last.map(Arc::unwrap_or_clone).or(found).unwrap_or(empty);
                Self::Guessed(Arc::new(salvage(Assignment { generation: newest, ..guess }, parts)))
            }
        };
        (known, Some(fault))
    }
}

#[cfg(test)]
mod tests {
    use shardring_core::Settings;

    use super::*;

    fn table(generation: u64) -> Assignment {
        Assignment::empty("r", &Settings::default(), generation)
    }

    fn weigh(content: Content, last: Option<u64>, unsure: bool, named: u64) -> (&'static str, u64) {
        let last = last.map(|generation| Arc::new(table(generation)));
        match Known::weigh(content, 100, Evidence { last, unsure, named, parts: Vec::new(), empty: table(0) })
            .0
        {
            Known::Published(published) => ("published", published.table.generation),
            Known::Displaced(table) => ("displaced", table.generation),
            Known::Guessed(table) => ("guessed", table.generation),
        }
    }

    #[test]
    fn a_table_older_than_a_named_generation_is_not_trusted() {
        assert_eq!(weigh(Content::Intact(table(9)), None, false, 9), ("published", 9));
        assert_eq!(weigh(Content::Intact(table(8)), None, false, 9), ("guessed", 9));
        assert_eq!(weigh(Content::Empty, Some(8), false, 9), ("guessed", 9));
    }

    #[test]
    fn the_known_table_is_put_back_unless_a_write_of_unknown_fate_came_after_it() {
        assert_eq!(weigh(Content::Intact(table(5)), Some(8), false, 8), ("displaced", 8));
        assert_eq!(weigh(Content::Empty, Some(8), true, 8), ("guessed", 9));
        assert_eq!(weigh(Content::Intact(table(8)), Some(8), true, 8), ("guessed", 9));
        assert_eq!(weigh(Content::Intact(table(9)), Some(8), true, 8), ("published", 9));
    }
}
