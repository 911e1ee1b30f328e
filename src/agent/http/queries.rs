//! The routes with which an application asks what the pod owns, and who owns a key.
//!
//! Each of these requests also shows the agent that the application is alive.

use std::time::Duration;

use axum::{
    Json,
    extract::{RawQuery, State},
    http::HeaderMap,
};
use serde_json::{Value, json};
use shardring_core::{Assignment, Member, Mode, Range, RangeSet, Ranges};
use shardring_worker::now;

use super::{
    error::{HttpError, JsonResult, require_assignment, require_whole_shards},
    request::{only_parameter, parse_acknowledges_header, parse_by_number_header},
};
use crate::agent::{
    answer::{AcknowledgesHeader, Answer},
    service::Agent,
};

/// Serves `GET /v1/assignment`, which gives this pod's part of the assignment. With `?after=G` it
/// is a long poll.
pub async fn get_assignment(
    State(agent): State<Agent>,
    headers: HeaderMap,
    query: RawQuery,
) -> JsonResult {
    let arrived_at = now();
    let acknowledges = parse_acknowledges_header(&headers)?;
    let by_number = parse_by_number_header(&headers)?;
    let after = match only_parameter(query, "after")? {
        Some(text) => Some(parse_after(&text)?),
        None => None,
    };
    require_assignment(&agent.worker.view())?;
    if by_number {
        require_whole_shards(&agent.worker.view())?;
        // The declaration comes before the heartbeat, which can open the pod's first holding.
        agent.worker.go_by_number().await;
    }

    let is_first_request = after.unwrap_or(0) == 0;
    if is_first_request && acknowledges == AcknowledgesHeader::Yes {
        agent.record_possible_restart();
    }
    agent.record_heartbeat(acknowledges).await;
    if let Some(generation) = after {
        agent.long_poll(generation, acknowledges).await;
    }
    let answer = agent.issue_answer(acknowledges);
    let ranges = agent.show_ranges(&answer);

    let assignment = require_assignment(&answer.view)?.table();
    let not_acquired = agent.gate().map(|gate| gate.not_acquired(&ranges.owns));
    let mut body = assignment_body(assignment, ranges, &answer);
    if let Some(not_acquired) = not_acquired
        && !not_acquired.is_empty()
    {
        body["acquiring"] = json!(not_acquired);
    }
    if by_number {
        // The ring may have been changed during a long poll.
        require_whole_shards(&answer.view)?;
        // An earlier release of the agent ignores the header, and this field lets a client tell.
        body["byNumber"] = json!(true);
    }
    respond(body, &answer, arrived_at)
}

fn parse_after(bytes: &[u8]) -> Result<u64, HttpError> {
    if let Ok(text) = str::from_utf8(bytes)
        && let Ok(generation) = text.parse()
    {
        return Ok(generation);
    }
    Err(HttpError::bad_request("after must be a generation"))
}

/// Formats a pod's ranges as in its annotation, and adds the ring's settings that a client needs.
fn assignment_body(assignment: &Assignment, ranges: Ranges, answer: &Answer) -> Value {
    let member = Member {
        ranges,
        ..Member::default()
    };
    let mut body = json!(assignment.part(&member));
    body["hash"] = json!(assignment.hash);
    // The field is sent even when it is 0. That lets a client tell a ring without a warm-up from an
    // earlier release of the agent, which never sends the field.
    body["warmupSeconds"] = json!(assignment.warmup_seconds);
    if answer.stopping {
        body["stopping"] = json!(true);
    }
    if let Some(shards) = assignment.shards {
        body["shardCount"] = json!(shards);
    }
    let pieces = owned_pieces(assignment, &member.ranges);
    if !pieces.is_empty() {
        body["splits"] = json!(pieces);
    }
    body
}

/// Returns the pieces of split shards that lie wholly in what a pod owns.
fn owned_pieces(assignment: &Assignment, ranges: &Ranges) -> Vec<Range> {
    let Some(pieces) = &assignment.splits else {
        return Vec::new();
    };
    let owned: RangeSet = ranges.owns.keys().copied().collect();
    pieces
        .iter()
        .copied()
        .filter(|&piece| owned.gaps(piece).is_empty())
        .collect()
}

/// Serves `GET /v1/lookup?key=K`, which gives a key's owner and says whether that is this pod.
pub async fn get_lookup(
    State(agent): State<Agent>,
    headers: HeaderMap,
    query: RawQuery,
) -> JsonResult {
    let arrived_at = now();
    let acknowledges = parse_acknowledges_header(&headers)?;
    let Some(key) = only_parameter(query, "key")? else {
        return Err(HttpError::bad_request("give the key, as ?key=K"));
    };
    require_assignment(&agent.worker.view())?;

    agent.record_heartbeat(acknowledges).await;
    let answer = agent.issue_answer(acknowledges);

    let route = require_assignment(&answer.view)?.route(&key);
    let mine = answer.owns(route.position());
    // The assignment can still name this pod after the pod has lost its Lease. The key is then
    // shown as unowned, because an application that forwarded it to itself would get nowhere.
    let owner = match route.owner() {
        Some(owner) if !mine && is_own_pod(&agent, owner) => None,
        owner => owner,
    };
    let epoch = if owner.is_some() { route.epoch() } else { None };
    let standbys: Vec<_> = route.standbys().map(|member| &member.name).collect();
    let body = json!({
        "shard": route.shard(),
        "owner": owner.map(|member| &member.name),
        "address": owner.map(|member| &member.address),
        "epoch": epoch,
        "standbys": standbys,
        "mine": mine,
    });
    respond(body, &answer, arrived_at)
}

/// Whether a member is the pod that the agent speaks for. An agent that only routes speaks for
/// none.
fn is_own_pod(agent: &Agent, member: &Member) -> bool {
    !agent.route_only && member.uid == agent.worker.uid()
}

/// Adds the fields that both routes have: how long the answer is valid, and what is wrong.
fn respond(mut body: Value, answer: &Answer, arrived_at: Duration) -> JsonResult {
    let assignment = require_assignment(&answer.view)?.table();
    if assignment.mode == Mode::Exclusive {
        let valid_for = answer.valid_for(arrived_at);
        body["validForMillis"] = json!(valid_for.as_millis() as u64);
    }
    if let Some(trouble) = answer.view.trouble() {
        body["warning"] = trouble.to_string().into();
    }
    Ok(Json(body))
}
