//! The Map-Server's part (RFC 9303 section 6.7). It replies itself with `sec::encode_reply`, or
//! vouches for a prefix and passes the request on to an ETR.

use super::eid_ad::EidAd;
use super::error::SecError;
use super::keys::{OneTimeKey, PubSubKey, SubscriberToken};
use super::primitives::HMAC_ID;
use super::wrap::{self, WrappingKey};
use crate::auth::Key;
use crate::auth_data::EcmAuthData;
use crate::ecm::Ecm;
use crate::eid::Eid;
use crate::query::Query;

/// What a protected request carries for the Map-Server.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Opened {
    /// The asker's one-time key.
    pub otk: OneTimeKey,
    /// Present if a resolver has passed on an ITR's authenticated subscription.
    pub subscription: Option<Subscription>,
}

/// The secrets of an authenticated subscription (RFC 9437 section 7.1).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Subscription {
    /// The key of its Map-Notifies. Each renewal brings a new one.
    pub key: PubSubKey,
    /// Only a request with the same token may renew or end the subscription.
    pub token: SubscriberToken,
}

/// Opens a request that is wrapped for one of `keys`, which takes an elliptic-curve operation.
///
/// A key in the clear is taken too, as other resolvers send it so (RFC 9303 section 6.6). That
/// puts only its sender at risk.
pub fn open(query: &Query<'_>, keys: &[WrappingKey]) -> Result<Opened, SecError> {
    let auth_data = query.ecm.auth_data.ok_or(SecError::Unprotected)?;
    match auth_data.wrap_id() {
        wrap::PUBLIC_KEY_WRAP => {
            let mut named =
                keys.iter().filter(|key| wrap::key_id(&key.public()) == auth_data.key_id());
            let opened = named.find_map(|key| unwrap(auth_data, query.ecm.payload, key));
            opened.ok_or(SecError::WrongKey)
        }
        wrap::NULL_WRAP => match auth_data.wrapped().split_last_chunk() {
            Some(([0, 0, 0, 0, 0, 0, 0, 0], &otk)) => {
                Ok(Opened { otk: OneTimeKey(otk), subscription: None })
            }
            _ => Err(SecError::WrongKey),
        },
        other => Err(SecError::KeyWrap(other)),
    }
}

fn unwrap(auth_data: EcmAuthData<'_>, map_request: &[u8], key: &WrappingKey) -> Option<Opened> {
    let (wrapped, resolver) = auth_data.wrapped().split_last_chunk()?;
    let (otk, token) = key.accept(resolver).ok()?.unwrap(wrapped, map_request)?;
    let subscription = token.map(|token| Subscription { key: PubSubKey(otk.0), token });
    Some(Opened { otk, subscription })
}

/// The ETR that a protected request goes on to.
#[derive(Clone, Copy, Debug)]
pub struct Etr<'a> {
    /// The registered prefix that is the request's longest match. The ETR can claim no more.
    pub eid: Eid<'a>,
    /// The key under which it registered.
    pub key: &'a Key,
    /// The Key ID of that registration.
    pub key_id: u8,
    /// The E bit: another ETR of the prefix registered without the S bit.
    pub others_cant_sign: bool,
}

/// Appends `ecm`, which holds the request with `nonce`, as it goes on to `etr`.
pub fn encode_forwarded(
    ecm: &Ecm<'_>,
    nonce: u64,
    otk: &OneTimeKey,
    etr: Etr<'_>,
    out: &mut Vec<u8>,
) {
    let eid_ad = EidAd { eids: [etr.eid].into(), etr_cant_sign: etr.others_cant_sign }.sign(otk);
    let wrapped = wrap::with_shared_key(&otk.for_etr(), nonce, etr.key);
    let ids = [etr.key_id, wrap::SHARED_KEY_WRAP];
    let mut buffer = Vec::new();
    let auth_data = EcmAuthData::new(HMAC_ID, ids, &wrapped, &eid_ad, &mut buffer);
    Ecm { auth_data: Some(auth_data), ..*ecm }.encode(out);
}
