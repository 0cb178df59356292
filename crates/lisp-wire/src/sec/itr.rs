//! The ITR's part: it protects a request, and verifies the reply (RFC 9303 sections 6.4 and 6.9).

use std::net::SocketAddr;

use super::error::SecError;
use super::keys::OneTimeKey;
use super::primitives::HMAC_ID;
use super::{eid_ad, reply, wrap};
use crate::auth::Key;
use crate::auth_data::EcmAuthData;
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
    /// The reply, with only the records inside the prefixes that were vouched for.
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
    // A record that is wider than what was vouched for is discarded, as in section 6.9.1's example.
    // Cut down, a cover's record could stand for a more-specific that has moved to another ETR.
    let claimed = reply.records.len();
    reply.records.retain(|record| eid_ad.eids.iter().any(|eid| eid.contains(record.eid)));
    let discarded = claimed - reply.records.len();
    if reply.records.is_empty() {
        return Err(SecError::Overclaim);
    }
    Ok(VerifiedReply { reply, etr_cant_sign: eid_ad.etr_cant_sign, discarded })
}
