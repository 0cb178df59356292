//! The secrets of one exchange or one subscription. `Debug` shows none of them.

use std::fmt;

use aws_lc_rs::constant_time::verify_slices_are_equal;

use super::primitives::kdf;
use crate::auth::Key;

/// The one-time key (OTK) of one Map-Request.
#[derive(Clone, Copy)]
pub struct OneTimeKey(pub(super) [u8; 16]);

impl OneTimeKey {
    /// A key from a cryptographically strong generator's bytes.
    pub fn new(random: [u8; 16]) -> Self {
        Self(random)
    }

    /// The MS-OTK, under which the reply is signed. It does not give the ITR's key away, so an
    /// ETR that has it cannot vouch for prefixes.
    pub(super) fn for_etr(&self) -> Self {
        Self(kdf(&[&self.0]))
    }

    /// The key of the subscription that the request with `nonce` makes (RFC 9437 section 7.1).
    pub fn pub_sub_key(&self, nonce: u64) -> PubSubKey {
        PubSubKey(kdf(&[&self.0, &nonce.to_be_bytes()]))
    }
}

/// The key of one subscription's Map-Notifies.
#[derive(Clone, Copy)]
pub struct PubSubKey(pub(super) [u8; 16]);

impl PubSubKey {
    /// The form that signs and verifies. It is some 150 times as large, so make it when needed.
    pub fn to_key(self) -> Key {
        Key::from_bytes(&self.0)
    }
}

/// A resolver's proof to a Map-Server that two requests come from the same subscriber.
/// Comparing two takes constant time.
#[derive(Clone, Copy, Eq)]
pub struct SubscriberToken(pub(super) [u8; 16]);

impl PartialEq for SubscriberToken {
    fn eq(&self, other: &Self) -> bool {
        verify_slices_are_equal(&self.0, &other.0).is_ok()
    }
}

impl fmt::Debug for OneTimeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("OneTimeKey(..)")
    }
}

impl fmt::Debug for PubSubKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PubSubKey(..)")
    }
}

impl fmt::Debug for SubscriberToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SubscriberToken(..)")
    }
}
