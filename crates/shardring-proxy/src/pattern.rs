//! Matches the paths of requests, segment by segment and however they are percent-encoded.

use std::{borrow::Cow, fmt, str::FromStr};

use percent_encoding::percent_decode_str;

/// A pattern such as `/rooms/{key}` or `/static/*`.
///
/// A segment `*` stands for any one segment, and at the end for one or more. A pattern with `{key}`
/// also matches the paths below it.
#[derive(Clone, Debug)]
pub struct PathPattern {
    text: String,
    segments: Vec<Segment>,
}

#[derive(Clone, Debug, PartialEq)]
enum Segment {
    Literal(Vec<u8>),
    Any,
    Key,
}

impl PathPattern {
    /// Reads a pattern that has `{key}` exactly once.
    pub(crate) fn with_key(text: &str) -> Result<Self, String> {
        let pattern = Self::parse(text)?;
        if pattern.key_count() != 1 {
            return Err("put {key} in the path exactly once, as in path:/rooms/{key}".into());
        }
        Ok(pattern)
    }

    fn parse(text: &str) -> Result<Self, String> {
        if !text.starts_with('/') || text.contains(['?', '#']) {
            return Err("give a path that begins with /, and has no query".into());
        }
        let mut segments = Vec::new();
        for segment in segments_of(text) {
            segments.push(match segment {
                "*" => Segment::Any,
                "{key}" => Segment::Key,
                _ if segment.contains(['{', '}', '*']) => {
                    return Err(format!(
                        "only {{key}} and * stand for something, and each must be a whole \
                         segment, unlike {segment:?}"
                    ));
                }
                _ => Segment::Literal(decode(segment).into_owned()),
            });
        }
        Ok(Self {
            text: text.to_owned(),
            segments,
        })
    }

    fn key_count(&self) -> usize {
        let segments = self.segments.iter();
        segments.filter(|segment| **segment == Segment::Key).count()
    }

    /// Whether a path matches the whole pattern.
    pub(crate) fn matches(&self, path: &str) -> bool {
        let allows_more = self.segments.last() == Some(&Segment::Any);
        self.matches_start_of(path)
            && (allows_more || segments_of(path).count() == self.segments.len())
    }

    /// Returns the decoded segment that stands where the pattern has `{key}`.
    pub(crate) fn key_in<'a>(&self, path: &'a str) -> Option<Cow<'a, [u8]>> {
        if !self.matches_start_of(path) {
            return None;
        }
        let mut segments = self.segments.iter();
        let index = segments.position(|segment| *segment == Segment::Key)?;
        segments_of(path).nth(index).map(decode)
    }

    fn matches_start_of(&self, path: &str) -> bool {
        let mut actual_segments = segments_of(path);
        for expected in &self.segments {
            let Some(actual) = actual_segments.next() else {
                return false;
            };
            if let Segment::Literal(literal) = expected
                && *decode(actual) != **literal
            {
                return false;
            }
        }
        true
    }
}

/// Reads a pattern that has no `{key}`.
impl FromStr for PathPattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pattern = Self::parse(text)?;
        if pattern.key_count() > 0 {
            return Err("this path has no key: write * for any segment".into());
        }
        Ok(pattern)
    }
}

impl fmt::Display for PathPattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Whether a path has a segment `.` or `..`, even between slashes that are encoded.
///
/// Servers differ in whether they resolve those, so such a path could match one pattern here and
/// mean another thing to the application.
pub fn has_dot_segment(path: &str) -> bool {
    decode(path)
        .split(|&byte| byte == b'/')
        .any(|segment| segment == b"." || segment == b"..")
}

/// Undoes percent-encoding.
pub fn decode(text: &str) -> Cow<'_, [u8]> {
    percent_decode_str(text).into()
}

fn segments_of(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').skip(1)
}
