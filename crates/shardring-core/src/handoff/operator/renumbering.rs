//! Changes the number of shards without letting old and new numbers run at the same time.
//!
//! The assignment keeps the previous number while any worker that goes by shard number has a grant.
//! Meanwhile all the ranges of such workers are `releasing`, and they are granted nothing. Once the
//! last has stopped, one assignment brings the new number and grants every range with a new epoch.
//! Workers that go by position are not interrupted, because their keys stay where they are.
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
    /// Checks whether `target` has a new number of shards that must wait for workers to stop. If
    /// so, it tells those workers to stop, and returns the settings to place by in the meantime.
    pub fn delay_renumbering(&mut self, target: &Assignment, input: &Input) -> Option<Settings> {
        let previous = input.previous.assignment();
        if target.shards == previous.shards || rules::may_renumber(previous) {
            return None;
        }
        self.is_renumbering = true;
        // The strategy is kept too, because it decides whether the ring has shards at all.
        Some(Settings {
            strategy: previous.strategy,
            shards: previous.shards.unwrap_or(input.settings.shards),
            ..input.settings.clone()
        })
    }

    /// Whether a member must release all that it has, and may be granted nothing.
    pub(super) fn must_stop_for_renumbering(&self, member: &Member) -> bool {
        self.is_renumbering && member.holding.is_some_and(Holding::goes_by_number)
    }
}
