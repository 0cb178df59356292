//! Requests for a prefix, with which a router refreshes an entry of its cache.
//!
//! The tree answers for addresses. The first address of 10.2.0.0/16 may lie in the hole
//! 10.2.0.0/24, but a reply's prefix must be no longer than the one requested (RFC 9301 section
//! 5.5). So other addresses are tried, until one's longest match holds the whole prefix.

use lisp_wire::Prefix;

use crate::report::outcome::Outcome;

/// Which address of the requested prefix is being looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Probe {
    Requested,
    Middle,
    Last,
    /// No site holds the whole prefix, so the reply is for the address in the request after all.
    RequestedAgain,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PrefixSearch {
    /// The address in the request, which may have host bits.
    requested: Prefix,
    length: u8,
    probe: Probe,
}

impl PrefixSearch {
    pub(super) fn new(requested: Prefix, length: u8) -> Self {
        Self { requested, length, probe: Probe::Requested }
    }

    /// The address to look up next, unless `outcome` is the one to reply with.
    pub(crate) fn next_address(&mut self, outcome: &Outcome) -> Option<Prefix> {
        let matched = match outcome {
            Outcome::Mapping(mapping) => Some(mapping.site),
            Outcome::Negative(negative) => Some(negative.site.unwrap_or(negative.prefix)),
            Outcome::Failed(_) => None,
        };
        let holds_prefix = matched.is_some_and(|matched| matched.length() <= self.length);
        let prefix = self.requested.truncate(self.length);
        let (probe, address) = match self.probe {
            Probe::Requested if holds_prefix || matched.is_none() => return None,
            Probe::Middle | Probe::Last
                if holds_prefix && matches!(outcome, Outcome::Mapping(_)) =>
            {
                return None;
            }
            Probe::Requested => (Probe::Middle, prefix.last().truncate(self.length + 1).first()),
            Probe::Middle => (Probe::Last, prefix.last()),
            Probe::Last => (Probe::RequestedAgain, self.requested),
            Probe::RequestedAgain => return None,
        };
        self.probe = probe;
        Some(address)
    }
}
