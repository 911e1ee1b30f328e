//! One decision: from the previous assignment and the present pods to the next assignment.
//!
//! [`make_decision`] is the whole of it, from top to bottom. This module may use every layer but
//! `simulate`.

mod outcome;

use std::time::Duration;

use self::outcome::{assignment_to_publish, member_troubles, next_memory};
use crate::{
    decision::{Decision, FullDecision, Input, Outlook},
    handoff::{LeaseReview, Warden},
    membership::{Admission, History, Selection, Workloads},
    placement::find_target,
    reasons::{Schedule, Trouble},
};

/// Decides the next assignment, with no handoff to wait for.
///
/// Under Immediate handoff, that is the assignment to publish. Under Exclusive, it is the one that
/// [`Warden::decide`] would work towards.
pub fn decide(input: Input) -> Decision {
    make_decision(&input, None, None).decision
}

/// Like [`decide`], but also goes by which pods are coming, leaving and returning.
pub fn decide_with_outlook(input: Input, outlook: &Outlook) -> FullDecision {
    make_decision(&input, Some(outlook), None)
}

impl Warden {
    /// Decides the next assignment under Exclusive handoff, and what to do to the Leases. Call it
    /// again once that assignment is published. `now` takes the place of the input's own time.
    pub fn decide(&mut self, input: Input, now: Duration) -> Decision {
        self.recover_or_decide(input, None, now).decision
    }

    /// Like [`Warden::decide`], but also goes by which pods are coming, leaving and returning.
    pub fn decide_with_outlook(
        &mut self,
        input: Input,
        outlook: &Outlook,
        now: Duration,
    ) -> FullDecision {
        self.recover_or_decide(input, Some(outlook), now)
    }

    fn recover_or_decide(
        &mut self,
        input: Input,
        outlook: Option<&Outlook>,
        now: Duration,
    ) -> FullDecision {
        let input = Input { now, ..input };
        let mut full = match self.recovery_step(&input) {
            Some(decision) => FullDecision {
                decision,
                scaling_waits: Vec::new(),
            },
            None => make_decision(&input, outlook, Some(self)),
        };
        self.start_actions(&mut full.decision, now);
        full
    }
}

/// Makes one decision. There is a warden only under Exclusive handoff. The operator always has an
/// outlook, and only programs that were written for the first release have none.
fn make_decision(
    input: &Input,
    outlook: Option<&Outlook>,
    warden: Option<&mut Warden>,
) -> FullDecision {
    let previous = input.previous.assignment();
    let mut schedule = Schedule::new(input.now);

    // 1. Leases: which holdings are live, ending or over, and which moves can go on?
    let mut leases = warden.map(|warden| LeaseReview::new(warden, input, &mut schedule));

    // 2. Members: which pods count, and in what role?
    let workloads = outlook.map(|outlook| Workloads::new(input, outlook));
    let workloads = workloads.as_ref();
    let mut admission = Admission::by_timers(input, workloads, &mut schedule);
    if let Some(leases) = &mut leases {
        leases.admit(&mut admission, input, workloads, &mut schedule);
    }
    admission.reserve_for_restarts(input, workloads, &mut schedule);
    let selection = Selection::new(&admission, input, workloads, &mut schedule);

    // 3. History: is a rollout under way, which pods are still to come, and which ranges go back to
    // pods that have returned?
    let history = History::new(&selection.candidates, input, workloads);

    // 4. Target: who should own what? This places, limits and checks the size, and is the only step
    // that loops.
    let cells = match input.settings.load {
        Some(_) => previous.cells_with_joined_epochs(),
        None => previous.cells(),
    };
    let mut target = find_target(&selection.candidates, &history, &cells, input);
    if let Some(leases) = &mut leases
        && let Some(settings) = leases.delay_renumbering(&target.assignment, input)
    {
        let input = Input {
            settings: &settings,
            ..*input
        };
        target = find_target(&selection.candidates, &history, &cells, &input);
    }

    // 5. Assignment: how far towards the target do the Leases allow the ranges to go?
    let next = match &leases {
        Some(leases) => leases.advance(&cells, &target, input),
        None => target.assignment,
    };

    // 6. Outcome: what must be remembered, what is wrong, and what is waited for?
    let memory = next_memory(
        &next,
        &admission,
        history,
        &target.placement,
        input,
        workloads,
        &mut schedule,
    );
    let mut decision = Decision::default();
    if let Some(leases) = leases {
        decision.actions = leases.actions;
        decision.troubles = leases.troubles;
    }
    if target.candidates.is_empty() && !has_ready_pod(input) {
        decision.troubles.push(Trouble::NoReadyPods);
    }
    decision.troubles.extend(target.room_trouble);
    decision.troubles.extend(target.placement.trouble);
    decision
        .troubles
        .extend(member_troubles(&next, selection.refused_drains));
    decision.next = assignment_to_publish(next, memory, input);
    decision.wake_at = schedule.next_wake();
    let (waits, scaling_waits) = schedule.into_waits();
    decision.waits = waits;
    FullDecision {
        decision,
        scaling_waits,
    }
}

fn has_ready_pod(input: &Input) -> bool {
    input.pods.iter().any(|pod| pod.ready && !pod.terminating)
}
