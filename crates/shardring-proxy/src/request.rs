//! A request that can be sent more than once, until something may have seen it.
//!
//! - `stream`: a body that is passed on as it arrives.
//! - `body`: a request's body, whether it is whole or streamed.
//! - `target`: writes a request's target and host as each version of HTTP needs them.

mod body;
mod stream;
mod target;

pub use self::{
    body::RequestBody,
    stream::Progress,
    target::{convert_to, protocol_of, settle_host},
};
use crate::problem::Problem;

/// A request on its way to an upstream. It is boxed because it is passed through many futures.
pub type Request = Box<http::Request<RequestBody>>;

/// Why one attempt to send a request gave no response.
pub enum Failure {
    /// No application has seen the request, which is given back.
    NotSeen(Request),
    /// The request must not be sent again.
    Final(Problem),
}
