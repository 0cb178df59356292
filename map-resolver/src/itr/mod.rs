//! The side that faces ITRs: Map-Requests in, Map-Replies out, and requests that are passed on.

mod forward;
mod reply;
mod request;

pub(crate) use self::forward::{Forwarder, Subscription};
pub(crate) use self::reply::Replier;
pub(crate) use self::request::{Itr, ItrRequest};
