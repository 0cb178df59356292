//! Publish and subscribe (RFC 9437).
//!
//! A subscriber is first sent a prefix with all its holes, and then each change: one around that
//! prefix as the prefix's new mapping, and one inside it as the more-specific's own. So a longest
//! match over what an ITR has been sent is always right.

mod coverage;
mod records;
mod subscriptions;
mod table;

pub(crate) use self::subscriptions::{Subscribed, Subscriptions};
