//! One request, from its arrival through every attempt to have it served.
//!
//! - `arrival`: reads what a client has sent, and readies it to be sent on.
//! - `waiting`: the pauses between attempts.

mod arrival;
mod waiting;

use std::sync::{Arc, atomic::Ordering};

use http::{HeaderValue, StatusCode, Version, header::CONNECTION};
use hyper::body::Incoming;

use self::{
    arrival::{Arrival, Destination, Origin},
    waiting::Waiting,
};
use crate::{
    context::{Client, Context},
    deliver::deliver,
    forward::forward,
    gate::Barred,
    headers::is_grpc,
    limits::Share,
    problem::Problem,
    request::{Failure, Request, convert_to, protocol_of},
    response::{Response, ResponseBody},
};

/// Answers one request of a client or a peer.
pub async fn answer(client: Arc<Client>, request: Box<http::Request<Incoming>>) -> Response {
    let context = &client.context;
    let is_grpc = is_grpc(request.headers());
    let is_http1 = request.version() != Version::HTTP_2;

    let result = match admit(context, request.uri().path()) {
        Some(_share) => route(&client, request).await,
        None => Err(Problem::OverLimit("--max-requests")),
    };
    let mut response = result.unwrap_or_else(|problem| {
        tracing::debug!(?problem, "a request was not served");
        context.metrics.record_problem(&problem);
        problem.to_response(is_grpc)
    });

    // A client that connects again is sent to a pod that is staying.
    let is_upgrade = response.status() == StatusCode::SWITCHING_PROTOCOLS;
    if context.is_stopping.load(Ordering::Relaxed) && is_http1 && !is_upgrade {
        let close = HeaderValue::from_static("close");
        response.headers_mut().insert(CONNECTION, close);
    }
    response
}

/// Counts a request, unless there are too many. One for a local path is always let in, because a
/// failed probe would restart a pod that is only busy.
fn admit(context: &Context, path: &str) -> Option<Share> {
    if let Some(share) = context.requests.try_take() {
        return Some(share);
    }
    if context.config.is_local(path) {
        return Some(context.requests.take());
    }
    None
}

async fn route(
    client: &Arc<Client>,
    request: Box<http::Request<Incoming>>,
) -> Result<Response, Problem> {
    let Arrival {
        request,
        origin,
        destination,
    } = Arrival::read(client, request).await?;
    let key = match destination {
        Destination::Owner { key } => key,
        Destination::ThisProxy => return Ok(Response::new(ResponseBody::EMPTY)),
        Destination::Application => {
            return deliver(client, request, None)
                .await
                .map_err(|failure| match failure {
                    Failure::NotSeen(_) => Problem::ApplicationDown,
                    Failure::Final(problem) => problem,
                });
        }
    };
    client
        .context
        .keyed_requests
        .fetch_add(1, Ordering::Relaxed);

    let mut request = request;
    let protocol = protocol_of(&request);
    let mut waiting = None;
    loop {
        request = match attempt(client, request, &key, origin).await {
            Ok(response) => return Ok(response),
            Err(Failure::Final(problem)) => return Err(problem),
            Err(Failure::NotSeen(request)) => request,
        };
        // Only the first proxy waits and tries again, so a request cannot go round in circles.
        if origin != Origin::Client {
            return Err(Problem::NotOwner);
        }
        if !request.body().can_be_resent() {
            return Err(Problem::CannotResend);
        }
        // The last attempt may have converted the request for this pod's application.
        convert_to(&mut request, protocol);
        let waiting = waiting.get_or_insert_with(|| Waiting::begin(&client.context));
        Box::pin(waiting.pause()).await?;
    }
}

/// Sends a request to whoever owns its key at this moment.
async fn attempt(
    client: &Arc<Client>,
    request: Request,
    key: &[u8],
    origin: Origin,
) -> Result<Response, Failure> {
    let context = &client.context;
    if origin == Origin::PeerOfAnotherPod {
        return Err(Failure::NotSeen(request));
    }
    let peer = match context.gate.enter(key, context.config.cancel_grace) {
        Ok(ticket) => return deliver(client, request, Some(ticket)).await,
        Err(Barred::Elsewhere(elsewhere)) if origin == Origin::Client => {
            elsewhere.owner().and_then(|owner| context.peers.get(owner))
        }
        Err(_) => None,
    };
    match peer {
        Some(peer) => Box::pin(forward(client, request, &peer)).await,
        None => Err(Failure::NotSeen(request)),
    }
}
