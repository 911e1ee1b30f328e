//! Chooses the view that the application is shown, when the agent has a proxy.
//!
//! An application drops a range's state as soon as an answer no longer shows the range as owned. So
//! it must not see a new assignment while it still has requests in a range that the assignment takes
//! away. Until those have ended it is shown the previous view, with the present deadline.
//!
//! The whole view is held back, and not only those ranges, because an acknowledgement names just a
//! generation. Two answers with the same generation must therefore show the same moves.

use shardring_proxy::Gate;
use shardring_worker::View;

use super::{state::ApplicationState, views::has_holding};

/// The view for an answer.
pub struct Shown {
    pub view: View,
    /// Whether the worker has a newer view, which must wait for requests to end.
    pub is_held_back: bool,
}

/// Returns the view to show, given the worker's present one, and remembers it.
pub fn choose_view(state: &mut ApplicationState, present: View, gate: Option<&Gate>) -> Shown {
    let Some(gate) = gate else {
        return Shown {
            view: present,
            is_held_back: false,
        };
    };
    if has_holding(&present)
        && let Some(previous) = &state.last_shown
        && let Some(view) = previous.renewed_by(&present)
        && gate.has_requests_outside(&present)
    {
        return Shown {
            view,
            is_held_back: true,
        };
    }
    state.last_shown = Some(present.clone());
    Shown {
        view: present,
        is_held_back: false,
    }
}
