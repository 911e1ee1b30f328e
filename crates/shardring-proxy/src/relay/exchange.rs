//! One request that has been sent on, and the wait for its response.

use std::sync::Arc;

use http::header::UPGRADE;
use hyper::upgrade::OnUpgrade;

use crate::{
    context::{Client, Context},
    gate::Ticket,
    headers::is_grpc,
    problem::Problem,
    request::{Failure, Progress, Request},
    upstream::Reply,
};

/// What must be known of a request until its response has ended.
pub struct Exchange {
    /// The reference also keeps the client's connection from counting as idle.
    client: Arc<Client>,
    /// A request has a ticket if this pod's application serves its key.
    ticket: Option<Ticket>,
    body: Option<Progress>,
    /// The client's connection, once its request for a WebSocket has been granted.
    pub(super) upgrade: Option<OnUpgrade>,
    pub(super) is_on_stream_path: bool,
    is_grpc: bool,
}

impl Exchange {
    pub fn new(client: Arc<Client>, request: &Request, ticket: Option<Ticket>) -> Self {
        let mut stream_paths = client.context.config.stream_paths.iter();
        let mut upgrade = None;
        if request.headers().contains_key(UPGRADE) {
            upgrade = request.extensions().get::<OnUpgrade>().cloned();
        }
        Self {
            is_on_stream_path: stream_paths.any(|pattern| pattern.matches(request.uri().path())),
            is_grpc: is_grpc(request.headers()),
            body: request.body().progress(),
            upgrade,
            ticket,
            client,
        }
    }

    pub fn context(&self) -> &Arc<Context> {
        &self.client.context
    }

    /// Whether the request's key must be kept until the application has ended the request, even if
    /// the client hangs up. A request on a stream path may never end, so it is cancelled instead.
    pub fn must_be_seen_to_end(&self) -> bool {
        self.ticket.is_some() && !self.is_on_stream_path
    }

    /// Waits for the response's headers, unless the client stalls or the request is a stream that
    /// must be closed first.
    pub async fn wait_for_reply(
        &self,
        send: impl Future<Output = Result<Reply, Failure>>,
    ) -> Result<Reply, Failure> {
        if self.body.is_none() && !self.is_on_stream_path {
            return send.await;
        }
        let mut send = Box::pin(send);
        tokio::select! {
            biased;
            result = &mut send => result,
            problem = Box::pin(self.reason_to_give_up()) => Err(Failure::Final(problem)),
        }
    }

    async fn reason_to_give_up(&self) -> Problem {
        if self.is_on_stream_path {
            self.time_to_close().await;
            return Problem::StreamClosed;
        }
        let Some(body) = &self.body else {
            return std::future::pending().await;
        };
        if !self.is_grpc {
            body.stalled(self.context().config.client_stall()).await;
            return Problem::ClientStalled;
        }
        // A gRPC call whose client has said all it has to say may be an ordinary slow one.
        self.time_to_close().await;
        if !body.is_open() {
            return std::future::pending().await;
        }
        Problem::StreamClosed
    }

    /// Returns when the request must be closed, if it is a stream.
    pub(super) async fn time_to_close(&self) {
        self.context()
            .time_to_close_stream(self.ticket.as_ref())
            .await;
    }

    /// Whether the client may still send more of the request's body.
    pub(super) fn is_uploading(&self) -> bool {
        self.body.as_ref().is_some_and(Progress::is_open)
    }

    pub(super) fn stop_keeping_body(&self) {
        if let Some(body) = &self.body {
            body.stop_keeping();
        }
    }

    /// Says that the upstream has ended the request, or never saw it.
    pub fn finish(self) {
        if let Some(ticket) = self.ticket {
            ticket.finish();
        }
    }
}
