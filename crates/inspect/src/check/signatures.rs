//! A replica's keys and signatures.

use std::collections::BTreeMap;

use dns_wire::dnssec::{Ds, PublicKey, Rrsig, Validity};
use dns_wire::{Record, Rtype, Soa};
use rayon::prelude::*;

use super::replica::{Replica, place};
use super::{Cut, Fault, Kind, list};
use crate::span;

/// Signers date a signature back by about this much, for slow clocks.
const BACKDATING: u32 = 3600;
/// An LTS's zone may be signed by hand, and its operator needs time to notice.
const INNER_NOTICE: u32 = 86_400;
/// The most signatures that are tried for one record set, and keys for one signature.
const MAX_TRIES: usize = 8;

/// The first fault of each kind.
pub(super) fn check(replica: &Replica, cut: &Cut, now: u32, notice: Option<u32>) -> Vec<Fault> {
    let keys = replica.at(&replica.apex, Rtype::DNSKEY);
    let keys: Vec<_> = keys.filter_map(|record| PublicKey::parse(&record.data)).collect();
    let mut faults = BTreeMap::from_iter(check_ds(replica, cut, &keys));
    if replica.is_signed() && !replica.signs_on_demand {
        let (cuts, least) = (replica.cut_names(), u32::from(replica.is_inner()) * INNER_NOTICE);
        // Servers renew at half of the lifetime, so with a quarter left they have failed to.
        let usual = |Validity { inception, expiration }| {
            (expiration.wrapping_sub(inception).saturating_sub(BACKDATING) / 4).max(least)
        };
        let sets = replica.records.par_chunk_by(|a, b| place(a) == place(b)).filter(|set| {
            let (owner, rtype) = place(&set[0]);
            !set[0].owner.suffixes().any(|name| cuts.contains(name))
                || cuts.contains(owner) && [Rtype::DS, Rtype::NSEC].contains(&rtype)
        });
        let found = sets.filter_map(|set| {
            let (kind, fault) = judge(replica, set, &keys, now, |v| notice.unwrap_or(usual(v)))?;
            Some((kind, format!("{} at {} {fault}", set[0].covered_type(), set[0].owner)))
        });
        for (kind, message) in found.collect::<Vec<_>>() {
            faults.entry(kind).or_insert(message);
        }
    }
    faults.into_iter().collect()
}

fn check_ds(replica: &Replica, cut: &Cut, keys: &[PublicKey]) -> Option<Fault> {
    let giver = if cut.parent.is_some() { "the parent" } else { "the trust anchor" };
    if !cut.ds.iter().any(Ds::is_supported) {
        let message = "the parent has no usable DS record, so nothing in the zone is validated";
        return cut.parent_is_signed.then(|| (Kind::UnsignedDelegation, message.into()));
    }
    let vouched = keys.iter().filter(|key| cut.ds.iter().any(|ds| ds.matches(key)));
    let vouched: Vec<_> = vouched.cloned().collect();
    let key_set = replica.records.chunk_by(|a, b| place(a) == place(b));
    let mut key_set = key_set.filter(|set| place(&set[0]) == (cut.zone.as_bytes(), Rtype::DNSKEY));
    let signs = |set| replica.signs_on_demand || verified(replica, set, &vouched).next().is_some();
    let fault = match keys {
        [] => "the zone is not signed".into(),
        _ if vouched.is_empty() => {
            format!("no key of the zone ({}) fits", list(keys.iter().map(PublicKey::tag)))
        }
        _ if key_set.any(signs) => return None,
        _ => "that key does not sign the zone's DNSKEY records".into(),
    };
    let tags = list(cut.ds.iter().map(Ds::tag));
    Some((Kind::DsMismatch, format!("{giver} has a DS record for key {tags}, but {fault}")))
}

fn judge(
    replica: &Replica,
    set: &[Record<'_>],
    keys: &[PublicKey],
    now: u32,
    notice: impl Fn(Validity) -> u32,
) -> Option<Fault> {
    let left = |validity: &Validity| validity.expiration.wrapping_sub(now).cast_signed();
    let best = verified(replica, set, keys).max_by_key(|v| (v.contains(now), left(v)));
    let Some(best) = best else {
        let has_any = set.iter().any(|record| record.rtype == Rtype::RRSIG);
        let fault = if has_any { "does not fit its signature" } else { "has no signature" };
        return Some((Kind::BadSignature, fault.into()));
    };
    let seconds = left(&best).unsigned_abs();
    if left(&best) < 0 {
        Some((Kind::ExpiredSignature, format!("has been expired for {}", span(seconds.into()))))
    } else if Soa::is_newer(best.inception, now) {
        Some((Kind::BadSignature, "is signed for a later time; is a clock wrong?".into()))
    } else {
        let fault = format!("expires in {}; sign the zone again", span(seconds.into()));
        (seconds < notice(best)).then_some((Kind::ExpiringSignature, fault))
    }
}

/// The periods of the signatures in `set` that one of `keys` made over its records.
fn verified(
    replica: &Replica,
    set: &[Record<'_>],
    keys: &[PublicKey],
) -> impl Iterator<Item = Validity> {
    let signatures = set.iter().filter(|record| record.rtype == Rtype::RRSIG).take(MAX_TRIES);
    let is_sound = move |rrsig: &Rrsig<'_>| {
        let (data, mut message) = (set.iter().filter(|r| r.rtype != Rtype::RRSIG), Vec::new());
        rrsig.signed_data(&set[0].owner, data.map(|record| &*record.data), &mut message);
        let mut tagged = keys.iter().filter(|key| key.tag() == rrsig.key_tag).take(MAX_TRIES);
        rrsig.signer == replica.apex && tagged.any(|key| key.verifies(&message, rrsig.signature))
    };
    let signatures = signatures.filter_map(|record| Rrsig::parse(&record.data));
    signatures.filter(is_sound).map(|rrsig| rrsig.validity)
}
