//! Map-Notifies that no Map-Register has asked for, which are repeated until they are
//! acknowledged (RFC 9301 section 5.7). `push`, `moves` and `multicast` each keep a [`Queue`].

mod message;
mod outbox;
mod queue;

pub(crate) use self::message::{NotifyNonces, Outgoing};
pub(crate) use self::outbox::Outbox;
pub(crate) use self::queue::{Queue, Step};

/// How many messages a part makes and sends between two batches of packets.
pub(crate) const STEPS_PER_POLL: usize = 256;
