//! Deriving the records at one name from prefixes.

use dns_wire::dnssec::Nsec;
use dns_wire::{Rtype, Soa};
use eid_tree::{DENIAL_TTL, Holdings, Location, Owner, PrefixMap};
use smallvec::SmallVec;

use crate::packed::Packed;
use crate::signer::Signer;

/// The prefixes that zones are derived from.
pub trait Tree {
    /// What is known about a site prefix.
    type Site: eid_tree::Site;

    /// What the server holds and delegates.
    fn holdings(&self) -> &Holdings;

    /// Its site prefixes.
    fn sites(&self) -> &PrefixMap<Self::Site>;

    /// Its keys.
    fn signer(&self) -> Option<&Signer>;

    /// The serial of the zone at `location`, and a number that differs after any change to it.
    fn version(&self, location: Location) -> (u32, u64);
}

/// The zone of `tree` at `location`.
pub(super) fn zone<T: Tree + ?Sized>(tree: &T, location: Location) -> eid_tree::Zone<'_, T::Site> {
    tree.holdings().zone(tree.sites(), location.apex)
}

/// The packed records of `rtype` at `owner`, or all for ANY and RRSIG, without signatures.
pub(super) fn records<T: Tree + ?Sized>(
    tree: &T,
    location: Location,
    owner: Owner,
    rtype: Rtype,
) -> Vec<u8> {
    let zone = zone(tree, location);
    let origin = tree.holdings().origin();
    let (serial, _) = tree.version(location);
    let mut all = Vec::with_capacity(256);
    zone.records(owner, serial, |record| match (record.rtype, tree.signer()) {
        (Rtype::SOA, Some(signer)) => {
            let soa: Soa = zone.soa(serial).expiring_within(signer.derived_expire());
            Packed { data: &soa.to_data(), ..Packed::of(&record) }.push(&mut all);
        }
        _ => Packed::of(&record).push(&mut all),
    });
    let wants_all = [Rtype::ANY, Rtype::RRSIG].contains(&rtype);
    if let Some(signer) = tree.signer().filter(|_| !all.is_empty()) {
        if owner == location.apex.into() {
            signer.push_keys(&origin.name(owner), &mut all);
        }
        if wants_all || rtype == Rtype::NSEC {
            let next = origin.name(zone.next(owner));
            let data = Nsec::data(&next, Packed::all(&all).map(|record| record.rtype));
            Packed { rtype: Rtype::NSEC, ttl: DENIAL_TTL, data: &data }.push(&mut all);
        }
    }
    let mut records: SmallVec<[_; 8]> =
        Packed::all(&all).filter(|record| wants_all || record.rtype == rtype).collect();
    records.sort_by_key(|record| record.rank());
    records.dedup();
    let mut wanted = Vec::with_capacity(all.len());
    for record in records {
        record.push(&mut wanted);
    }
    wanted
}
