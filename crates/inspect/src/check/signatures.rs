//! A replica's keys and signatures.

use std::collections::BTreeMap;

use dns_wire::dnssec::{Ds, PublicKey, Rrsig, Validity};
use dns_wire::{Record, Rtype, Soa};
use rayon::prelude::*;

use super::cut::Cut;
use super::findings::{Fault, Kind, list};
use super::replica::{Replica, rrset_of};
use crate::time::span;

/// Signers date a signature back by about this much, for slow clocks.
const BACKDATING: u32 = 3600;
/// A zone that only delegates may be signed by hand, and its operator needs time to notice.
const MANUAL_NOTICE: u32 = 86_400;
/// The most signatures that are tried for one record set, and keys for one signature.
const MAX_TRIES: usize = 8;

/// The first fault of each kind. `notice` is the least time that a signature should have left.
pub(super) fn check(replica: &Replica, cut: &Cut, now: u32, notice: Option<u32>) -> Vec<Fault> {
    let keys = replica.at(replica.apex(), Rtype::DNSKEY);
    let keys: Vec<_> = keys.filter_map(|record| PublicKey::parse(&record.data)).collect();
    let mut faults = check_ds(replica, cut, &keys);
    if replica.is_signed() && !replica.is_yet_to_be_signed() {
        let mut first_of_kind = BTreeMap::new();
        for fault in check_rrsets(replica, &keys, now, notice) {
            first_of_kind.entry(fault.kind).or_insert(fault);
        }
        faults.extend(first_of_kind.into_values());
    }
    faults
}

fn check_rrsets(
    replica: &Replica,
    keys: &[PublicKey],
    now: u32,
    notice: Option<u32>,
) -> Vec<Fault> {
    let only_delegates = replica.only_delegates();
    let soa_expire = replica.soa().map_or(u32::MAX, |soa| soa.expire);
    // Servers renew at half of the lifetime, so with a quarter left they have failed to.
    let notice = |Validity { inception, expiration }| {
        let lifetime = expiration.wrapping_sub(inception).saturating_sub(BACKDATING);
        // A server that renews signatures has its secondaries' copies expire before them.
        let is_renewed = soa_expire <= expiration.wrapping_sub(inception);
        let least_notice = if only_delegates && !is_renewed { MANUAL_NOTICE } else { 0 };
        notice.unwrap_or((lifetime / 4).max(least_notice))
    };
    // At and below a cut, a parent signs only DS and NSEC records (RFC 4035 section 2.2).
    let cuts = replica.cut_names();
    let must_be_signed = |rrset: &&[Record<'_>]| {
        let (owner, rtype) = rrset_of(&rrset[0]);
        !rrset[0].owner.suffixes().any(|name| cuts.contains(name))
            || cuts.contains(owner) && [Rtype::DS, Rtype::NSEC].contains(&rtype)
    };
    let rrsets = replica.records().par_chunk_by(|a, b| rrset_of(a) == rrset_of(b));
    let rrsets = rrsets.filter(must_be_signed);
    rrsets.filter_map(|rrset| check_rrset(replica, rrset, keys, now, notice)).collect()
}

fn check_rrset(
    replica: &Replica,
    rrset: &[Record<'_>],
    keys: &[PublicKey],
    now: u32,
    notice: impl Fn(Validity) -> u32,
) -> Option<Fault> {
    let fault = |kind, what: &str| {
        Some(Fault::new(kind, format!("{} at {} {what}", rrset[0].covered_type(), rrset[0].owner)))
    };
    let left = |validity: &Validity| validity.expiration.wrapping_sub(now).cast_signed();
    let periods = verified(replica, rrset, keys);
    let Some(best) = periods.max_by_key(|period| (period.contains(now), left(period))) else {
        let has_any = rrset.iter().any(|record| record.rtype == Rtype::RRSIG);
        let what = if has_any { "does not fit its signature" } else { "has no signature" };
        return fault(Kind::BadSignature, what);
    };
    let seconds = left(&best).unsigned_abs();
    if left(&best) < 0 {
        fault(Kind::ExpiredSignature, &format!("has been expired for {}", span(seconds.into())))
    } else if Soa::is_newer(best.inception, now) {
        fault(Kind::BadSignature, "is signed for a later time; is a clock wrong?")
    } else if seconds < notice(best) {
        let what = format!("expires in {}; sign the zone again", span(seconds.into()));
        fault(Kind::ExpiringSignature, &what)
    } else {
        None
    }
}

/// Compares the zone's keys with the DS records of its parent, or with the trust anchor.
fn check_ds(replica: &Replica, cut: &Cut, keys: &[PublicKey]) -> Vec<Fault> {
    let giver = if cut.parent.is_some() { "the parent" } else { "the trust anchor" };
    let unknown = cut.ds.iter().find(|ds| !ds.is_supported()).map(|ds| {
        let [algorithm, digest] = [2, 3].map(|at| ds.as_bytes()[at]);
        let tag = ds.tag();
        format!(
            "that of key {tag} has an unknown algorithm ({algorithm}) or digest type ({digest})"
        )
    });
    if !cut.ds.iter().any(Ds::is_supported) {
        if !cut.parent_is_signed && unknown.is_none() {
            return Vec::new();
        }
        let why = unknown.map(|unknown| format!(": {unknown}")).unwrap_or_default();
        let message =
            format!("{giver} has no usable DS record, so nothing in the zone is validated{why}");
        return vec![Fault::new(Kind::UnsignedDelegation, message)];
    }

    let mut faults = Vec::new();
    if let Some(unknown) = unknown {
        let message = format!("resolvers ignore a DS record of {giver}: {unknown}");
        faults.push(Fault::new(Kind::UnknownAlgorithm, message));
    }
    if let Some(mismatch) = ds_mismatch(replica, cut, keys) {
        let tags = list(cut.ds.iter().map(Ds::tag));
        let message = format!("{giver} has a DS record for key {tags}, but {mismatch}");
        faults.push(Fault::new(Kind::DsMismatch, message));
    } else if let Some(state) = rollover(cut, keys, giver) {
        faults.push(Fault::new(Kind::UnfinishedRollover, state));
    }
    faults
}

/// Why no DS record leads to the zone's DNSKEY RRset, if none does.
fn ds_mismatch(replica: &Replica, cut: &Cut, keys: &[PublicKey]) -> Option<String> {
    if keys.is_empty() {
        return Some("the zone is not signed".into());
    }
    let with_ds: Vec<_> = keys.iter().filter(|key| has_ds(cut, key)).cloned().collect();
    if with_ds.is_empty() {
        return Some(format!(
            "no key of the zone ({}) fits",
            list(keys.iter().map(PublicKey::tag))
        ));
    }
    let key_set = replica.signed_rrset(&cut.zone, Rtype::DNSKEY);
    let signs =
        replica.is_yet_to_be_signed() || verified(replica, key_set, &with_ds).next().is_some();
    (!signs).then(|| "that key does not sign the zone's DNSKEY records".into())
}

/// How far a rollover has come, and its next step, if one is under way.
fn rollover(cut: &Cut, keys: &[PublicKey], giver: &str) -> Option<String> {
    // A key without the SEP flag signs only the zone, and needs no DS record (RFC 4034 section 2.1.1).
    let is_entry_point = |key: &&PublicKey| key.as_bytes()[1] & 1 == 1;
    let cure = format!("run zonegen, and deploy {giver}");
    let mut entry_points = keys.iter().filter(is_entry_point);
    let has_any_ds = |key: &PublicKey| cut.ds.iter().any(|ds| ds.tag() == key.tag());
    if let Some(key) = entry_points.find(|key| !has_any_ds(key)) {
        return Some(format!("{giver} has no DS record for key {}; {cure}", key.tag()));
    }
    let mut usable = cut.ds.iter().filter(|ds| ds.is_supported());
    if let Some(ds) = usable.find(|ds| !keys.iter().any(|key| ds.matches(key))) {
        let tag = ds.tag();
        return Some(format!(
            "{giver} has a DS record for key {tag}, which the zone lacks; if the key is new, \
             deploy it to this server, and if it is retired, {cure}"
        ));
    }
    let tags: Vec<_> = keys.iter().filter(|key| has_ds(cut, key)).map(PublicKey::tag).collect();
    let next = "retire the old one when the new one has been out for a day";
    (tags.len() > 1).then(|| format!("the zone has the keys {}; {next}", list(tags)))
}

fn has_ds(cut: &Cut, key: &PublicKey) -> bool {
    cut.ds.iter().any(|ds| ds.matches(key))
}

/// The periods of the signatures in `set` that one of `keys` made over its records.
fn verified(
    replica: &Replica,
    set: &[Record<'_>],
    keys: &[PublicKey],
) -> impl Iterator<Item = Validity> {
    let signatures = set.iter().filter(|record| record.rtype == Rtype::RRSIG).take(MAX_TRIES);
    let is_sound = move |rrsig: &Rrsig<'_>| {
        let data = set.iter().filter(|record| record.rtype != Rtype::RRSIG);
        let mut message = Vec::new();
        rrsig.signed_data(&set[0].owner, data.map(|record| &*record.data), &mut message);
        let mut tagged = keys.iter().filter(|key| key.tag() == rrsig.key_tag).take(MAX_TRIES);
        rrsig.signer == *replica.apex() && tagged.any(|key| key.verifies(&message, rrsig.signature))
    };
    let signatures = signatures.filter_map(|record| Rrsig::parse(&record.data));
    signatures.filter(is_sound).map(|rrsig| rrsig.validity)
}
