//! The ITR's part: it protects a request, and verifies the reply (RFC 9303 sections 6.4 and 6.9).

use std::net::SocketAddr;

use super::error::SecError;
use super::keys::OneTimeKey;
use super::primitives::HMAC_ID;
use super::{eid_ad, reply, wrap};
use crate::auth::Key;
use crate::auth_data::EcmAuthData;
use crate::eid::{Eid, IpEid};
use crate::record::{Record, Records};
use crate::reply::MapReply;
use crate::request::MapRequest;

/// Appends `request` inside an ECM, with `otk` wrapped under the `key` that the resolver has as
/// `key_id`. The reply comes to `itr`'s port.
pub fn encode_request(
    request: &MapRequest<'_>,
    itr: SocketAddr,
    hops: u8,
    otk: &OneTimeKey,
    key_id: u8,
    key: &Key,
    out: &mut Vec<u8>,
) {
    let wrapped = wrap::with_shared_key(otk, request.nonce, key);
    let ids = [key_id, wrap::SHARED_KEY_WRAP];
    let mut buffer = Vec::new();
    let auth_data = EcmAuthData::new(HMAC_ID, ids, &wrapped, &eid_ad::REQUESTED, &mut buffer);
    request.wrap(itr, hops, false, Some(auth_data), out);
}

/// A Map-Reply whose HMACs are right.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VerifiedReply<'a> {
    /// The reply, with its records cut down to the prefixes that were vouched for.
    pub reply: MapReply<'a>,
    /// The E bit: a request without LISP-SEC might reach more ETRs.
    pub etr_cant_sign: bool,
    /// How many records lay outside those prefixes, and were discarded. The RFC wants that logged.
    pub discarded: usize,
}

/// Verifies the Map-Reply in `datagram` under the `otk` of the request that has its nonce.
///
/// LISP-SEC does not protect a request's EID. The caller must therefore check that a record holds
/// the address that it asked for, and go on waiting if none does.
pub fn verify_reply<'a>(
    datagram: &'a [u8],
    otk: &OneTimeKey,
) -> Result<VerifiedReply<'a>, SecError> {
    let (mut reply, eid_ad) = reply::verify(datagram, otk)?;
    let claimed = std::mem::take(&mut reply.records);
    let mut discarded = 0;
    for record in &claimed {
        let parts = authorised_parts(record, &claimed, &eid_ad.eids);
        discarded += usize::from(parts.is_empty());
        reply.records.extend(parts);
    }
    if reply.records.is_empty() {
        return Err(SecError::Overclaim);
    }
    Ok(VerifiedReply { reply, etr_cant_sign: eid_ad.etr_cant_sign, discarded })
}

/// The intersections of `record` with the `authorised` prefixes (RFC 9303 section 6.9.1).
fn authorised_parts<'a>(
    record: &Record<'a>,
    claimed: &[Record<'a>],
    authorised: &[Eid<'a>],
) -> Records<'a> {
    if authorised.iter().any(|eid| eid.contains(record.eid)) {
        return [*record].into();
    }
    let Some(wide) = record.eid.ip() else { return Records::new() };
    // Where several records contain an authorised prefix, the longest gives its mapping.
    let has_longer_match = |eid: Eid<'_>| {
        let is_longer = |other: &Record<'_>| other.eid.mask_length() > record.eid.mask_length();
        claimed.iter().any(|other| is_longer(other) && other.eid.contains(eid))
    };
    let inside =
        authorised.iter().filter(|&&eid| record.eid.contains(eid) && !has_longer_match(eid));
    let cut_down =
        |eid: IpEid| Record { eid: IpEid::new(eid.network(), wide.form()).into(), ..*record };
    inside.filter_map(|eid| eid.ip()).map(cut_down).collect()
}
