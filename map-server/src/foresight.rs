//! Looking ahead at a batch. With many prefixes, waiting for memory is most of a message's cost.

use std::net::SocketAddr;

use dns_wire::Name;
use lisp_wire::{Message, Prefix};
use smallvec::SmallVec;

use crate::registration::Entry;
use crate::registry::Registry;
use crate::zones::Live;

const DNS_HEADER: usize = 12;

impl Live {
    /// Has the processor fetch what `datagrams`, all DNS or all LISP, are likely to need.
    pub(crate) fn fetch_ahead(&self, datagrams: &[(SocketAddr, &[u8])], is_dns: bool) {
        let registry = self.registry.read();
        let subject = |&(_, bytes): &(_, &[u8])| match is_dns {
            true => asked_name(&registry, bytes),
            false => first_eid(bytes),
        };
        let subjects: SmallVec<[_; 64]> = datagrams.iter().filter_map(subject).collect();
        let touch = |entry: &Entry| {
            let claim =
                entry.claims.last().map(|it| (it.expires, it.locators.as_locators().count()));
            (claim, entry.site)
        };
        registry.holdings.held().fetch_ahead(&subjects, |_| ());
        registry.entries.fetch_ahead(&subjects, touch);
        if is_dns && registry.signer.is_some() {
            self.cache.fetch_ahead(&*registry, &subjects);
        }
    }
}

fn asked_name(registry: &Registry, query: &[u8]) -> Option<Prefix> {
    let (name, _) = Name::split_from(query.get(DNS_HEADER..)?)?;
    registry.holdings.origin().enclosing(&name)?.prefix()
}

fn first_eid(bytes: &[u8]) -> Option<Prefix> {
    let bytes = match Message::decode(bytes).ok()? {
        Message::Register(register) => {
            return Some(register.content.records.first()?.eid.ip()?.network());
        }
        Message::Encapsulated(ecm) => ecm.payload,
        _ => return None,
    };
    let Message::Request(request) = Message::decode(bytes).ok()? else { return None };
    request.eids.first()?.address()
}
