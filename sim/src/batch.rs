//! Packets on their way to every system's ITR.

use lisp_wire::Prefix;

use crate::Nanos;

/// Packets to mapped addresses, in order of time.
///
/// Nearly all hit the cache, which needs only their time and scope, so the rest is kept apart.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) arrivals: Vec<Arrival>,
    pub(crate) headers: Vec<Header>,
}

#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub(crate) time: Nanos,
    pub(crate) scope: u32,
    /// The number of its header, which packets of one flow may share.
    pub(crate) header: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Header {
    pub(crate) destination: Prefix,
    /// Bytes, from the IP header on.
    pub(crate) size: u32,
    pub(crate) is_tcp: bool,
}

impl Batch {
    /// Large enough that an ITR gets its cache into the processor's once for many packets.
    pub(crate) const SIZE: u64 = 1 << 17;

    pub(crate) fn push(&mut self, time: Nanos, scope: u32, header: Header) {
        self.arrivals.push(Arrival { time, scope, header: self.headers.len() as u32 });
        self.headers.push(header);
    }
}
