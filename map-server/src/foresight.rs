//! Looking ahead at a batch. With many prefixes, waiting for memory is most of a message's cost.

use std::net::SocketAddr;

use lisp_tree_daemon::prefetch;
use lisp_wire::Prefix;
use smallvec::SmallVec;

use crate::worker::REGISTER;
use crate::zones::Live;

impl Live {
    /// Has the processor fetch what `datagrams`, all DNS or all LISP, are likely to need.
    pub(crate) fn prefetch(&self, datagrams: &[(SocketAddr, &[u8])], is_dns: bool) {
        let registry = self.registry.read();
        let origin = registry.holdings.origin();
        let subject = |&(_, bytes): &(_, &[u8])| match is_dns {
            true => origin.enclosing_wire(dns_wire::Message::asked_name(bytes)?)?.prefix(),
            false => lisp_wire::Message::first_address(bytes),
        };
        let mut subjects = SmallVec::<[Prefix; 64]>::new();
        datagrams.iter().filter_map(subject).for_each(|subject| subjects.push(subject));
        let matches = registry.entries.prefetch(&subjects);
        let held = registry.holdings.held().prefetch(&subjects);
        if is_dns {
            held.for_each(|(_, _, &holder)| registry.versions.prefetch(holder));
            let matches = matches.map(|(address, site, _)| (address, site));
            return self.cache.prefetch(matches, registry.signer.is_some());
        }
        let is_register =
            |(_, bytes): &(_, &[u8])| bytes.first().is_some_and(|it| it >> 4 == REGISTER);
        let needs_keys = datagrams.iter().any(is_register);
        for (_, _, entry) in matches {
            if needs_keys {
                prefetch(&registry.sites[entry.site as usize]);
            }
            entry.claims.iter().for_each(|claim| prefetch(claim.locators.as_locators().as_bytes()));
        }
    }
}
