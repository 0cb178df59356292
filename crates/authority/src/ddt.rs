//! LISP-DDT (RFC 8111) from the same zones: a Map-Referral says what the DNS response would.

use std::net::SocketAddr;

use dns_wire::{Flags, Message, Name, Question, Rcode, Rtype, Section, Writer};
use eid_tree::{Answer, Delegated, Node};
use lisp_tree_daemon::Now;
use lisp_wire::{IpEid, LocatorSet, MapReferral, Query, Referral, ReferralKind};

use crate::authority::Zones;
use crate::policy::Policy;
use crate::responder::look_up;

/// The Map-Referral for the DDT Map-Request in `bytes`, if that is one and the zones can tell.
pub(crate) fn refer(
    zones: &mut impl Zones,
    policy: &Policy,
    now: Now,
    peer: SocketAddr,
    bytes: &[u8],
) -> Option<Vec<u8>> {
    let (origin, request) =
        (policy.ddt.as_ref()?, Query::decode(bytes, peer).ok().filter(|it| it.ecm.ddt)?.request);
    let eid = *request.eids.first()?;
    let (address, form) = (eid.address()?, eid.ip().map(IpEid::form).unwrap_or_default());

    let mut ask = |node| txt_response(zones, now, origin.name(node));
    let response = ask(Node::Prefix(address))?;
    let response = Message::parse(&response).ok()?;

    let denier = response.records(Section::Authority, Rtype::SOA).next().map(|soa| &soa.owner);
    let (kind, prefix, servers) = match dns_wire::Referral::of(&response) {
        Some(referral) => {
            // Clients refuse a child's word on more than its referral names, so it must name
            // the whole delegated prefix, which may be wider than the cut.
            let cut = origin.node(&referral.cut)?;
            let above = cut.parent()?.prefix()?;
            let listing = ask(Node::Prefix(above))?;
            let delegated = Delegated::parse(above, texts(&Message::parse(&listing).ok()?));
            (ReferralKind::Node, delegated.limit(cut, above), referral.servers)
        }
        None if response.rcode == Rcode::REFUSED => {
            (ReferralKind::NotAuthoritative, address, Default::default())
        }
        None if denier == Some(origin.as_name()) => {
            (ReferralKind::Hole, address.truncate(0), Default::default())
        }
        None => {
            // A copy of a Map-Server's zone names sites, but only that server can acknowledge them.
            let answer = Answer::parse(address, texts(&response))
                .ok()
                .filter(|answer| answer.eid.is_none())?;
            (ReferralKind::Hole, answer.scope, Default::default())
        }
    };
    let (servers, mut bytes) = (LocatorSet::of_ips(&servers), Vec::new());
    let referral = Referral::new(kind, IpEid::new(prefix, form), servers.as_locators());
    MapReferral::new(request.nonce, [referral]).encode(&mut bytes);
    Some(bytes)
}

fn txt_response(zones: &mut impl Zones, now: Now, name: Name) -> Option<Vec<u8>> {
    let question = Question { name, rtype: Rtype::TXT };
    let (mut query, mut response) = (Vec::new(), Vec::new());
    Writer::query(&mut query, 0, Flags::default(), &question, false);
    let query = Message::parse(&query).ok()?;
    let mut writer = Writer::response(&mut response, &query);
    look_up(zones, now, &query, &question, &mut writer);
    writer.finish(usize::MAX);
    Some(response)
}

fn texts<'a>(response: &'a Message<'_>) -> impl Iterator<Item = &'a [u8]> {
    response.records(Section::Answer, Rtype::TXT).map(|record| &*record.data)
}
