//! Changes the headers of requests and responses, as RFC 9110 asks of an intermediary.

use http::{
    HeaderMap, HeaderName, HeaderValue, Version,
    header::{
        CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, EXPECT, PROXY_AUTHENTICATE, PROXY_AUTHORIZATION,
        TE, TRANSFER_ENCODING, UPGRADE, VIA,
    },
};

/// Tells the application the key's shard.
pub const SHARD: HeaderName = HeaderName::from_static("shardring-shard");
/// Tells the application the epoch under which the pod owns the key.
pub const EPOCH: HeaderName = HeaderName::from_static("shardring-epoch");
/// Marks a request from a peer. Its value is [`FORWARDED_PREFIX`] and the UID of the pod it is for.
pub const FORWARDED: HeaderName = HeaderName::from_static("shardring-forwarded");
pub const FORWARDED_PREFIX: &str = "to=";
/// Marks a peer's answer that no application has seen the request.
pub const REFUSED: HeaderName = HeaderName::from_static("shardring-refused");

/// The most headers that a proxy adds to an ordinary request.
const ADDED_HEADERS: usize = 4;
const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

/// Removes from a request what was meant for this hop alone, and whatever is under our own names.
///
/// Two things are put back, because the next hop needs them too: that the client takes trailers, and
/// that it asks for a WebSocket. No other upgrade is passed on, since the requests inside it could
/// be for any key.
pub fn clean_request(headers: &mut HeaderMap) {
    if !headers
        .keys()
        .any(|name| is_for_one_hop(name) || is_ours(name) || name == EXPECT)
    {
        return;
    }
    let takes_trailers = has_token(headers, TE, "trailers");
    let wants_websocket =
        has_token(headers, CONNECTION, "upgrade") && has_token(headers, UPGRADE, "websocket");

    remove_all_for_one_hop(headers);
    // The proxy answers `Expect` itself, when it first reads the body.
    headers.remove(EXPECT);
    if takes_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
        headers.append(CONNECTION, HeaderValue::from_static("te"));
    }
    if wants_websocket {
        add_websocket_upgrade(headers);
    }
}

/// Removes from a response what was meant for this hop alone, and the mark of a refusal. An
/// application therefore cannot have its request sent again.
pub fn clean_response(headers: &mut HeaderMap) {
    let must_go = |name: &HeaderName| is_for_one_hop(name) || name == REFUSED;
    if headers.keys().any(must_go) {
        remove_named_in_connection(headers);
        remove_where(headers, must_go);
    }
}

/// Removes whatever a client has put under our own names in a request's trailers.
pub fn clean_trailers(trailers: &mut HeaderMap) {
    remove_where(trailers, is_ours);
}

pub fn add_websocket_upgrade(headers: &mut HeaderMap) {
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
    headers.append(CONNECTION, HeaderValue::from_static("upgrade"));
}

/// Adds this proxy to a request's `Via`, and its client to `X-Forwarded-For`.
pub fn record_hop(headers: &mut HeaderMap, version: Version, client_address: &HeaderValue) {
    // Making room once costs less than growing for each of the headers that the proxy adds.
    let _ = headers.try_reserve(ADDED_HEADERS);
    let via = match version {
        Version::HTTP_2 => HeaderValue::from_static("2 shardring"),
        Version::HTTP_10 => HeaderValue::from_static("1.0 shardring"),
        _ => HeaderValue::from_static("1.1 shardring"),
    };
    add_to_list(headers, VIA, via);
    add_to_list(headers, X_FORWARDED_FOR, client_address.clone());
}

/// Appends to a list on one line, because many servers read only a header's first line.
fn add_to_list(headers: &mut HeaderMap, name: HeaderName, item: HeaderValue) {
    if headers.append(&name, item) {
        join_lines(headers, name, ", ");
    }
}

/// Turns all the lines of a header into one.
pub fn join_lines(headers: &mut HeaderMap, name: HeaderName, separator: &str) {
    let lines: Vec<&[u8]> = headers.get_all(&name).iter().map(AsRef::as_ref).collect();
    if lines.len() > 1
        && let Ok(line) = HeaderValue::from_bytes(&lines.join(separator.as_bytes()))
    {
        headers.insert(name, line);
    }
}

/// Whether a message is gRPC. gRPC-Web is not, as it has no trailers.
pub fn is_grpc(headers: &HeaderMap) -> bool {
    match content_type(headers).strip_prefix(b"application/grpc") {
        Some(rest) => !rest.starts_with(b"-"),
        None => false,
    }
}

/// Whether a response is a stream of server-sent events.
pub fn is_event_stream(headers: &HeaderMap) -> bool {
    let mut parts = content_type(headers).split(|&byte| byte == b';');
    let media_type = parts.next().unwrap_or_default().trim_ascii();
    media_type.eq_ignore_ascii_case(b"text/event-stream")
}

fn content_type(headers: &HeaderMap) -> &[u8] {
    match headers.get(CONTENT_TYPE) {
        Some(value) => value.as_bytes(),
        None => b"",
    }
}

fn remove_all_for_one_hop(headers: &mut HeaderMap) {
    remove_named_in_connection(headers);
    remove_where(headers, |name| is_for_one_hop(name) || is_ours(name));
}

fn remove_named_in_connection(headers: &mut HeaderMap) {
    // A length means nothing beside a transfer coding, and must not outlast it.
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    let mut named = Vec::new();
    for token in tokens(headers, CONNECTION) {
        // This usual token names a header that is removed in any case.
        if !token.eq_ignore_ascii_case(b"keep-alive") {
            named.extend(HeaderName::from_bytes(token));
        }
    }
    for name in named {
        headers.remove(name);
    }
}

fn remove_where(headers: &mut HeaderMap, must_go: impl Fn(&HeaderName) -> bool) {
    let names: Vec<HeaderName> = headers
        .keys()
        .filter(|name| must_go(name))
        .cloned()
        .collect();
    for name in names {
        headers.remove(name);
    }
}

fn is_for_one_hop(name: &HeaderName) -> bool {
    name == CONNECTION
        || name == TRANSFER_ENCODING
        || name == TE
        || name == UPGRADE
        || name == PROXY_AUTHENTICATE
        || name == PROXY_AUTHORIZATION
        || matches!(
            name.as_str(),
            "keep-alive" | "proxy-connection" | "http2-settings"
        )
}

/// Servers that follow CGI read an underscore as a hyphen, so that spelling is ours too.
fn is_ours(name: &HeaderName) -> bool {
    match name.as_str().strip_prefix("shardring") {
        Some(rest) => rest.starts_with(['-', '_']),
        None => false,
    }
}

fn has_token(headers: &HeaderMap, name: HeaderName, wanted: &str) -> bool {
    tokens(headers, name).any(|token| token.eq_ignore_ascii_case(wanted.as_bytes()))
}

/// Returns the items of a header that is a list.
fn tokens(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    let items = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    items.map(<[u8]>::trim_ascii)
}
