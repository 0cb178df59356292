//! What routers have registered for one EID: a prefix, or a multicast group.

mod record;
mod router;
mod set;

pub(crate) use self::record::{Flags, Registration, Sender};
pub(crate) use self::router::Router;
pub(crate) use self::set::{Registrations, Update};
