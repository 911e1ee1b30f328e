//! The agent's HTTP routes, which `docs/agent.md` describes for users.
//!
//! This module only parses requests and formats responses. It may use the rest of the agent, and
//! changes the agent's state only through the methods of `Agent`. Its parts are:
//!
//! - `error`: the error response.
//! - `request`: reads a request's parameter, headers and body.
//! - `queries`: `/v1/assignment` and `/v1/lookup`.
//! - `acknowledge`: `/v1/acquired`, `/v1/released`, `/v1/warm` and `/v1/leave`.
//! - `load`: `/v1/load`.
//! - `metrics`: `/metrics`.
//! - `trouble`: `/v1/trouble`.
//! - This file: the routers, and the routes for probes.

mod acknowledge;
mod error;
mod load;
mod metrics;
mod queries;
mod request;
mod trouble;

use axum::{
    Router,
    extract::State,
    http::{Method, StatusCode, Uri},
    routing::{get, post},
};

use self::error::{HttpError, require_assignment};
use super::service::{Agent, AgentProxy};

/// Builds the routes for the application. They include the routes for probes.
pub fn routes(agent: Agent) -> Router {
    let mut router = Router::new();
    if agent.proxy.is_some() {
        router = router.route("/v1/acquired", post(acknowledge::post_acquired));
    }
    router
        .route("/v1/assignment", get(queries::get_assignment))
        .route("/v1/lookup", get(queries::get_lookup))
        .route("/v1/released", post(acknowledge::post_released))
        .route("/v1/warm", post(acknowledge::post_warm))
        .route("/v1/load", post(load::post_load))
        .route("/v1/trouble", post(trouble::post_trouble))
        .route("/v1/leave", post(acknowledge::post_leave))
        .method_not_allowed_fallback(wrong_method)
        .with_state(agent.clone())
        .merge(health_routes(agent))
}

/// Builds the routes for the kubelet's probes, and for the proxy's metrics.
pub fn health_routes(agent: Agent) -> Router {
    let mut router = Router::new();
    if let Some(AgentProxy { proxy, .. }) = agent.proxy.clone() {
        let get_metrics = async move || metrics::get_metrics(&proxy);
        router = router.route("/metrics", get(get_metrics));
    }
    router
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(get_readiness))
        .fallback(unknown_route)
        .with_state(agent)
}

/// Reports the agent as ready once it has an assignment. Later trouble must not make the pod
/// unready, because that would move its ranges.
async fn get_readiness(State(agent): State<Agent>) -> Result<&'static str, HttpError> {
    require_assignment(&agent.worker.view())?;
    Ok("ok\n")
}

async fn wrong_method(method: Method) -> HttpError {
    let message = format!("this route does not take {method}");
    HttpError::new(StatusCode::METHOD_NOT_ALLOWED, message)
}

async fn unknown_route(uri: Uri) -> HttpError {
    let message = format!("there is no route {:.100}", uri.path());
    HttpError::new(StatusCode::NOT_FOUND, message)
}
