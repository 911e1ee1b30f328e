//! The answers that the proxy gives itself, when it has no response from an application.

use http::{
    HeaderMap, HeaderName, HeaderValue, StatusCode,
    header::{CONTENT_TYPE, RETRY_AFTER, X_CONTENT_TYPE_OPTIONS},
};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::{
    headers::REFUSED,
    response::{Response, ResponseBody},
};

/// Why a request has no response from an application.
#[derive(Debug)]
pub enum Problem {
    /// The request has no usable key, or is malformed. The text says why.
    BadRequest(String),
    /// The method is one that the proxy does not pass on.
    UnsupportedMethod,
    /// The client stopped sending the request's body.
    ClientStalled,
    /// The request came from a peer, and this pod cannot serve its key at the moment.
    NotOwner,
    /// The key had no owner that could be reached, for as long as a request may wait.
    NoOwner,
    /// The owner refused the request, and its body had not been kept.
    CannotResend,
    /// The limit that this flag sets has been reached.
    OverLimit(&'static str),
    /// The request is for a local path, and the application cannot be reached.
    ApplicationDown,
    /// The request was a stream, and its key is moving or this proxy is stopping.
    StreamClosed,
    /// The request was sent and got no whole response. The text says why.
    OutcomeUnknown(String),
}

/// The status codes of gRPC that the proxy uses.
#[derive(Clone, Copy)]
enum GrpcCode {
    Unknown = 2,
    InvalidArgument = 3,
    Unavailable = 14,
}

impl Problem {
    /// Describes an error with all its causes, since hyper's own text is often only their kind.
    pub fn outcome_unknown(error: &dyn std::error::Error) -> Self {
        let mut text = error.to_string();
        let mut cause = error.source();
        while let Some(error) = cause {
            text = format!("{text}: {error}");
            cause = error.source();
        }
        Self::OutcomeUnknown(text)
    }

    /// The label under which the metrics count the problem.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::BadRequest(_) | Self::UnsupportedMethod | Self::ClientStalled => "bad_request",
            Self::NotOwner => "not_owner",
            Self::NoOwner | Self::CannotResend => "no_owner",
            Self::OverLimit(_) => "over_limit",
            Self::ApplicationDown => "application_down",
            Self::StreamClosed => "stream_closed",
            Self::OutcomeUnknown(_) => "outcome_unknown",
        }
    }

    fn status(&self) -> StatusCode {
        match self {
            Self::BadRequest(_) => StatusCode::BAD_REQUEST,
            Self::UnsupportedMethod => StatusCode::NOT_IMPLEMENTED,
            Self::ClientStalled => StatusCode::REQUEST_TIMEOUT,
            Self::NotOwner => StatusCode::MISDIRECTED_REQUEST,
            Self::NoOwner
            | Self::CannotResend
            | Self::OverLimit(_)
            | Self::ApplicationDown
            | Self::StreamClosed => StatusCode::SERVICE_UNAVAILABLE,
            Self::OutcomeUnknown(_) => StatusCode::BAD_GATEWAY,
        }
    }

    fn message(&self) -> String {
        let text = match self {
            Self::BadRequest(why) => why,
            Self::UnsupportedMethod => "this method is not passed on",
            Self::ClientStalled => "the request's body stopped coming",
            Self::NotOwner => "this pod does not own the key, and does not forward a request twice",
            Self::NoOwner => "the key has no owner that can be reached, so try again",
            Self::CannotResend => "the key moved while the body was being sent, so try again",
            Self::OverLimit(flag) => &format!("the proxy has reached {flag}, so try again"),
            Self::ApplicationDown => "the application cannot be reached",
            Self::StreamClosed => "the stream was closed to move it, so open it again",
            Self::OutcomeUnknown(why) => {
                &format!("the request may or may not have been served: {why}")
            }
        };
        format!("shardring: {text}")
    }

    /// Builds the response, in the form that the client understands.
    pub fn to_response(&self, is_grpc: bool) -> Response {
        // A refusal is read by a peer, and never by the gRPC client.
        if is_grpc && !matches!(self, Self::NotOwner) {
            return self.to_grpc_response();
        }
        let text = format!("{}\n", self.message());
        let mut response = Response::new(ResponseBody::Whole(text.into()));
        *response.status_mut() = self.status();

        let headers = response.headers_mut();
        let plain_text = HeaderValue::from_static("text/plain; charset=utf-8");
        headers.insert(CONTENT_TYPE, plain_text);
        headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        // An application has seen a stream that was closed, so its client is not invited to repeat it.
        if self.status() == StatusCode::SERVICE_UNAVAILABLE && !matches!(self, Self::StreamClosed) {
            headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }
        if matches!(self, Self::NotOwner) {
            headers.insert(REFUSED, HeaderValue::from_static("true"));
        }
        response
    }

    /// gRPC clients show no body, and expect a call that fails at once to have only headers.
    fn to_grpc_response(&self) -> Response {
        let mut response = Response::new(ResponseBody::EMPTY);
        *response.headers_mut() = self.to_grpc_trailers();
        let grpc = HeaderValue::from_static("application/grpc");
        response.headers_mut().insert(CONTENT_TYPE, grpc);
        response
    }

    /// Builds the trailers that end a gRPC call with this problem.
    pub fn to_grpc_trailers(&self) -> HeaderMap {
        const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
        // Clients may repeat a call that was unavailable, so an unknown outcome must not be that.
        let code = match self.status() {
            StatusCode::BAD_REQUEST => GrpcCode::InvalidArgument,
            StatusCode::SERVICE_UNAVAILABLE => GrpcCode::Unavailable,
            _ => GrpcCode::Unknown,
        };
        let mut trailers = HeaderMap::new();
        trailers.insert(HeaderName::from_static("grpc-status"), (code as u16).into());
        let message = utf8_percent_encode(&self.message(), ESCAPED).to_string();
        if let Ok(message) = HeaderValue::try_from(message) {
            trailers.insert(HeaderName::from_static("grpc-message"), message);
        }
        trailers
    }
}
