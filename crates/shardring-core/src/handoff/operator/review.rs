//! Compares the previous assignment with the Leases, at the start of a decision.

use std::collections::{HashMap, HashSet};

use super::warden::{EndingCause, EndingHolding, Warden};
use crate::{
    assignment::{Assignment, Member},
    decision::Input,
    handoff::{rules, states::HoldingState},
    indexes::PerMember,
    keyspace::Tiling,
    lease::{Action, Holding, Lease},
    reasons::{Cause, Schedule, Trouble},
};

/// What the Leases prove, for one decision.
pub(crate) struct LeaseReview<'w> {
    pub(super) warden: &'w mut Warden,
    /// The state of each previous member's holding.
    pub(super) holding_states: PerMember<HoldingState>,
    /// Where the present step of a move is done.
    pub(super) step_is_done: Tiling<bool>,
    /// The holding that each pod can be granted ranges under, by UID. Admission fills this in.
    pub(super) grantable_holdings: HashMap<String, Holding>,
    /// Whether the workers that go by shard number must stop, so that the shards can be renumbered.
    pub(super) is_renumbering: bool,
    pub troubles: Vec<Trouble>,
    pub actions: Vec<Action>,
}

impl<'w> LeaseReview<'w> {
    /// Works out what has become of each member's holding, and what must be done to the Leases.
    pub fn new(warden: &'w mut Warden, input: &Input, schedule: &mut Schedule) -> Self {
        let previous = input.previous.assignment();
        warden.forget_unused_holdings(previous);
        let actions = warden.actions_on_expired_leases(input, schedule);
        // These two steps can end holdings, so they come before the holdings' states are read.
        warden.end_holdings_of_lagging_workers(input);
        let step_is_done = warden.follow_moves(input, schedule);

        let mut review = Self {
            warden,
            holding_states: PerMember::new(),
            step_is_done,
            grantable_holdings: HashMap::new(),
            is_renumbering: false,
            troubles: Vec::new(),
            actions,
        };
        for member in &previous.members {
            let state = review.follow_holding(member, input, schedule);
            review.holding_states.push(state);
        }
        review
    }

    /// Returns the state of a member's holding, and sees to it that one which is not live ends.
    fn follow_holding(
        &mut self,
        member: &Member,
        input: &Input,
        schedule: &mut Schedule,
    ) -> HoldingState {
        if self.warden.live_report_of(member).is_some() {
            return HoldingState::Live;
        }
        // A worker that was granted nothing cannot be working on anything.
        let Some(holding) = member.holding else {
            return HoldingState::Over;
        };
        if !member.ranges.has_grants() {
            return HoldingState::Over;
        }
        // The watch can show this process's own write before the reply to it has come. That must
        // not be mistaken for someone else's, which would have to be waited out in full.
        if self.warden.is_taking(holding) && !self.warden.ending_holdings.contains_key(&holding) {
            return HoldingState::Ending;
        }

        let what_happened = what_happened_to(self.warden.lease_of(&member.uid));
        let lost = EndingHolding::to_revoke(EndingCause::LeaseLost(what_happened));
        let ending = *self.warden.ending_holdings.entry(holding).or_insert(lost);
        match ending.over_at {
            Some(over_at) if input.now >= over_at => return HoldingState::Over,
            Some(over_at) => {
                schedule.add_wait_for_pod(Cause::LeaseRunningOut, &member.name, over_at)
            }
            None => self
                .actions
                .push(Action::Revoke(member.uid.clone(), holding)),
        }
        self.troubles.extend(trouble_of(ending.cause, member));
        HoldingState::Ending
    }
}

/// Describes a Lease that no longer shows the holding that it should.
fn what_happened_to(lease: Option<&Lease>) -> &'static str {
    match lease {
        None => "is gone",
        Some(Lease::Garbled(_)) => "is garbled",
        Some(Lease::Taken(_)) => "was found taken",
        Some(Lease::Held(_) | Lease::Vacant(_)) => "was replaced",
    }
}

fn trouble_of(cause: EndingCause, member: &Member) -> Option<Trouble> {
    match cause {
        EndingCause::Finished => None,
        // `Trouble` cannot gain a variant, so the operator reports this from `Warden::is_behind`.
        EndingCause::WorkerBehind => None,
        EndingCause::ReleaseOverdue => Some(Trouble::ReleaseOverdue(member.name.clone())),
        EndingCause::LeaseLost(what_happened) => {
            Some(Trouble::LeaseLost(member.name.clone(), what_happened))
        }
    }
}

impl Warden {
    /// Forgets the ended holdings that neither the assignment nor any Lease names.
    fn forget_unused_holdings(&mut self, previous: &Assignment) {
        let in_assignment = previous.members.iter().filter_map(|member| member.holding);
        let reports = self
            .leases
            .values()
            .filter_map(|observed| observed.lease.held());
        let in_leases = reports.map(|report| report.holding);
        let in_use: HashSet<Holding> = in_assignment.chain(in_leases).collect();
        self.ending_holdings
            .retain(|holding, _| in_use.contains(holding));
    }

    /// Returns the actions that take the Leases which have run out, and delete those that nothing
    /// needs any more.
    ///
    /// Even an unneeded Lease is kept until it has run out, so that a recovery can find its
    /// duration.
    fn actions_on_expired_leases(&self, input: &Input, schedule: &mut Schedule) -> Vec<Action> {
        let members = &input.previous.assignment().members;
        let member_uids: HashSet<&String> = members.iter().map(|member| &member.uid).collect();

        let mut actions = Vec::new();
        for (pod_uid, observed) in &self.leases {
            let action = if let Some(report) = self.live_report(pod_uid) {
                Action::Take(pod_uid.clone(), observed.version, report.holding)
            } else if !member_uids.contains(pod_uid) {
                Action::Delete(pod_uid.clone(), observed.version)
            } else {
                continue;
            };
            let runs_out_at = rules::lease_runs_out_at(observed.since, &observed.lease);
            if input.now >= runs_out_at {
                actions.push(action);
            } else {
                schedule.wake_at(runs_out_at);
            }
        }
        actions
    }

    /// Ends the holding of each member that does not see new assignments. Such a worker would never
    /// start on what it is granted, and never acknowledge a release.
    fn end_holdings_of_lagging_workers(&mut self, input: &Input) {
        let previous = input.previous.assignment();
        let pod_uids: HashSet<&str> = input.pods.iter().map(|pod| pod.uid.as_str()).collect();
        self.lags
            .retain(|uid| pod_uids.contains(uid) || self.leases.contains_key(uid));
        self.lags.generation = previous.generation;

        for member in &previous.members {
            if self.lags.is_behind(&member.uid)
                && member.ranges.has_grants()
                && let Some(holding) = member.holding
            {
                let behind = EndingHolding::to_revoke(EndingCause::WorkerBehind);
                self.ending_holdings.entry(holding).or_insert(behind);
            }
        }
    }
}
