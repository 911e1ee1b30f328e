//! Writes a request's target and host as each version of HTTP needs them.
//!
//! HTTP/1 has a path as its target, and the host in a header. HTTP/2 has both in its target.

use http::{
    HeaderValue, Request, Uri, Version,
    header::{COOKIE, HOST},
    uri::{Authority, PathAndQuery, Scheme},
};

use crate::{config::Protocol, headers::join_lines, problem::Problem};

/// The host of a request that named none, as HTTP/1.0 allows.
const DEFAULT_HOST: &str = "localhost";

pub fn protocol_of<B>(request: &Request<B>) -> Protocol {
    if request.version() == Version::HTTP_2 {
        Protocol::Http2
    } else {
        Protocol::Http1
    }
}

/// Gives a request that has just arrived exactly one host, in the usual place for its version.
pub fn settle_host<B>(request: &mut Request<B>) -> Result<(), Problem> {
    let host_count = request.headers().get_all(HOST).iter().count();
    if host_count > 1 {
        return Err(Problem::BadRequest("the request has two hosts".into()));
    }
    let has_authority = request.uri().authority().is_some();
    match protocol_of(request) {
        Protocol::Http1 if has_authority || host_count == 0 => move_host_to_header(request),
        Protocol::Http1 => *request.version_mut() = Version::HTTP_11,
        Protocol::Http2 if has_authority => drop(request.headers_mut().remove(HOST)),
        Protocol::Http2 => move_host_to_target(request),
    }
    Ok(())
}

/// Rewrites a request for a version of HTTP, if it has the other one.
pub fn convert_to<B>(request: &mut Request<B>, protocol: Protocol) {
    if protocol_of(request) == protocol {
        return;
    }
    match protocol {
        Protocol::Http1 => {
            move_host_to_header(request);
            // HTTP/2 may give each cookie a line of its own, and HTTP/1 may not.
            join_lines(request.headers_mut(), COOKIE, "; ");
        }
        Protocol::Http2 => move_host_to_target(request),
    }
}

fn move_host_to_header<B>(request: &mut Request<B>) {
    let host = request
        .uri()
        .authority()
        .map_or(DEFAULT_HOST, Authority::as_str);
    let host = HeaderValue::from_str(host).unwrap_or(HeaderValue::from_static(DEFAULT_HOST));
    request.headers_mut().insert(HOST, host);
    *request.uri_mut() = path_of(request.uri()).into();
    *request.version_mut() = Version::HTTP_11;
}

fn move_host_to_target<B>(request: &mut Request<B>) {
    let host = request.headers_mut().remove(HOST);
    let authority = host.and_then(|host| Authority::try_from(host.as_bytes()).ok());
    *request.uri_mut() = Uri::builder()
        .scheme(Scheme::HTTP)
        .authority(authority.unwrap_or(Authority::from_static(DEFAULT_HOST)))
        .path_and_query(path_of(request.uri()))
        .build()
        .expect("the target has all three parts");
    *request.version_mut() = Version::HTTP_2;
}

fn path_of(uri: &Uri) -> PathAndQuery {
    match uri.path_and_query() {
        // An absolute target can have an empty path, as in `http://host?query`.
        Some(path) if uri.path() == "/" => match path.query() {
            Some(query) => format!("/?{query}").parse().unwrap_or(path.clone()),
            None => PathAndQuery::from_static("/"),
        },
        Some(path) => path.clone(),
        None => PathAndQuery::from_static("/"),
    }
}
