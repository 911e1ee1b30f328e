//! The routes with which an application says that it has stopped on ranges, or is ready for them.

use std::collections::BTreeMap;

use axum::{Json, body::Body, extract::State, http::HeaderMap};
use serde::Deserialize;
use serde_json::json;
use shardring_core::Range;

use super::{
    error::{HttpError, JsonResult, require_assignment},
    request::{parse_acknowledges_header, read_json},
};
use crate::agent::{acknowledgements::ReleaseScope, service::Agent};

/// The body of `/v1/released` and of `/v1/warm`.
///
/// Unknown fields are refused, because a misspelt `ranges` would otherwise acknowledge everything.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Acknowledgement {
    generation: u64,
    ranges: Option<Vec<Range>>,
}

/// The body of `/v1/acquired`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Acquired {
    owns: BTreeMap<Range, u64>,
}

/// Serves `POST /v1/acquired`: the application is ready for requests in these ranges, which it owns
/// under these epochs.
pub async fn post_acquired(State(agent): State<Agent>, body: Body) -> JsonResult {
    let acquired: Acquired = read_json(body).await?;
    if let Some(gate) = agent.gate() {
        gate.record_acquired(&acquired.owns);
    }
    Ok(Json(json!({})))
}

/// Serves `POST /v1/released`: the application has stopped on ranges that were `releasing`.
pub async fn post_released(
    State(agent): State<Agent>,
    headers: HeaderMap,
    body: Body,
) -> JsonResult {
    let acknowledges = parse_acknowledges_header(&headers)?;
    let acknowledgement = read_acknowledgement(&agent, body).await?;
    let scope = match acknowledgement.ranges {
        Some(ranges) => ReleaseScope::Only(ranges),
        None => ReleaseScope::Everything,
    };
    agent.record_released(acknowledgement.generation, scope, acknowledges);
    Ok(Json(json!({})))
}

/// Serves `POST /v1/warm`: the application is ready for the ranges that were `incoming`.
pub async fn post_warm(State(agent): State<Agent>, body: Body) -> JsonResult {
    let acknowledgement = read_acknowledgement(&agent, body).await?;
    if acknowledgement.ranges.is_some() {
        return Err(HttpError::bad_request("this route takes only a generation"));
    }
    agent.record_warm(acknowledgement.generation);
    Ok(Json(json!({})))
}

/// Serves `POST /v1/leave`: the application has stopped all work.
pub async fn post_leave(State(agent): State<Agent>) -> JsonResult {
    agent.leave().await;
    Ok(Json(json!({})))
}

/// Reads an acknowledgement. One of a future generation is refused, because it would acknowledge
/// moves in advance, and they would go ahead while the application was still working.
async fn read_acknowledgement(agent: &Agent, body: Body) -> Result<Acknowledgement, HttpError> {
    let acknowledgement: Acknowledgement = read_json(body).await?;
    let generation = acknowledgement.generation;
    let newest = require_assignment(&agent.worker.view())?.table().generation;
    if generation > newest {
        return Err(HttpError::bad_request(format!(
            "generation {generation} has not been shown: the newest is {newest}"
        )));
    }
    Ok(acknowledgement)
}
