//! The response to a request that the agent cannot serve.

use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};
use shardring_core::Lookup;
use shardring_worker::View;

/// The most bytes in the message for a bad request. Such a message can quote the request, which can
/// be of any length.
const LONGEST_MESSAGE: usize = 500;

/// What each route for the application returns.
pub type JsonResult = Result<Json<Value>, HttpError>;

/// An error status, with a message that is sent as `{"error": "..."}`.
pub struct HttpError {
    status: StatusCode,
    message: String,
}

impl HttpError {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self {
            status,
            message: message.into(),
        }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        let mut message = message.into();
        message.truncate(message.floor_char_boundary(LONGEST_MESSAGE));
        Self::new(StatusCode::BAD_REQUEST, message)
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let body = Json(json!({"error": self.message}));
        (self.status, body).into_response()
    }
}

/// Returns a view's assignment, or else a 503 that says why there is none.
pub fn require_assignment(view: &View) -> Result<&Lookup, HttpError> {
    if let Some(lookup) = view.lookup() {
        return Ok(lookup);
    }
    let message = match view.trouble() {
        Some(trouble) => trouble.to_string(),
        None => "the ring's assignment has not arrived yet".into(),
    };
    Err(HttpError::new(StatusCode::SERVICE_UNAVAILABLE, message))
}

/// Answers with a 409 unless a view's ring can be worked on by shard number.
pub fn require_whole_shards(view: &View) -> Result<(), HttpError> {
    match require_assignment(view)?.table().whole_shards() {
        Ok(_) => Ok(()),
        Err(error) => Err(HttpError::new(StatusCode::CONFLICT, error.to_string())),
    }
}
