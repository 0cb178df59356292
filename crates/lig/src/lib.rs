//! Asks a Map-Resolver as an ITR would: the library behind `lisp-tree lig` (RFC 6835).
//!
//! An [`Itr`] sends Map-Requests for a [`Subject`] and returns each [`Reply`]. A [`Subscription`]
//! also receives the Map-Notifies that follow a change (RFC 9437). Both can use LISP-SEC (RFC 9303).

mod error;
mod exchange;
mod itr;
mod reply;
mod subject;
mod subscription;

pub use error::ItrError;
pub use itr::Itr;
pub use reply::{Authentication, Locator, Record, Reply};
pub use subject::Subject;
pub use subscription::Subscription;
