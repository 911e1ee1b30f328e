//! Changes the number of shards without letting old and new numbers run at the same time.
//!
//! The assignment keeps the previous number while any worker that goes by shard number has a grant.
//! Meanwhile all the ranges of such workers are `releasing`, and they are granted nothing. Once the
//! last has stopped, one assignment brings the new number and grants every range with a new epoch.
//! Workers that go by position are not interrupted, because their keys stay where they are.
//!
//! The same happens before a ring loses its whole shards, so that such workers stop in the ordinary
//! way and are waited for, before they find that they must leave.
//!
//! Nothing is remembered between decisions, so a new leader simply carries on.

use super::review::LeaseReview;
use crate::{
    assignment::{Assignment, Member},
    decision::Input,
    handoff::rules,
    lease::Holding,
    settings::Settings,
};

impl LeaseReview<'_> {
    /// Checks whether `target` changes the shards in a way that must wait for workers to stop. If
    /// so, it tells those workers to stop, and returns the settings to place by in the meantime.
    pub fn delay_renumbering(&mut self, target: &Assignment, input: &Input) -> Option<Settings> {
        let previous = input.previous.assignment();
        // No worker goes by number in a ring that has no whole shards.
        let shards = previous.whole_shards().ok()?;
        if target.whole_shards() == Ok(shards) || rules::may_renumber(previous) {
            return None;
        }
        self.is_renumbering = true;

        let mut settings = input.settings.clone();
        settings.shards = shards;
        settings.strategy = previous.strategy;
        if let Some(load) = &mut settings.load {
            load.split = false;
        }
        Some(settings)
    }

    /// Whether a member must release all that it has, and may be granted nothing.
    pub(super) fn must_stop_for_renumbering(&self, member: &Member) -> bool {
        self.is_renumbering && member.holding.is_some_and(Holding::goes_by_number)
    }
}
