//! The parent's side of a rollover: may the DS records become what the child's CDS records ask for?

use std::collections::BTreeSet;

use dns_wire::dnssec::{Ds, PublicKey};

use crate::apex::{Apex, Rrset};

/// The CDS and CDNSKEY records that ask for the removal of every DS record (RFC 8078 section 4).
const DELETE_CDS: [u8; 5] = [0, 0, 0, 0, 0];
const DELETE_CDNSKEY: [u8; 5] = [0, 0, 3, 0, 0];

/// DS records that replace the parent's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Update {
    /// The new RRset. It is empty if the child asks to be unsigned.
    pub ds: Vec<Ds>,
    /// The inception of the request's signature. The next [`check`] refuses anything older.
    pub inception: u32,
}

/// Why a child's CDS or CDNSKEY records are ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// This is usual for a moment, while a change spreads.
    #[error("its replicas ask for different DS records")]
    ReplicasDisagree,
    /// RFC 7344 section 4.
    #[error("its CDS and CDNSKEY records name different keys")]
    Mismatch,
    /// The "Signer" rule of RFC 7344 section 4.1.
    #[error("no key that has a DS record has signed the request")]
    Unauthenticated,
    /// The "Continuity" rule of RFC 7344 section 4.1.
    #[error("the DS records that it asks for would not validate its keys")]
    BreaksDelegation,
    /// RFC 7344 section 6.2.
    #[error("the request is older than the last one that was accepted")]
    Replayed,
    /// Validators would treat the zone as unsigned.
    #[error("it asks only for algorithms or digests that are not supported")]
    Unsupported,
}

/// What becomes of the DS records `current`, given what each of the child's `replicas` serves.
///
/// `last_inception` is that of the last [`Update`], or 0. The result is `None` if the child asks
/// for no change. A zone without DS records never gets any this way, as nothing vouches for it.
pub fn check(
    current: &[Ds],
    last_inception: u32,
    replicas: &[Apex],
    now: u32,
) -> Result<Option<Update>, Refusal> {
    let requests = replicas.iter().map(requested).collect::<Result<Vec<_>, _>>()?;
    if requests.windows(2).any(|pair| pair[0] != pair[1]) {
        return Err(Refusal::ReplicasDisagree);
    }
    let Some(Some(wanted)) = requests.into_iter().next() else {
        return Ok(None);
    };
    if wanted == current.iter().cloned().collect() {
        return Ok(None);
    }
    let mut inception = u32::MAX;
    for apex in replicas {
        inception = inception.min(authenticate(apex, current, now)?);
        if !keeps_continuity(&apex.dnskey, &wanted, now) {
            return Err(Refusal::BreaksDelegation);
        }
    }
    if inception < last_inception {
        return Err(Refusal::Replayed);
    }
    Ok(Some(Update { ds: wanted.into_iter().collect(), inception }))
}

/// The DS records that one replica asks for, if it asks. CDS is preferred to CDNSKEY.
fn requested(Apex { cds, cdnskey, .. }: &Apex) -> Result<Option<BTreeSet<Ds>>, Refusal> {
    if cds.is_empty() && cdnskey.is_empty() {
        return Ok(None);
    }
    if cds.data().all(|data| data == DELETE_CDS)
        && cdnskey.data().all(|data| data == DELETE_CDNSKEY)
    {
        return Ok(Some(BTreeSet::new()));
    }
    let keys: Vec<PublicKey> = cdnskey.keys().collect();
    let wanted: BTreeSet<Ds> = if cds.is_empty() {
        keys.iter().map(|key| key.ds(cdnskey.zone())).filter(Ds::is_supported).collect()
    } else {
        cds.data().filter_map(|data| Ds::parse(cds.zone(), data)).filter(Ds::is_supported).collect()
    };
    if wanted.is_empty() {
        return Err(Refusal::Unsupported);
    }
    let each_ds_has_a_key = wanted.iter().all(|ds| keys.iter().any(|key| ds.matches(key)));
    let each_key_has_a_ds = keys.iter().all(|key| wanted.iter().any(|ds| ds.matches(key)));
    let name_the_same_keys = each_ds_has_a_key && each_key_has_a_ds;
    if !cdnskey.is_empty() && !name_the_same_keys {
        return Err(Refusal::Mismatch);
    }
    Ok(Some(wanted))
}

/// The inception of the request's signature by a key that is in both the DNSKEY and DS RRsets.
fn authenticate(apex: &Apex, current: &[Ds], now: u32) -> Result<u32, Refusal> {
    let request = if apex.cds.is_empty() { &apex.cdnskey } else { &apex.cds };
    apex.dnskey
        .keys()
        .filter(|key| current.iter().any(|ds| ds.matches(key)))
        .filter(|key| apex.dnskey.signed_by(key, now).is_some())
        .filter_map(|key| request.signed_by(&key, now))
        .max()
        .ok_or(Refusal::Unauthenticated)
}

/// Whether each algorithm in `wanted` has a key that signs `dnskey` (RFC 4035 section 2.2).
fn keeps_continuity(dnskey: &Rrset, wanted: &BTreeSet<Ds>, now: u32) -> bool {
    let working: BTreeSet<u8> = dnskey
        .keys()
        .filter(|key| wanted.iter().any(|ds| ds.matches(key)))
        .filter(|key| dnskey.signed_by(key, now).is_some())
        .map(|key| key.algorithm())
        .collect();
    // A DS record starts with a key tag of two bytes, and then the algorithm.
    wanted.iter().all(|ds| working.contains(&ds.as_bytes()[2]))
}
