//! Finds a request's key.

#[cfg(test)]
mod tests;

use std::{borrow::Cow, fmt, str::FromStr};

use http::{HeaderMap, HeaderName, Uri, header::COOKIE};
use percent_encoding::percent_decode;

use crate::pattern::{PathPattern, decode, has_dot_segment};

/// One place in which a request can have its key.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum KeySource {
    /// The value of this header, as it is.
    Header(HeaderName),
    /// The decoded value of this query parameter.
    Query(String),
    /// The decoded value of this cookie.
    Cookie(String),
    /// The decoded segment that stands where this pattern has `{key}`.
    Path(PathPattern),
}

/// Returns the key from the first source that has one, or else a message that says what is wrong.
pub fn find_key(sources: &[KeySource], uri: &Uri, headers: &HeaderMap) -> Result<Vec<u8>, String> {
    for source in sources {
        let key = match source {
            KeySource::Header(name) => only_value(source, header_values(name, uri, headers))?,
            KeySource::Query(name) => only_value(source, query_values(name, uri))?,
            KeySource::Cookie(name) => only_value(source, cookie_values(name, headers))?,
            KeySource::Path(pattern) => key_in_path(pattern, uri.path())?,
        };
        if let Some(key) = key
            && !key.is_empty()
        {
            return Ok(key.into_owned());
        }
    }
    let places: Vec<String> = sources.iter().map(KeySource::to_string).collect();
    Err(format!("the request has no key in {}", places.join(" or ")))
}

/// Returns the value that a source has. Two that differ are refused, because the application might
/// go by the other one.
fn only_value<'a>(
    source: &KeySource,
    mut values: impl Iterator<Item = Cow<'a, [u8]>>,
) -> Result<Option<Cow<'a, [u8]>>, String> {
    let Some(first) = values.next() else {
        return Ok(None);
    };
    if values.any(|value| value != first) {
        return Err(format!("the request has two keys that differ in {source}"));
    }
    Ok(Some(first))
}

fn header_values<'a>(
    name: &HeaderName,
    uri: &'a Uri,
    headers: &'a HeaderMap,
) -> impl Iterator<Item = Cow<'a, [u8]>> {
    // HTTP/2 carries the host in the request's target, and not in a header.
    let mut authority = None;
    if name == http::header::HOST {
        authority = uri.authority().map(|host| host.as_str().as_bytes());
    }
    let values = headers.get_all(name).iter().map(|value| value.as_bytes());
    values.chain(authority).map(Cow::Borrowed)
}

fn query_values<'a>(name: &str, uri: &'a Uri) -> impl Iterator<Item = Cow<'a, [u8]>> {
    let pairs = uri.query().unwrap_or_default().split('&');
    pairs.filter_map(move |pair| {
        let (pair_name, value) = pair.split_once('=').unwrap_or((pair, ""));
        if *decode_form(pair_name) != *name.as_bytes() {
            return None;
        }
        Some(decode_form(value))
    })
}

/// Decodes a name or a value of a query, in which `+` is a space.
fn decode_form(text: &str) -> Cow<'_, [u8]> {
    if text.contains('+') {
        return Cow::Owned(decode(&text.replace('+', " ")).into_owned());
    }
    decode(text)
}

fn cookie_values<'a>(name: &str, headers: &'a HeaderMap) -> impl Iterator<Item = Cow<'a, [u8]>> {
    let lines = headers.get_all(COOKIE).iter();
    let cookies = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    cookies.filter_map(move |cookie| {
        let after_name = cookie.trim_ascii().strip_prefix(name.as_bytes())?;
        let value = after_name.trim_ascii().strip_prefix(b"=")?.trim_ascii();
        Some(percent_decode(without_quotes(value)).into())
    })
}

fn without_quotes(value: &[u8]) -> &[u8] {
    match value {
        [b'"', inner @ .., b'"'] => inner,
        _ => value,
    }
}

fn key_in_path<'a>(pattern: &PathPattern, path: &'a str) -> Result<Option<Cow<'a, [u8]>>, String> {
    if has_dot_segment(path) {
        return Err("the path has a segment . or .., so its key is not certain".into());
    }
    Ok(pattern.key_in(path))
}

impl FromStr for KeySource {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const EXPECTED: &str = "give header:NAME, query:NAME, cookie:NAME or path:PATTERN";
        match text.split_once(':') {
            None | Some((_, "")) => Err(EXPECTED.into()),
            Some(("header", name)) => parse_header_name(name).map(Self::Header),
            Some(("query", name)) => Ok(Self::Query(name.into())),
            Some(("cookie", name)) => Ok(Self::Cookie(name.into())),
            Some(("path", pattern)) => PathPattern::with_key(pattern).map(Self::Path),
            Some(_) => Err(EXPECTED.into()),
        }
    }
}

fn parse_header_name(text: &str) -> Result<HeaderName, String> {
    let Ok(name) = HeaderName::from_str(text) else {
        return Err(format!("{text:?} is not the name of a header"));
    };
    if name.as_str().replace('_', "-").starts_with("shardring-") {
        return Err("headers that begin with Shardring- are the proxy's own".into());
    }
    Ok(name)
}

impl fmt::Display for KeySource {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Header(name) => write!(f, "the header {name}"),
            Self::Query(name) => write!(f, "the query parameter {name}"),
            Self::Cookie(name) => write!(f, "the cookie {name}"),
            Self::Path(pattern) => write!(f, "the path {pattern}"),
        }
    }
}
