//! Packets on their way to every system's ITR.

use lisp_wire::Prefix;

use crate::time::Nanos;

/// Packets to mapped addresses, in order of time.
///
/// Nearly all packets hit the cache, which needs only their time and scope. So their headers are
/// kept in a separate list.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) arrivals: Vec<Arrival>,
    pub(crate) headers: Vec<Header>,
    /// One span for each scope that the packets go to. A busy scope has hundreds of packets, and
    /// its span lets the cache take them all in one step.
    pub(crate) spans: Vec<Span>,
    /// For each scope, the number of its span if it has one, and otherwise any number.
    span_numbers: Vec<u32>,
}

/// The times of the first and the last packet to a scope.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) scope: u32,
    pub(crate) first: Nanos,
    pub(crate) last: Nanos,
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
    /// Some seconds of a campus's traffic: far less than a mapping's idle time.
    pub(crate) const SIZE: u64 = 1 << 17;

    pub(crate) fn push(&mut self, time: Nanos, scope: u32, header: Header) {
        self.arrivals.push(Arrival { time, scope, header: self.headers.len() as u32 });
        self.headers.push(header);
    }

    /// Computes `spans`. Call it after the last packet has been added.
    pub(crate) fn compute_spans(&mut self, scopes: usize) {
        self.span_numbers.resize(scopes, 0);
        self.spans.clear();
        for &Arrival { time, scope, .. } in &self.arrivals {
            let number = &mut self.span_numbers[scope as usize];
            match self.spans.get_mut(*number as usize) {
                Some(span) if span.scope == scope => span.last = time,
                _ => {
                    *number = self.spans.len() as u32;
                    self.spans.push(Span { scope, first: time, last: time });
                }
            }
        }
    }
}
