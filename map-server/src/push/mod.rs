//! Publish and subscribe (RFC 9437).
//!
//! A subscription covers the scope of its address when it was made, which had no holes then.
//! A change around that scope is sent as the scope's new mapping, and one inside it as the
//! more-specific's own. So a longest match over what an ITR has been sent is always right.

mod records;
mod subscriptions;
mod table;

pub(crate) use self::subscriptions::{Subscribed, Subscriptions};
