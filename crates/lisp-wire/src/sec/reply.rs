//! The Authentication Data that follows a Map-Reply's records (RFC 9303 section 6.2).

use super::eid_ad::EidAd;
use super::error::SecError;
use super::keys::OneTimeKey;
use super::primitives::{self, HMAC_BYTES, HMAC_ID};
use crate::auth_data::{self, LISP_SEC};
use crate::eid::Eid;
use crate::reader::{DecodeError, Reader};
use crate::reply::{self, MapReply};

/// The S bit of a Map-Reply.
const SECURITY: u8 = 0x02;
/// The PKT-AD: its length, the HMAC's ID and the HMAC.
const PKT_AD_BYTES: usize = 4 + HMAC_BYTES;

/// The most that LISP-SEC adds to a Map-Reply for one IP prefix and its holes.
pub const REPLY_OVERHEAD: usize = 80;

/// Appends `reply` as a node that has the ITR's one-time key signs it: a resolver, or a Map-Server
/// that replies by proxy or negatively (RFC 9303 section 6.7.2). It vouches for every record.
///
/// `etr_cant_sign` is the E bit: a request without LISP-SEC might reach more ETRs.
pub fn encode_reply(
    reply: &MapReply<'_>,
    otk: &OneTimeKey,
    etr_cant_sign: bool,
    out: &mut Vec<u8>,
) {
    let all = || reply.records.iter().map(|record| record.eid);
    let is_inside_another = |eid: Eid<'_>| all().any(|other| other != eid && other.contains(eid));
    let eids = all().filter(|&eid| !is_inside_another(eid)).collect();
    let eid_ad = EidAd { eids, etr_cant_sign }.sign(otk);
    write(reply, &eid_ad, &otk.for_etr(), out);
}

/// Appends `reply` with `eid_ad`, and an HMAC over all of it under `ms_otk`.
pub(super) fn write(reply: &MapReply<'_>, eid_ad: &[u8], ms_otk: &OneTimeKey, out: &mut Vec<u8>) {
    let start = out.len();
    reply.encode(out);
    out[start] |= SECURITY;
    out.extend([LISP_SEC, 0, 0, 0]);
    out.extend_from_slice(eid_ad);
    out.extend((PKT_AD_BYTES as u16).to_be_bytes());
    out.extend(HMAC_ID.to_be_bytes());
    primitives::append_hmac(&ms_otk.0, start, out);
}

/// Reads a Map-Reply and its EID-AD, if both HMACs are right for the ITR's key `otk`.
pub(super) fn verify<'a>(
    datagram: &'a [u8],
    otk: &OneTimeKey,
) -> Result<(MapReply<'a>, EidAd<'a>), SecError> {
    let first = *datagram.first().ok_or(DecodeError::Truncated)?;
    if first >> 4 != reply::TYPE || first & SECURITY == 0 {
        return Err(SecError::Unprotected);
    }
    let mut reader = Reader(datagram);
    let reply = MapReply::read(&mut reader)?;
    let [kind, ..] = reader.array::<4>()?;
    if kind != LISP_SEC {
        return Err(SecError::Unprotected);
    }
    let eid_ad = EidAd::verify(auth_data::read_eid_ad(&mut reader)?, otk)?;
    let length = usize::from(reader.u16()?);
    if reader.u16()? != HMAC_ID || length != PKT_AD_BYTES {
        return Err(SecError::Algorithm);
    }
    reader.take(HMAC_BYTES)?;
    if !primitives::ends_with_hmac(&otk.for_etr().0, reader.since(Reader(datagram))) {
        return Err(SecError::PacketHmac);
    }
    Ok((reply, eid_ad))
}
