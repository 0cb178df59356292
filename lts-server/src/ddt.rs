//! LISP-DDT (RFC 8111) from the same zones: a Map-Referral says what the DNS response would.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use dns_wire::{Message, Question, Rcode, Rtype, Section};
use eid_tree::{Answer, Delegated, Node, Origin};
use lisp_tree_node::DropReason;
use lisp_wire::{IpEid, LocatorSet, MapReferral, Prefix, Query, Referral, ReferralKind};

use crate::config::Config;

/// Why a message on the LISP port got no Map-Referral.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Dropped {
    #[error("the sender's network is over the rate limit")]
    RateLimited,
    #[error("it is not a Map-Request: {0}")]
    Malformed(String),
    #[error("it is a Map-Request without the DDT bit; routers must ask a Map-Resolver")]
    NotDdt,
    #[error("the Map-Request has no EID")]
    NoEid,
    #[error("the EID {0} is not an IP address; MAC and name EIDs are not supported")]
    UnsupportedEid(String),
    #[error("the zone of {0} is not in service")]
    ZoneUnavailable(Prefix),
    #[error("the zone has no answer for {0} that a Map-Referral can carry")]
    NoAnswer(Prefix),
    #[error("{0} lies in a site, which only its Map-Server can acknowledge")]
    Site(Prefix),
}

impl DropReason for Dropped {
    fn name(&self) -> &'static str {
        match self {
            Self::RateLimited => "rate-limited",
            Self::Malformed(_) => "malformed",
            Self::NotDdt => "not-ddt",
            Self::NoEid => "no-eid",
            Self::UnsupportedEid(_) => "unsupported-eid",
            Self::ZoneUnavailable(_) => "zone-unavailable",
            Self::NoAnswer(_) => "no-answer",
            Self::Site(_) => "site-of-a-map-server",
        }
    }
}

/// What turns DNS responses into Map-Referrals.
#[derive(Clone)]
pub(crate) struct DdtNode {
    origin: Origin,
    map_servers: BTreeSet<IpAddr>,
}

/// The record of a Map-Referral.
struct Outcome {
    kind: ReferralKind,
    prefix: Prefix,
    servers: Vec<IpAddr>,
}

impl Outcome {
    fn negative(kind: ReferralKind, prefix: Prefix) -> Self {
        Self { kind, prefix, servers: Vec::new() }
    }
}

impl DdtNode {
    /// The node of `config`, if that turns DDT on.
    pub(crate) fn of(config: &Config) -> Option<Self> {
        let map_servers = config.map_servers.iter().copied().collect();
        config.ddt.then(|| Self { origin: config.origin.clone(), map_servers })
    }

    /// The Map-Referral for the DDT Map-Request in `bytes`. `ask` gives the zones' DNS responses.
    pub(crate) fn refer(
        &self,
        peer: SocketAddr,
        bytes: &[u8],
        mut ask: impl FnMut(&Question) -> Vec<u8>,
    ) -> Result<Vec<u8>, Dropped> {
        let query =
            Query::decode(bytes, peer).map_err(|error| Dropped::Malformed(error.to_string()))?;
        if !query.ecm.ddt {
            return Err(Dropped::NotDdt);
        }
        let eid = *query.request.eids.first().ok_or(Dropped::NoEid)?;
        let address = eid.address().ok_or_else(|| Dropped::UnsupportedEid(eid.to_string()))?;
        let form = eid.ip().map(IpEid::form).unwrap_or_default();

        let mut ask = |prefix| {
            ask(&Question { name: self.origin.name(Node::Prefix(prefix)), rtype: Rtype::TXT })
        };
        let Outcome { kind, prefix, servers } = self.look_up(address, &mut ask)?;
        let servers = LocatorSet::of_ips(&servers);
        let record = Referral::new(kind, IpEid::new(prefix, form), servers.as_locators());
        let mut referral = Vec::new();
        MapReferral::new(query.request.nonce, [record]).encode(&mut referral);
        Ok(referral)
    }

    fn look_up(
        &self,
        address: Prefix,
        ask: &mut impl FnMut(Prefix) -> Vec<u8>,
    ) -> Result<Outcome, Dropped> {
        let response = ask(address);
        let response = Message::parse(&response).or(Err(Dropped::NoAnswer(address)))?;
        if let Some(referral) = dns_wire::Referral::of(&response) {
            let cut = self.origin.node(&referral.cut).ok_or(Dropped::NoAnswer(address))?;
            let prefix = delegated_prefix(cut, address, ask).ok_or(Dropped::NoAnswer(address))?;
            let is_map_server =
                referral.servers.iter().any(|server| self.map_servers.contains(server));
            let kind = if is_map_server { ReferralKind::MapServer } else { ReferralKind::Node };
            return Ok(Outcome { kind, prefix, servers: referral.servers.to_vec() });
        }
        let mut soas = response.records(Section::Authority, Rtype::SOA);
        match response.rcode {
            Rcode::REFUSED => Ok(Outcome::negative(ReferralKind::NotAuthoritative, address)),
            Rcode::SERVFAIL => Err(Dropped::ZoneUnavailable(address)),
            // The root denies the names of an instance or family that it does not have.
            _ if soas.any(|soa| soa.owner == *self.origin.as_name()) => {
                Ok(Outcome::negative(ReferralKind::Hole, address.truncate(0)))
            }
            _ => match Answer::parse(address, texts(&response)) {
                Ok(answer) if answer.eid.is_some() => Err(Dropped::Site(address)),
                Ok(answer) => Ok(Outcome::negative(ReferralKind::Hole, answer.scope)),
                Err(_) => Err(Dropped::NoAnswer(address)),
            },
        }
    }
}

/// The whole prefix that is delegated at `cut`, which may be wider than the cut. A client refuses
/// a child's word on more than its referral has named.
fn delegated_prefix(
    cut: Node,
    address: Prefix,
    ask: &mut impl FnMut(Prefix) -> Vec<u8>,
) -> Option<Prefix> {
    let Some(above) = cut.parent().and_then(Node::prefix) else {
        // The cut is that of a whole family or instance.
        return Some(address.truncate(0));
    };
    let listing = ask(above);
    let listing = Message::parse(&listing).ok()?;
    Some(Delegated::parse(above, texts(&listing)).limit(cut, above))
}

fn texts<'a>(response: &'a Message<'_>) -> impl Iterator<Item = &'a [u8]> {
    response.records(Section::Answer, Rtype::TXT).map(|record| &*record.data)
}
