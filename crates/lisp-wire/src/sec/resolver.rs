//! The Map-Resolver's part. It ends the ITR's exchange itself, and begins one of its own with the
//! Map-Server, so the ITR's one-time key goes no further.
//!
//! It answers the ITR with `sec::encode_reply`, and checks the ETR's reply with
//! `sec::itr::verify_reply`.

use std::net::SocketAddr;

use super::eid_ad;
use super::error::SecError;
use super::keys::{OneTimeKey, PubSubKey, SubscriberToken};
use super::primitives::{HMAC_ID, kdf};
use super::wrap::{self, Agreement};
use crate::auth::Key;
use crate::auth_data::EcmAuthData;
use crate::ecm::Ecm;
use crate::query::Query;
use crate::request::MapRequest;

/// The one-time key of an ITR's request. `key` is the one that the request's Key ID names.
pub fn open(query: &Query<'_>, key: &Key) -> Result<OneTimeKey, SecError> {
    wrap::open_with_shared_key(query, key)
}

/// Appends the resolver's own `request` to a Map-Server, inside an ECM. `otk` must be fresh, and
/// not an ITR's. The reply comes to `resolver`'s port.
pub fn encode_request(
    request: &MapRequest<'_>,
    resolver: SocketAddr,
    hops: u8,
    otk: &OneTimeKey,
    agreement: &Agreement,
    out: &mut Vec<u8>,
) {
    let mut map_request = Vec::new();
    request.encode(&mut map_request);
    let mut buffer = Vec::new();
    let auth_data = auth_data(agreement, otk, None, &map_request, &mut buffer);
    request.wrap(resolver, hops, false, Some(auth_data), out);
}

/// What a resolver keeps of an ITR's authenticated subscription, until it has found the Map-Server.
#[derive(Clone, Copy, Debug)]
pub struct Subscriber {
    key: PubSubKey,
    /// The same for every request of this ITR, at every resolver that has its key.
    identity: SubscriberToken,
}

impl Subscriber {
    /// The sender of `query`, whose `otk` was wrapped under `itr_key`.
    pub fn new(query: &Query<'_>, otk: &OneTimeKey, itr_key: &Key) -> Self {
        let (xtr, site) = query.request.xtr_id.map_or(([0; 16], 0), |id| (id.xtr, id.site));
        let identity = kdf(&[b"lisp-tree subscriber", &xtr, &site.to_be_bytes(), itr_key.secret()]);
        Self { key: otk.pub_sub_key(query.request.nonce), identity: SubscriberToken(identity) }
    }

    /// Appends `ecm`, which holds the ITR's request, with the subscription's key wrapped for the
    /// Map-Server in place of the ITR's authentication data.
    pub fn encode_request(&self, ecm: &Ecm<'_>, agreement: &Agreement, out: &mut Vec<u8>) {
        // Each Map-Server gets another token, so that it cannot pose as the subscriber elsewhere.
        let token = SubscriberToken(kdf(&[&self.identity.0, agreement.map_server()]));
        let key = OneTimeKey(self.key.0);
        let mut buffer = Vec::new();
        let auth_data = auth_data(agreement, &key, Some(token), ecm.payload, &mut buffer);
        Ecm { auth_data: Some(auth_data), ..*ecm }.encode(out);
    }
}

fn auth_data<'a>(
    agreement: &Agreement,
    otk: &OneTimeKey,
    token: Option<SubscriberToken>,
    map_request: &[u8],
    buffer: &'a mut Vec<u8>,
) -> EcmAuthData<'a> {
    let wrapped = agreement.wrap(otk, token, map_request);
    let ids = [wrap::key_id(agreement.map_server()), wrap::PUBLIC_KEY_WRAP];
    EcmAuthData::new(HMAC_ID, ids, &wrapped, &eid_ad::REQUESTED, buffer)
}
