//! The keys and MACs of registrations (RFC 9301 section 5.6).

use std::fmt;
use std::ops::Range;
use std::sync::OnceLock;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::{hkdf, hmac};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smallvec::SmallVec;

/// A way to authenticate a registration (RFC 9301 section 12.5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// HMAC-SHA-1, the only one that most routers know.
    HmacSha1 = 1,
    /// HMAC-SHA-256.
    #[default]
    HmacSha256 = 2,
    /// HMAC-SHA-256 under a key derived for each message.
    HkdfSha256 = 3,
}

impl Algorithm {
    /// The lengths of the MAC: as the RFC truncates it, and whole, as routers send it.
    fn lengths(self) -> [u8; 2] {
        match self {
            Self::HmacSha1 => [12, 20],
            Self::HmacSha256 | Self::HkdfSha256 => [16, 32],
        }
    }
}

/// Why a message is not authentic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AuthError {
    /// The algorithm is 0, "none", or unknown.
    #[error("authentication algorithm {0} is not accepted")]
    Algorithm(u8),
    /// The MAC has a length that its algorithm does not allow.
    #[error("a MAC of {0} bytes does not fit its algorithm")]
    Length(usize),
    /// The MAC does not match.
    #[error("wrong key")]
    WrongKey,
}

/// How a message is authenticated. An answer repeats the choices of the message it answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Authentication {
    pub(crate) key_id: u8,
    pub(crate) algorithm: Algorithm,
    pub(crate) length: u8,
    /// lispers.net's MAC includes the xTR-ID; the RFC's ends at the last record.
    pub(crate) covers_xtr_id: bool,
}

impl Authentication {
    /// `algorithm` with key ID 0 and an untruncated MAC, which all routers take.
    pub fn new(algorithm: Algorithm) -> Self {
        Self { key_id: 0, algorithm, length: algorithm.lengths()[1], covers_xtr_id: false }
    }

    /// The Key ID, by which a site tells its keys apart.
    #[doc(hidden)]
    pub fn key_id(self) -> u8 {
        self.key_id
    }

    /// Appends the Key ID, the algorithm and the length, and then zeros where the MAC will be.
    /// Returns where those are. A message without authentication has length 0.
    pub(crate) fn write_blank(auth: Option<Self>, out: &mut Vec<u8>) -> Range<usize> {
        let header =
            auth.map_or([0; 4], |auth| [auth.key_id, auth.algorithm as u8, 0, auth.length]);
        out.extend(header);
        let mac = out.len()..out.len() + auth.map_or(0, |auth| auth.length.into());
        out.resize(mac.end, 0);
        mac
    }

    pub(crate) fn from_wire(key_id: u8, algorithm: u8, length: usize) -> Result<Self, AuthError> {
        let algorithm = match algorithm {
            1 => Algorithm::HmacSha1,
            2 => Algorithm::HmacSha256,
            3 => Algorithm::HkdfSha256,
            other => return Err(AuthError::Algorithm(other)),
        };
        let length = (algorithm.lengths().into_iter())
            .find(|&allowed| usize::from(allowed) == length)
            .ok_or(AuthError::Length(length))?;
        Ok(Self { key_id, algorithm, length, covers_xtr_id: false })
    }
}

/// A secret that a site shares with its Map-Server. `Debug` does not show it.
#[derive(Clone)]
pub struct Key {
    secret: Box<[u8]>,
    /// The padded SHA-1 and SHA-256 keys, made on first use: each takes 1.2 kB.
    prepared: [OnceLock<hmac::Key>; 2],
}

impl Key {
    /// A key from the text that is typed into the router.
    pub fn new(secret: &str) -> Self {
        Self::from_bytes(secret.as_bytes())
    }

    pub(crate) fn from_bytes(secret: &[u8]) -> Self {
        Self { secret: secret.into(), prepared: Default::default() }
    }

    /// The secret itself, for the Map-Server's TSIG key.
    #[doc(hidden)]
    pub fn secret(&self) -> &[u8] {
        &self.secret
    }

    /// The HMAC-SHA-1 of `text`, which takes no nonce and no salt.
    pub(crate) fn sign_with_sha1(&self, text: &[u8]) -> hmac::Tag {
        self.sign(Algorithm::HmacSha1, 0, "", text)
    }

    /// The MAC of one message (RFC 9301 section 5.6, step 4).
    pub(crate) fn sign(
        &self,
        algorithm: Algorithm,
        nonce: u64,
        salt: &str,
        text: &[u8],
    ) -> hmac::Tag {
        let secret = self.secret();
        let prepared =
            |slot: usize, hash| self.prepared[slot].get_or_init(|| hmac::Key::new(hash, secret));
        let key = match algorithm {
            Algorithm::HmacSha1 => prepared(0, hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY),
            Algorithm::HmacSha256 => prepared(1, hmac::HMAC_SHA256),
            Algorithm::HkdfSha256 => {
                let input = [&nonce.to_be_bytes(), secret].concat();
                let extracted = hkdf::Salt::new(hkdf::HKDF_SHA256, salt.as_bytes()).extract(&input);
                let derived = extracted.expand(&[], hmac::HMAC_SHA256);
                &derived.expect("one block is within HKDF's limit").into()
            }
        };
        hmac::sign(key, text)
    }

    /// Whether `message` has the right MAC at `mac`. It was made with zeros there.
    pub(crate) fn has_signed(
        &self,
        algorithm: Algorithm,
        nonce: u64,
        salt: &str,
        message: &[u8],
        mac: Range<usize>,
    ) -> bool {
        let mut blank = SmallVec::<[u8; 256]>::from_slice(message);
        blank[mac.clone()].fill(0);
        let right = self.sign(algorithm, nonce, salt, &blank);
        verify_slices_are_equal(&right.as_ref()[..mac.len()], &message[mac]).is_ok()
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.secret == other.secret
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&String::from_utf8_lossy(&self.secret))
    }
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // serde's own message would quote the value, and so put the secret in a log.
        match String::deserialize(deserializer) {
            Ok(secret) if !secret.is_empty() => Ok(Self::new(&secret)),
            _ => Err(de::Error::custom("a key is text in quotes, and cannot be empty")),
        }
    }
}
