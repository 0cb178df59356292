use std::net::IpAddr;

use smallvec::SmallVec;

use crate::message::{Flags, Message, Rcode, Section};
use crate::name::Name;
use crate::rtype::Rtype;

/// A response that sends the asker to the servers of another zone.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Referral {
    /// The zone cut.
    pub cut: Name,
    /// The glue of its servers, at most [`MAX_SERVERS`](Self::MAX_SERVERS) addresses.
    pub servers: SmallVec<[IpAddr; 4]>,
    /// The shortest TTL among the NS and glue records.
    pub ttl: u32,
}

impl Referral {
    /// How many addresses of one zone are kept.
    pub const MAX_SERVERS: usize = 16;

    /// The referral in `response`, if it is one. It may lead anywhere: see [`leads`](Self::leads).
    pub fn of(response: &Message<'_>) -> Option<Self> {
        let servers = response.records(Section::Authority, Rtype::NS);
        let first = servers.clone().next()?;
        if response.rcode != Rcode::NOERROR
            || response.flags.has(Flags::AUTHORITATIVE)
            || !response.section(Section::Answer).is_empty()
            || response.records(Section::Authority, Rtype::SOA).next().is_some()
        {
            return None;
        }
        let mut referral =
            Self { cut: first.owner.clone(), servers: SmallVec::new(), ttl: first.ttl };
        for server in servers.filter(|server| server.owner == first.owner).take(Self::MAX_SERVERS) {
            let additional = response.section(Section::Additional).iter();
            for glue in additional.filter(|glue| glue.owner.as_bytes() == &*server.data) {
                let new = glue.address().filter(|address| !referral.servers.contains(address));
                if let Some(address) = new.filter(|_| referral.servers.len() < Self::MAX_SERVERS) {
                    referral.servers.push(address);
                    referral.ttl = referral.ttl.min(server.ttl).min(glue.ttl);
                }
            }
        }
        Some(referral)
    }

    /// Whether the referral leads downward from `zone` and toward `name`.
    pub fn leads(&self, zone: &Name, name: &Name) -> bool {
        self.cut.is_below(zone) && name.is_within(&self.cut)
    }
}
