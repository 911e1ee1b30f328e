//! Reads what a client or a peer has sent, and readies it to be sent on.

use http::{HeaderMap, Method, header::MAX_FORWARDS};
use hyper::body::Incoming;

use crate::{
    config::Config,
    context::Client,
    headers::{FORWARDED, FORWARDED_PREFIX, clean_request, record_hop},
    key::find_key,
    problem::Problem,
    request::{Request, RequestBody, protocol_of, settle_host},
};

/// A request that is ready to be sent on.
pub struct Arrival {
    pub request: Request,
    pub origin: Origin,
    pub destination: Destination,
}

/// Who sent a request. A client can pose as a peer, but that can only get its request refused.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Client,
    Peer,
    /// A peer sent the request to a pod that had this address before, perhaps in another ring.
    PeerOfAnotherPod,
}

pub enum Destination {
    /// The pod that owns this key.
    Owner { key: Vec<u8> },
    /// This pod's application, because the path is a local one.
    Application,
    /// This proxy, because the request may go no further.
    ThisProxy,
}

impl Arrival {
    pub async fn read(
        client: &Client,
        mut request: Box<http::Request<Incoming>>,
    ) -> Result<Self, Problem> {
        let context = &client.context;
        let origin = origin_of(request.headers(), context.gate.worker().uid());
        let version = request.version();
        // The key is looked for afterwards, so that the application sees the key that was used.
        clean_request(request.headers_mut());
        settle_host(&mut request)?;
        let destination = destination_of(&mut request, &context.config);
        record_hop(request.headers_mut(), version, &client.address);

        // A small body is read even if the request is refused. Unread, it would cost the connection.
        let protocol = protocol_of(&request);
        let (head, incoming) = request.into_parts();
        let patience = context.config.client_stall();
        let body =
            RequestBody::receive(incoming, protocol, &context.buffered_bytes, patience).await?;
        if !matches!(body, RequestBody::Streamed(_)) {
            client.record_read_whole();
        }
        Ok(Self {
            request: Box::new(http::Request::from_parts(head, body)),
            origin,
            destination: destination?,
        })
    }
}

fn origin_of(headers: &HeaderMap, own_uid: &str) -> Origin {
    let marker = headers.get(FORWARDED).map(|value| value.as_bytes());
    match marker.and_then(|marker| marker.strip_prefix(FORWARDED_PREFIX.as_bytes())) {
        None => Origin::Client,
        Some(uid) if uid == own_uid.as_bytes() => Origin::Peer,
        Some(_) => Origin::PeerOfAnotherPod,
    }
}

fn destination_of(
    request: &mut http::Request<Incoming>,
    config: &Config,
) -> Result<Destination, Problem> {
    // A tunnel could carry requests for any key.
    if request.method() == Method::CONNECT {
        return Err(Problem::UnsupportedMethod);
    }
    if !use_one_forward(request) {
        if request.method() == Method::TRACE {
            return Err(Problem::UnsupportedMethod);
        }
        return Ok(Destination::ThisProxy);
    }

    if config.is_local(request.uri().path()) {
        return Ok(Destination::Application);
    }
    let key = find_key(&config.keys, request.uri(), request.headers());
    Ok(Destination::Owner {
        key: key.map_err(Problem::BadRequest)?,
    })
}

/// Counts `Max-Forwards` down as in RFC 9110, section 7.6.2, and returns whether the request may be
/// sent on.
fn use_one_forward(request: &mut http::Request<Incoming>) -> bool {
    if request.method() != Method::OPTIONS && request.method() != Method::TRACE {
        return true;
    }
    let Some(value) = request.headers_mut().get_mut(MAX_FORWARDS) else {
        return true;
    };
    match value.to_str().unwrap_or_default().parse::<u64>() {
        Ok(0) => return false,
        Ok(remaining) => *value = (remaining - 1).into(),
        Err(_) => {}
    }
    true
}
