//! The records at each name of a zone.

use dns_wire::{Record, Rtype, Soa};

use super::name_tree::NameTree;
use super::txt::{self, AnswerOptions};
use crate::names::Owner;
use crate::site::Site;
use crate::words::Words;

/// The TTL of NS, glue, DS, DNSKEY and `delegated=` records.
pub const REFERRAL_TTL: u32 = 86_400;
/// The SOA minimum, and so the TTL of NSEC records.
pub const DENIAL_TTL: u32 = 60;

pub(super) fn soa<S>(names: &NameTree<'_, S>, serial: u32) -> Soa {
    let origin = names.layout().origin();
    Soa {
        primary: origin.name(Owner::Server(names.apex(), 1)),
        mailbox: origin.as_name().child(b"hostmaster").expect("an origin leaves room"),
        serial,
        refresh: 300,
        retry: 60,
        expire: 1_209_600,
        minimum: DENIAL_TTL,
    }
}

/// Gives `each` record at `owner`, which exists.
pub(super) fn at<S: Site>(
    names: &NameTree<'_, S>,
    options: &AnswerOptions,
    owner: Owner,
    serial: u32,
    mut each: impl FnMut(Record<'_>),
) {
    let origin = names.layout().origin();
    let mut put = |rtype, ttl, data: &[u8]| each(Record::new(origin.name(owner), rtype, ttl, data));
    let node = match owner {
        Owner::Node(node) => node,
        Owner::Wildcard(prefix) => {
            if let Some((ttl, data)) = txt::answer(names, options, prefix) {
                put(Rtype::TXT, ttl, &data);
            }
            return;
        }
        Owner::Server(node, number) => {
            let address = names.servers(node)[usize::from(number) - 1];
            each(Record::for_address(origin.name(owner), REFERRAL_TTL, address));
            return;
        }
    };
    if node == names.apex() {
        put(Rtype::SOA, DENIAL_TTL, &soa(names, serial).to_data());
    }
    for number in 1..=names.servers(node).len() {
        let server = origin.name(Owner::Server(node, number as u16));
        put(Rtype::NS, REFERRAL_TTL, server.as_bytes());
    }
    match (names.delegation(node), node.prefix()) {
        (Some(delegation), _) => {
            for ds in delegation.ds_at(&origin.name(node)) {
                put(Rtype::DS, REFERRAL_TTL, ds.as_bytes());
            }
        }
        (None, Some(host)) if host.is_host() => {
            if let Some((ttl, data)) = txt::answer(names, options, host) {
                put(Rtype::TXT, ttl, &data);
            }
        }
        (None, Some(prefix)) => {
            let entries = names.delegated(prefix);
            if !entries.is_empty() {
                let mut words = Words::new();
                words.push_prefixes("delegated", entries);
                put(Rtype::TXT, REFERRAL_TTL, &words.into_data());
            }
        }
        (None, None) => {}
    }
}
