//! Reads a request's query parameter, its headers and its body.

use std::time::Duration;

use axum::{
    body::{Body, to_bytes},
    extract::RawQuery,
    http::{HeaderMap, StatusCode},
};
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::error::HttpError;
use crate::agent::answer::AcknowledgesHeader;

const LARGEST_BODY: usize = 1 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// The header in which an application says whether it posts `/v1/released` and `/v1/leave`. It is a
/// header because earlier releases of the agent refuse query parameters and body fields that they
/// do not know.
const ACKNOWLEDGES_HEADER: &str = "Shardring-Acknowledges";

/// The header in which an application says that it divides its work by shard number.
const BY_NUMBER_HEADER: &str = "Shardring-By-Number";

/// Decodes the one query parameter that a route takes. Any other parameter is an error.
///
/// The value is returned as bytes, because a key need not be text.
pub fn only_parameter(RawQuery(query): RawQuery, name: &str) -> Result<Option<Vec<u8>>, HttpError> {
    let query = query.unwrap_or_default();
    if query.is_empty() {
        return Ok(None);
    }
    if let Some((given_name, value)) = query.split_once('=')
        && given_name == name
        && !value.contains('&')
    {
        // Clients that encode a query as a form write a space as `+`.
        let value = value.replace('+', " ");
        return Ok(Some(percent_decode_str(&value).collect()));
    }
    Err(HttpError::bad_request(format!(
        "this route takes one parameter, {name}, with its value percent-encoded"
    )))
}

/// Reads the `Shardring-Acknowledges` header.
pub fn parse_acknowledges_header(headers: &HeaderMap) -> Result<AcknowledgesHeader, HttpError> {
    match parse_boolean_header(headers, ACKNOWLEDGES_HEADER)? {
        Some(true) => Ok(AcknowledgesHeader::Yes),
        Some(false) => Ok(AcknowledgesHeader::No),
        None => Ok(AcknowledgesHeader::Absent),
    }
}

/// Reads the `Shardring-By-Number` header, which is false if it is absent.
pub fn parse_by_number_header(headers: &HeaderMap) -> Result<bool, HttpError> {
    Ok(parse_boolean_header(headers, BY_NUMBER_HEADER)?.unwrap_or(false))
}

fn parse_boolean_header(headers: &HeaderMap, name: &str) -> Result<Option<bool>, HttpError> {
    let Some(value) = headers.get(name) else {
        return Ok(None);
    };
    match value.as_bytes() {
        b"true" => Ok(Some(true)),
        b"false" => Ok(Some(false)),
        _ => Err(HttpError::bad_request(format!(
            "the header {name} must be true or false, and is {value:?}"
        ))),
    }
}

/// Reads a body within the limits on size and time, and parses it as JSON.
pub async fn read_json<T: DeserializeOwned>(body: Body) -> Result<T, HttpError> {
    let Ok(result) = timeout(BODY_TIMEOUT, to_bytes(body, LARGEST_BODY)).await else {
        return Err(HttpError::bad_request("the body did not come in time"));
    };
    let Ok(bytes) = result else {
        let message = "the body is cut off, or over the limit of 1 MiB";
        return Err(HttpError::new(StatusCode::PAYLOAD_TOO_LARGE, message));
    };
    serde_json::from_slice(&bytes).map_err(|error| {
        HttpError::bad_request(format!("the body is not as this route needs: {error}"))
    })
}
