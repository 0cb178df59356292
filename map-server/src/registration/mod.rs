//! What routers have registered for one EID: a prefix, or a multicast group.

mod codec;
mod record;
mod router;
mod set;
mod stamp;

pub(crate) use self::codec::{decode_registrations, encode_registration};
pub(crate) use self::record::{
    EidKey, Flags, LIFETIME_SECONDS, Origin, Registration, ReplicaId, Sender,
};
pub(crate) use self::router::Router;
pub(crate) use self::set::{Mapping, Registrations, Routers, Update, merge_locators};
