//! The same delegations, as LISP-DDT tells them (RFC 8111 sections 7.1 and 7.2).

use std::net::IpAddr;

use lisp_wire::{Prefix, ReferralKind};

use crate::{Holder, Holdings, PrefixMap, Site};

impl Holdings {
    /// What to tell a DDT client about `address`: the kind of referral, its prefix and its servers.
    /// After [`ReferralKind::Ack`] the request must also be answered or passed to an ETR.
    ///
    /// An acknowledgement names the scope, so that a client can hold the ETR's reply to it.
    pub fn ddt_referral<S: Site>(
        &self,
        sites: &PrefixMap<S>,
        address: Prefix,
    ) -> (ReferralKind, Prefix, &[IpAddr]) {
        if let Some(mapping) = self.mapping(sites, address) {
            let registered = mapping.site.map(|(_, site)| !site.etrs(&self.replicas).is_empty());
            return match registered {
                Some(true) => (ReferralKind::Ack, mapping.scope, &self.replicas),
                Some(false) => (ReferralKind::NotRegistered, mapping.scope, &self.replicas),
                None => (ReferralKind::Hole, mapping.scope, &[]),
            };
        }
        let above = self.held.covering(address).any(|(_, holder)| matches!(holder, Holder::Own(_)));
        match self.held.longest_match(address) {
            Some((prefix, &Holder::Other(index))) if above => {
                (ReferralKind::Node, prefix, &self.delegations[index as usize].addresses)
            }
            _ => (ReferralKind::NotAuthoritative, address, &[]),
        }
    }
}
