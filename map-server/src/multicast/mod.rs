//! Multicast membership (RFC 8378): routers' joins, merged into replication lists.

mod groups;
mod list;
mod notifier;

pub(crate) use self::groups::Groups;
pub(crate) use self::list::reply_for_group;
pub(crate) use self::notifier::{GroupNotifier, Tables};
