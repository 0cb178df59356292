use std::fmt;
use std::str::FromStr;

use aws_lc_rs::{digest, signature};
use serde::{Deserialize, Serialize};

use crate::name::Name;
use crate::rdata::write_key_data;
use crate::record::Record;
use crate::rtype::Rtype;
use crate::text;

const RSA_SHA256: u8 = 8;
const RSA_SHA512: u8 = 10;
pub(super) const ECDSA_P256: u8 = 13;
const ECDSA_P384: u8 = 14;
pub(super) const ED25519: u8 = 15;

const DIGEST_SHA256: u8 = 2;
const DIGEST_SHA384: u8 = 4;

const ZONE_KEY: u16 = 0x0100;
const REVOKED: u16 = 0x0080;

/// Why a key or DS record cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct KeyError(pub(super) String);

/// The data of a DNSKEY record. As text it is `257 3 15 <base64>`, or a whole record.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PublicKey {
    data: Box<[u8]>,
    tag: u16,
}

impl PublicKey {
    /// Reads record data. Keys that may not sign a zone are refused.
    pub fn parse(data: &[u8]) -> Option<Self> {
        let &[high, low, 3, _algorithm] = data.first_chunk()? else { return None };
        (u16::from_be_bytes([high, low]) & (ZONE_KEY | REVOKED) == ZONE_KEY)
            .then(|| Self::with_tag(data.into()))
    }

    /// RFC 4034 appendix B.
    fn with_tag(data: Box<[u8]>) -> Self {
        let word = |(at, &byte): (usize, &u8)| u32::from(byte) << (8 * (1 - at % 2));
        let sum: u32 = data.iter().enumerate().map(word).sum();
        Self { data, tag: (sum + (sum >> 16)) as u16 }
    }

    pub(super) fn revoked(mut self) -> Self {
        self.data[1] |= REVOKED as u8;
        Self::with_tag(self.data)
    }

    /// The record data.
    pub fn as_bytes(&self) -> &[u8] {
        &self.data
    }

    /// The number by which signatures and DS records refer to the key.
    pub fn tag(&self) -> u16 {
        self.tag
    }

    /// The algorithm number.
    pub fn algorithm(&self) -> u8 {
        self.data[3]
    }

    /// The SHA-256 DS record for this key in `zone`.
    pub fn ds(&self, zone: &Name) -> Ds {
        self.digest(zone, DIGEST_SHA256).expect("SHA-256 is supported")
    }

    fn digest(&self, zone: &Name, digest_type: u8) -> Option<Ds> {
        let mut context = digest::Context::new(digest_algorithm(digest_type)?);
        context.update(zone.as_bytes());
        context.update(&self.data);
        let head = [self.tag.to_be_bytes(), [self.algorithm(), digest_type]];
        let data = [head.as_flattened(), context.finish().as_ref()].concat().into();
        Some(Ds { zone: zone.clone(), data })
    }

    /// Whether `signature` is this key's over `message`.
    pub fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        let key = &self.data[4..];
        let check = |algorithm, key: &[u8]| {
            signature::UnparsedPublicKey::new(algorithm, key).verify(message, signature).is_ok()
        };
        let uncompressed_point = || [&[4], key].concat();
        let rsa = |parameters| {
            rsa_components(key)
                .is_some_and(|key| key.verify(parameters, message, signature).is_ok())
        };
        match self.algorithm() {
            ED25519 => check(&signature::ED25519, key),
            ECDSA_P256 => check(&signature::ECDSA_P256_SHA256_FIXED, &uncompressed_point()),
            ECDSA_P384 => check(&signature::ECDSA_P384_SHA384_FIXED, &uncompressed_point()),
            RSA_SHA256 => rsa(&signature::RSA_PKCS1_1024_8192_SHA256_FOR_LEGACY_USE_ONLY),
            RSA_SHA512 => rsa(&signature::RSA_PKCS1_1024_8192_SHA512_FOR_LEGACY_USE_ONLY),
            _ => false,
        }
    }
}

/// RFC 3110 section 2. An exponent that needs the long form is too large to be of use.
fn rsa_components(key: &[u8]) -> Option<signature::RsaPublicKeyComponents<&[u8]>> {
    let (&exponent_length, rest) = key.split_first()?;
    let (e, n) = rest.split_at_checked(exponent_length.into())?;
    Some(signature::RsaPublicKeyComponents { n, e })
}

fn digest_algorithm(digest_type: u8) -> Option<&'static digest::Algorithm> {
    match digest_type {
        DIGEST_SHA256 => Some(&digest::SHA256),
        DIGEST_SHA384 => Some(&digest::SHA384),
        _ => None,
    }
}

/// A DS record: the digest of a zone's key. As text it is `<zone> DS <tag> 15 2 <hex>`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Ds {
    zone: Name,
    data: Box<[u8]>,
}

impl Ds {
    /// Reads the data of the record at `zone`.
    pub fn parse(zone: &Name, data: &[u8]) -> Option<Self> {
        (data.len() > 4).then(|| Self { zone: zone.clone(), data: data.into() })
    }

    /// The zone whose key this is.
    pub fn zone(&self) -> &Name {
        &self.zone
    }

    /// The record data.
    pub fn as_bytes(&self) -> &[u8] {
        &self.data
    }

    /// The key's tag.
    pub fn tag(&self) -> u16 {
        u16::from_be_bytes([self.data[0], self.data[1]])
    }

    /// Whether both the key's algorithm and the digest are ones that we can check.
    pub fn is_supported(&self) -> bool {
        matches!(self.data[2], RSA_SHA256 | RSA_SHA512 | ECDSA_P256 | ECDSA_P384 | ED25519)
            && digest_algorithm(self.data[3]).is_some()
    }

    /// Whether this is the digest of `key`.
    pub fn matches(&self, key: &PublicKey) -> bool {
        self.tag() == key.tag && key.digest(&self.zone, self.data[3]).as_ref() == Some(self)
    }
}

/// The one record of `rtype` that `text` holds.
fn only_record(text: &str, rtype: Rtype) -> Option<Record<'static>> {
    let mut records = Vec::new();
    let keep = |record: Record<'_>| {
        records.push(record.into_owned());
        Ok(())
    };
    text::read(text.trim_start(), Some(&Name::root()), keep).ok()?;
    records.pop().filter(|record| record.rtype == rtype && records.is_empty())
}

impl FromStr for PublicKey {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let record = only_record(text, Rtype::DNSKEY)
            .or_else(|| only_record(&format!(". DNSKEY {text}"), Rtype::DNSKEY));
        let cure = "not a zone's public key; write DNSKEY data such as \"257 3 15 <base64>\"";
        record.and_then(|record| Self::parse(&record.data)).ok_or_else(|| KeyError(cure.into()))
    }
}

impl FromStr for Ds {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let record = only_record(text, Rtype::DS);
        let cure = "not a DS record; write it whole, as \"<zone> DS <tag> <algorithm> 2 <hex>\"";
        record.and_then(|ds| Self::parse(&ds.owner, &ds.data)).ok_or_else(|| KeyError(cure.into()))
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        write_key_data(Rtype::DNSKEY, &self.data, &mut text);
        f.write_str(&text)
    }
}

impl fmt::Display for Ds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = format!("{} IN DS ", self.zone);
        write_key_data(Rtype::DS, &self.data, &mut text);
        f.write_str(&text)
    }
}

macro_rules! stored_as_text {
    ($($name:ty),*) => {$(
        impl TryFrom<String> for $name {
            type Error = KeyError;

            fn try_from(text: String) -> Result<Self, KeyError> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(value: $name) -> Self {
                value.to_string()
            }
        }
    )*};
}
stored_as_text!(PublicKey, Ds);
