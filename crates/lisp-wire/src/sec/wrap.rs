//! How a one-time key is encrypted for the next node: under a shared secret (RFC 9303 section
//! 6.5), or for a Map-Server's published key, which is this project's extension.

use std::fmt;

use aws_lc_rs::agreement::{self, PrivateKey, UnparsedPublicKey, X25519};

use super::error::SecError;
use super::keys::{OneTimeKey, SubscriberToken};
use super::primitives::{self, kdf};
use crate::auth::Key;
use crate::query::Query;

/// The OTK Wrapping IDs. IANA has assigned the first two.
pub(super) const NULL_WRAP: u8 = 1;
pub(super) const SHARED_KEY_WRAP: u8 = 2;
pub(super) const PUBLIC_KEY_WRAP: u8 = 255;

const CONTEXT: &[u8] = b"OTK-Key-Wrap";

/// An X25519 public key.
pub type PublicKey = [u8; 32];

fn per_message_key(nonce: u64, key: &Key) -> [u8; 16] {
    kdf(&[&nonce.to_be_bytes(), CONTEXT, key.secret()])
}

/// `otk` for the node that shares `key`, in the request that has `nonce`.
pub(super) fn with_shared_key(otk: &OneTimeKey, nonce: u64, key: &Key) -> Vec<u8> {
    primitives::wrap(&per_message_key(nonce, key), &otk.0)
}

/// The one-time key of `query`, which must be wrapped under `key`.
pub(super) fn open_with_shared_key(query: &Query<'_>, key: &Key) -> Result<OneTimeKey, SecError> {
    let auth_data = query.ecm.auth_data.ok_or(SecError::Unprotected)?;
    match auth_data.wrap_id() {
        SHARED_KEY_WRAP => {
            let wrapping_key = per_message_key(query.request.nonce, key);
            let otk = primitives::unwrap(&wrapping_key, auth_data.wrapped());
            otk.map(OneTimeKey).ok_or(SecError::WrongKey)
        }
        NULL_WRAP => Err(SecError::Unencrypted),
        other => Err(SecError::KeyWrap(other)),
    }
}

/// An X25519 key pair. A Map-Server publishes its public key in signed answers, and a resolver
/// sends its own with each request.
pub struct WrappingKey {
    private: PrivateKey,
    public: PublicKey,
}

impl WrappingKey {
    /// The pair that `secret` gives: a zone signing key's secret, or 32 random bytes.
    pub fn derive(secret: &[u8]) -> Self {
        Self::from_private(&kdf(&[b"lisp-tree wrapping key", secret]))
    }

    fn from_private(bytes: &[u8; 32]) -> Self {
        let private = PrivateKey::from_private_key(&X25519, bytes).expect("any 32 bytes are a key");
        let public = private.compute_public_key().expect("an X25519 key has a public key");
        let public = public.as_ref().try_into().expect("an X25519 public key has 32 bytes");
        Self { private, public }
    }

    /// The half that others may know.
    pub fn public(&self) -> PublicKey {
        self.public
    }

    /// A resolver's secret with the Map-Server that published `map_server`. Making it takes an
    /// elliptic-curve operation, and it may be kept for any number of requests.
    pub fn agree(&self, map_server: &PublicKey) -> Result<Agreement, SecError> {
        let secret = self.shared_secret(map_server)?;
        Ok(Agreement { secret, resolver: self.public, map_server: *map_server })
    }

    /// The same secret, as the Map-Server makes it.
    pub(super) fn accept(&self, resolver: &PublicKey) -> Result<Agreement, SecError> {
        let secret = self.shared_secret(resolver)?;
        Ok(Agreement { secret, resolver: *resolver, map_server: self.public })
    }

    /// Fails for a point of low order, with which anyone would know the secret.
    fn shared_secret(&self, peer: &PublicKey) -> Result<[u8; 32], SecError> {
        let peer = UnparsedPublicKey::new(&X25519, peer);
        let copy = |secret: &[u8]| secret.try_into().map_err(|_| SecError::WrongKey);
        agreement::agree(&self.private, peer, SecError::WrongKey, copy)
    }
}

impl fmt::Debug for WrappingKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WrappingKey").field("public", &self.public).finish_non_exhaustive()
    }
}

/// The Key ID that stands for a Map-Server's published key, of which it may have several.
pub(super) fn key_id(map_server: &PublicKey) -> u8 {
    map_server[0]
}

/// The secret that one resolver and one Map-Server have by X25519.
#[derive(Clone)]
pub struct Agreement {
    secret: [u8; 32],
    resolver: PublicKey,
    map_server: PublicKey,
}

impl Agreement {
    /// The Map-Server's published key.
    pub fn map_server(&self) -> &PublicKey {
        &self.map_server
    }

    /// The key depends on the whole Map-Request, and not only on its nonce. Otherwise someone on
    /// the path could put in an EID of their own, and have the MS-OTK delivered to their ETR.
    fn per_message_key(&self, map_request: &[u8]) -> [u8; 16] {
        kdf(&[CONTEXT, &self.secret, &self.resolver, &self.map_server, map_request])
    }

    /// The one-time key and the token, wrapped together, and then the resolver's public key.
    pub(super) fn wrap(
        &self,
        otk: &OneTimeKey,
        token: Option<SubscriberToken>,
        map_request: &[u8],
    ) -> Vec<u8> {
        let plain = [otk.0, token.map_or([0; 16], |token| token.0)];
        let mut wrapped =
            primitives::wrap(&self.per_message_key(map_request), plain.as_flattened());
        wrapped.extend(self.resolver);
        wrapped
    }

    /// Undoes [`wrap`](Self::wrap). `wrapped` lacks the resolver's public key.
    pub(super) fn unwrap(
        &self,
        wrapped: &[u8],
        map_request: &[u8],
    ) -> Option<(OneTimeKey, Option<SubscriberToken>)> {
        let plain: [u8; 32] = primitives::unwrap(&self.per_message_key(map_request), wrapped)?;
        let otk = OneTimeKey(*plain.first_chunk()?);
        let token = SubscriberToken(*plain.last_chunk()?);
        Some((otk, (token != SubscriberToken([0; 16])).then_some(token)))
    }
}

impl fmt::Debug for Agreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Agreement").field("map_server", &self.map_server).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(hex: &str) -> [u8; 32] {
        data_encoding::HEXLOWER.decode(hex.as_bytes()).unwrap().try_into().unwrap()
    }

    /// RFC 7748 section 6.1.
    #[test]
    fn the_agreement_gives_the_published_secret() {
        let alice = bytes("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a");
        let bob = bytes("5dab087e624a8a4b79e17f8b83800ee66f3bb1292618b6fd1c2f8b27ff88e0eb");
        let secret = bytes("4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742");
        let [alice, bob] = [&alice, &bob].map(WrappingKey::from_private);
        assert_eq!(alice.agree(&bob.public()).unwrap().secret, secret);
        assert_eq!(bob.accept(&alice.public()).unwrap().secret, secret);
    }

    #[test]
    fn a_point_of_low_order_is_refused() {
        assert_eq!(WrappingKey::derive(b"any").agree(&[0; 32]).err(), Some(SecError::WrongKey));
    }
}
