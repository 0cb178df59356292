//! What the reader of each format gives.

use crate::Error;
use crate::batch::Header;
use crate::time::Nanos;

/// The next thing in a trace. `T` is a packet's header, or a whole flow.
#[derive(Debug, PartialEq)]
pub(crate) enum Record<T = Header> {
    Timed(Nanos, T),
    /// A frame with no IP header that can be read.
    NotIp,
    /// A packet or flow whose time is impossible.
    BadTime,
    End,
}

pub(crate) trait Source<T = Header>: Send {
    fn next(&mut self) -> Result<Record<T>, Error>;
}
