//! One attempt to have this pod's application serve a request.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use http::header::UPGRADE;
use tokio::{runtime::Handle, time::timeout};

use crate::{
    context::Client,
    gate::Ticket,
    headers::{EPOCH, SHARD},
    limits::ABANDONED_REQUEST,
    problem::Problem,
    relay::{Exchange, pass_back},
    request::{Failure, Request, convert_to},
    response::Response,
};

type Outcome = Result<Response, Failure>;

/// Sends a request to the application. It has a ticket, unless it is for a local path.
pub async fn deliver(
    client: &Arc<Client>,
    mut request: Request,
    ticket: Option<Ticket>,
) -> Outcome {
    let context = &client.context;
    if let Some(ticket) = &ticket {
        let lookup = context.gate.worker().lookup();
        let headers = request.headers_mut();
        if let Some(shards) = lookup.and_then(|lookup| lookup.table().shards) {
            headers.insert(SHARD, shards.of(ticket.position()).into());
        }
        headers.insert(EPOCH, ticket.epoch().into());
    }
    // A WebSocket can be asked for only in HTTP/1.
    if let Some(protocol) = context.config.application_protocol
        && !request.headers().contains_key(UPGRADE)
    {
        convert_to(&mut request, protocol);
    }

    let exchange = Exchange::new(client.clone(), &request, ticket);
    let must_be_seen_to_end = exchange.must_be_seen_to_end();
    let attempt = Box::pin(exchange_with_application(exchange, request));
    if !must_be_seen_to_end {
        return attempt.await;
    }
    OutlastsClient {
        client,
        attempt: Some(attempt),
    }
    .await
}

async fn exchange_with_application(exchange: Exchange, request: Request) -> Outcome {
    let context = exchange.context();
    let Some(application) = &context.application else {
        return Err(Failure::Final(Problem::ApplicationDown));
    };
    match exchange.wait_for_reply(application.send(request)).await {
        Ok(reply) => {
            context.metrics.local.inc();
            pass_back(exchange, reply).await.map_err(Failure::Final)
        }
        Err(Failure::NotSeen(request)) => {
            exchange.finish();
            Err(Failure::NotSeen(request))
        }
        Err(failure) => Err(failure),
    }
}

/// An attempt that goes on in a task of its own if it is dropped, as it is when the client hangs up.
///
/// The application may still be working then, and only its response shows that it has finished.
/// Closing its connection would not stop it, and would hide that response.
struct OutlastsClient<'a, F: Future<Output = Outcome> + Send + 'static> {
    client: &'a Client,
    attempt: Option<Pin<Box<F>>>,
}

impl<F: Future<Output = Outcome> + Send> Future for OutlastsClient<'_, F> {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Outcome> {
        let attempt = self.attempt.as_mut().expect("the attempt has not ended");
        let outcome = ready!(attempt.as_mut().poll(cx));
        self.attempt = None;
        Poll::Ready(outcome)
    }
}

impl<F: Future<Output = Outcome> + Send> Drop for OutlastsClient<'_, F> {
    fn drop(&mut self) {
        if let Some(attempt) = self.attempt.take()
            && let Ok(runtime) = Handle::try_current()
        {
            let share = self.client.context.requests.take();
            runtime.spawn(async move {
                let _ = timeout(ABANDONED_REQUEST, attempt).await;
                drop(share);
            });
        }
    }
}
