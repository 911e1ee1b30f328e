//! One attempt to have a peer serve a request.

use std::{sync::Arc, time::Duration};

use http::{HeaderValue, StatusCode, header::EXPECT};
use http_body_util::BodyExt;
use tokio::time::sleep;

use crate::{
    config::Protocol,
    context::Client,
    headers::{FORWARDED, REFUSED},
    limits::{KEPT_BODY_BYTES, Limit},
    peers::Peer,
    relay::{Exchange, pass_back},
    request::{Failure, Request, protocol_of},
    response::Response,
    upstream::Reply,
};

/// A peer refuses a request as soon as it has the headers, so this is far more than it needs.
const TIME_TO_REFUSE: Duration = Duration::from_millis(250);

/// Sends a request to the proxy of its key's owner. If that refuses it, the request is given back.
pub async fn forward(
    client: &Arc<Client>,
    mut request: Request,
    peer: &Peer,
) -> Result<Response, Failure> {
    let spare = request.clone();
    request.headers_mut().insert(FORWARDED, peer.marker.clone());
    match protocol_of(&request) {
        Protocol::Http1 => hold_body_until_accepted(&mut request),
        Protocol::Http2 => hold_body_if_no_room(&mut request, &client.context.buffered_bytes),
    }

    let exchange = Exchange::new(client.clone(), &request, None);
    let reply = match exchange.wait_for_reply(peer.upstream.send(request)).await {
        Ok(reply) => reply,
        Err(Failure::NotSeen(_)) => return Err(Failure::NotSeen(spare)),
        Err(failure) => return Err(failure),
    };
    if is_refusal(&reply) {
        tokio::spawn(read_to_end(reply));
        return Err(Failure::NotSeen(spare));
    }
    drop(spare);
    client.context.metrics.forwarded.inc();
    pass_back(exchange, reply).await.map_err(Failure::Final)
}

/// Sends a streamed body only when the peer says `100 Continue`, which it does on passing the
/// request to its application.
fn hold_body_until_accepted(request: &mut Request) {
    let Some(stream) = request.body_mut().as_stream() else {
        return;
    };
    let acceptance = stream.hold_back();
    let expect = HeaderValue::from_static("100-continue");
    request.headers_mut().insert(EXPECT, expect);
    hyper::ext::on_informational(request, move |response| {
        if response.status() == StatusCode::CONTINUE {
            acceptance.accept();
        }
    });
}

/// Under HTTP/2, what is sent before a refusal is little enough to keep. If there is no room even for
/// that, the body waits. hyper cannot say `100 Continue` in HTTP/2, so silence stands for it.
fn hold_body_if_no_room(request: &mut Request, buffered_bytes: &Limit) {
    if buffered_bytes.has_room_for(KEPT_BODY_BYTES) {
        return;
    }
    if let Some(stream) = request.body_mut().as_stream() {
        let acceptance = stream.hold_back();
        tokio::spawn(async move {
            sleep(TIME_TO_REFUSE).await;
            acceptance.accept();
        });
    }
}

fn is_refusal(reply: &Reply) -> bool {
    reply.response.status() == StatusCode::MISDIRECTED_REQUEST
        && reply.response.headers().contains_key(REFUSED)
}

/// Reads a refusal's text, so that its connection can be used again.
async fn read_to_end(reply: Reply) {
    let mut body = reply.response.into_body();
    while let Some(Ok(_)) = body.frame().await {}
    reply.connection.reuse();
}
