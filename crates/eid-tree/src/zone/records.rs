//! The records at each name of a zone.

use dns_wire::{Record, Rtype, Soa};
use lisp_wire::Prefix;
use smallvec::SmallVec;

use crate::MAX_ETRS;
use crate::holdings::Holder;
use crate::holes::Summary;
use crate::names::{Node, Owner, child_prefix};
use crate::words::Words;
use crate::zone::{Site, Zone};

/// The TTL of NS, glue, DS, DNSKEY and `delegated=` records.
pub const REFERRAL_TTL: u32 = 86_400;
/// The SOA minimum, and so the TTL of NSEC records.
pub const DENIAL_TTL: u32 = 60;
/// A site's answer is never cached, so that a move shows at once.
const SITE_TTL: u32 = 0;
const NO_SITE_TTL: u32 = 900;

impl<S> Zone<'_, S> {
    /// The SOA record's data.
    pub fn soa(&self, serial: u32) -> Soa {
        let origin = &self.holdings.origin;
        Soa {
            primary: origin.name(Owner::Server(self.apex, 1)),
            mailbox: origin.as_name().child(b"hostmaster").expect("an origin leaves room"),
            serial,
            refresh: 300,
            retry: 60,
            expire: 1_209_600,
            minimum: DENIAL_TTL,
        }
    }

    /// Whether `owner`, which exists, is more than an empty non-terminal.
    pub fn has_records(&self, owner: Owner) -> bool {
        let Owner::Node(node) = owner else { return true };
        !self.servers(node).is_empty()
            || node.prefix().is_some_and(|node| node.is_host() || !self.delegated(node).is_empty())
    }

    /// The entries of the `delegated=` record at `node`, if it needs one.
    fn delegated(&self, node: Prefix) -> SmallVec<[Prefix; 8]> {
        let (held, child_length) = (&self.holdings.held, node.length() + 4);
        let near = held.within(node, child_length).filter(|&(prefix, _)| prefix != node);
        let mut entries = SmallVec::<[Prefix; 8]>::new();
        for (prefix, holder) in near {
            let owns =
                |child| held.longest_match(child).is_some_and(|(longest, _)| longest == prefix);
            let listed = match holder {
                Holder::Other(_) => Node::covered_by(prefix).any(owns),
                Holder::Own(_) => entries.iter().any(|entry| entry.contains(prefix)),
            };
            entries.extend(listed.then_some(prefix));
        }
        if entries.iter().all(|entry| entry.length() == child_length) {
            entries.clear();
        }
        entries
    }
}

impl<S: Site> Zone<'_, S> {
    /// Gives `each` record of the zone, in canonical order of names, but for glue.
    pub fn for_each_record(&self, serial: u32, mut each: impl FnMut(Record<'_>)) {
        self.walk(&mut |owner| self.records(owner, serial, &mut each));
    }

    /// Gives `each` record at `owner`, which exists. Keys, signatures and NSEC are a signer's job.
    pub fn records(&self, owner: Owner, serial: u32, mut each: impl FnMut(Record<'_>)) {
        let origin = &self.holdings.origin;
        let mut put =
            |rtype, ttl, data: &[u8]| each(Record::new(origin.name(owner), rtype, ttl, data));
        let node = match owner {
            Owner::Node(node) => node,
            Owner::Wildcard(node) => return self.answer(node, put),
            Owner::Server(node, number) => {
                let address = self.servers(node)[usize::from(number) - 1];
                return each(Record::for_address(origin.name(owner), REFERRAL_TTL, address));
            }
        };
        if node == self.apex {
            put(Rtype::SOA, DENIAL_TTL, &self.soa(serial).to_data());
        }
        for number in 1..=self.servers(node).len() {
            put(
                Rtype::NS,
                REFERRAL_TTL,
                origin.name(Owner::Server(node, number as u16)).as_bytes(),
            );
        }
        match (self.delegation(node), node.prefix()) {
            (Some(delegation), _) => {
                let cut = origin.name(node);
                delegation.ds_at(&cut).for_each(|ds| put(Rtype::DS, REFERRAL_TTL, ds.as_bytes()));
            }
            (None, Some(node)) if node.is_host() => self.answer(node, put),
            (None, Some(node)) => {
                let entries = self.delegated(node);
                if !entries.is_empty() {
                    let mut words = Words::new();
                    words.push_prefixes("delegated", entries);
                    put(Rtype::TXT, REFERRAL_TTL, &words.into_data());
                }
            }
            (None, None) => {}
        }
    }

    /// The answer for the addresses of `node` that no longer prefix is near.
    fn answer(&self, node: Prefix, mut put: impl FnMut(Rtype, u32, &[u8])) {
        let touched = self.touched(node);
        let mut scopes = SmallVec::<[Prefix; 8]>::new();
        if touched != 0 {
            untouched_blocks(node, touched, 0, 16, &mut scopes);
        }
        let address = scopes.first().unwrap_or(&node).first();
        let Some(mapping) = self.holdings.mapping(self.sites, address) else { return };
        if touched == 0 {
            scopes.push(mapping.scope);
        }
        let mut words = Words::new();
        let (mut summary, mut name_replicas) = (None, self.holdings.lists_replicas);
        if let Some((eid, site)) = mapping.site {
            let mut etrs = site.etrs(&self.holdings.replicas);
            etrs.sort_unstable();
            etrs.dedup();
            words.push_prefixes("eid", [eid]);
            words.push("etr", etrs.iter().take(MAX_ETRS));
            let limit = usize::from(self.holdings.listed_holes);
            if limit > 0 && !etrs.is_empty() && mapping.scope != eid {
                let holes = (&self.holdings.held, self.sites);
                summary = Some(Summary::new(&holes, eid, node, &scopes, limit));
                // A resolver takes the holes' locators only from their own Map-Server.
                name_replicas |= etrs.iter().any(|etr| self.holdings.replicas.contains(etr));
            }
            scopes.retain(|scope| *scope != eid);
        }
        words.push_prefixes("scope", scopes);
        if let Some(Summary { cover, holes, complete }) = summary {
            words.push_prefixes("cover", (!complete).then_some(cover));
            words.push_prefixes("holes", holes);
        }
        if name_replicas {
            let mut replicas = self.holdings.replicas.clone();
            replicas.sort_unstable();
            words.push("ms", replicas);
        }
        let ttl = if mapping.site.is_some() { SITE_TTL } else { NO_SITE_TTL };
        put(Rtype::TXT, ttl, &words.into_data());
    }
}

/// Adds the widest prefixes that cover the untouched ones of `count` children from `first`.
fn untouched_blocks(
    node: Prefix,
    touched: u16,
    first: u32,
    count: u32,
    out: &mut SmallVec<[Prefix; 8]>,
) {
    if u32::from(touched) >> first & ((1 << count) - 1) == 0 {
        out.push(child_prefix(node, first).truncate(node.length() + 4 - count.ilog2() as u8));
    } else if count > 1 {
        untouched_blocks(node, touched, first, count / 2, out);
        untouched_blocks(node, touched, first + count / 2, count / 2, out);
    }
}
