//! The side that faces ITRs: Map-Requests in, Map-Replies out, and requests that are passed on.

mod forward;
mod info;
mod prefix_search;
mod reply;
mod request;

pub(crate) use self::forward::{Forwarder, Subscription};
pub(crate) use self::info::answer_info_request;
pub(crate) use self::reply::{Replier, Reply};
pub(crate) use self::request::{Itr, ItrRequest};
