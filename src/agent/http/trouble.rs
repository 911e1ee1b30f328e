//! The route with which an application says that it does not serve all that it owns.

use axum::{Json, body::Body, extract::State};
use serde::Deserialize;
use serde_json::json;

use super::{error::JsonResult, request::read_json};
use crate::agent::service::Agent;

/// The most bytes that are kept of a message. Every answer repeats it as its warning.
const LONGEST_MESSAGE: usize = 300;

/// The body of `/v1/trouble`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Trouble {
    message: Option<String>,
}

/// Serves `POST /v1/trouble`, which sets or clears the text that the ring's status shows.
pub async fn post_trouble(State(agent): State<Agent>, body: Body) -> JsonResult {
    let trouble: Trouble = read_json(body).await?;
    let mut message = trouble.message.unwrap_or_default();
    message.truncate(message.floor_char_boundary(LONGEST_MESSAGE));
    if message.is_empty() {
        agent.worker.report_trouble(None);
    } else {
        agent.worker.report_trouble(Some(message));
    }
    Ok(Json(json!({})))
}
