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
        // As in DNS, the way leads to the prefix directly inside the server's own.
        let (mut referral, mut inside_own) =
            ((ReferralKind::NotAuthoritative, address, &[][..]), false);
        for (prefix, &holder) in self.held.covering(address) {
            if let (Holder::Other(index), true) = (holder, inside_own) {
                referral =
                    (ReferralKind::Node, prefix, &self.delegations[index as usize].addresses);
            }
            inside_own = matches!(holder, Holder::Own(_));
        }
        referral
    }
}
