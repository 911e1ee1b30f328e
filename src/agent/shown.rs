//! Chooses the view that the application is shown, when the agent has a proxy.
//!
//! An application drops a range's state as soon as an answer no longer shows the range as owned. So
//! it must not see a new assignment while it still has requests in a range that the assignment takes
//! away. Until those have ended it is shown an earlier view, with the present deadline.
//!
//! The whole view is held back, and not only those ranges, because an acknowledgement names just a
//! generation. Two answers with the same generation must therefore show the same moves.
//!
//! The view that is shown never goes back. A release relies on that: once the view lacks its range,
//! no later answer shows the range as owned.

use shardring_proxy::Gate;
use shardring_worker::{View, now};

use super::{
    state::{ApplicationState, SharedState},
    views::{generation_of, has_holding},
};

/// The view for an answer.
pub struct Shown {
    pub view: View,
    /// Whether the worker has a newer view, which must wait for requests to end.
    pub is_held_back: bool,
}

/// Returns the view to show, and remembers it. `present` must be taken under the state's lock.
pub fn choose_view(state: &mut ApplicationState, present: View, gate: &Gate) -> Shown {
    if let Some(view) = choose_earlier_view(state, &present, gate) {
        let generation = generation_of(&view);
        state.moves_to_show.retain(|&later, _| later > generation);
        state.last_shown = view.clone();
        return Shown {
            view,
            is_held_back: true,
        };
    }
    state.moves_to_show.clear();
    state.last_shown = present.clone();
    Shown {
        view: present,
        is_held_back: false,
    }
}

/// Returns the view to show instead of the present one, if that has to wait.
fn choose_earlier_view(state: &ApplicationState, present: &View, gate: &Gate) -> Option<View> {
    // An application with no valid answer has nothing to lose. Its idle shards may also have been
    // released already, so an earlier view would not be true.
    let believes_it_owns = now() < state.owned_until;
    if !believes_it_owns || !has_holding(present) || !gate.has_requests_outside(present) {
        return None;
    }
    for earlier in state.moves_to_show.values().rev() {
        if let Some(view) = earlier.renewed_by(present)
            && !gate.has_requests_outside(&view)
        {
            return Some(view);
        }
    }
    state.last_shown.renewed_by(present)
}

/// Remembers the view in which a move has begun, so that the move can be shown without waiting for
/// the requests of later ones. Otherwise moves that keep overlapping would never be shown.
pub fn record_move(state: &mut ApplicationState, present: View) {
    let generation = generation_of(&present);
    if generation > generation_of(&state.last_shown) {
        state.moves_to_show.insert(generation, present);
    }
}

/// Waits until the state and the view to show pass a test.
pub async fn wait_for_shown(
    state: &SharedState,
    gate: &Gate,
    test: impl Fn(&ApplicationState, &Shown) -> bool,
) {
    let mut request_changes = gate.changes();
    let mut state_changes = state.subscribe();
    loop {
        let previous = gate.worker().view();
        let passes = state.update(|state| {
            let shown = choose_view(state, gate.worker().view(), gate);
            test(state, &shown)
        });
        if passes {
            return;
        }
        let has_changed = |view: &View| {
            generation_of(view) != generation_of(&previous)
                || view.deadline() != previous.deadline()
        };
        tokio::select! {
            _ = request_changes.changed() => {}
            _ = state_changes.changed() => {}
            _ = gate.worker().view_when(has_changed) => {}
        }
    }
}
