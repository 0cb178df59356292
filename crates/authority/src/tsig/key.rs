//! TSIG keys, as configs have them.

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::hmac;
use data_encoding::BASE64;
use dns_wire::Name;
use domain::base::ToName;
use domain::dep::octseq::Parser;
use domain::tsig::{Algorithm, Key};
use serde::{Deserialize, Deserializer, Serialize, de};

/// The MAC of a [`TsigKey`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum TsigAlgorithm {
    HmacSha1,
    #[default]
    HmacSha256,
    HmacSha384,
    HmacSha512,
}

impl TsigAlgorithm {
    fn for_domain(self) -> Algorithm {
        match self {
            Self::HmacSha1 => Algorithm::Sha1,
            Self::HmacSha256 => Algorithm::Sha256,
            Self::HmacSha384 => Algorithm::Sha384,
            Self::HmacSha512 => Algorithm::Sha512,
        }
    }

    fn hmac(self) -> hmac::Algorithm {
        match self {
            Self::HmacSha1 => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
            Self::HmacSha256 => hmac::HMAC_SHA256,
            Self::HmacSha384 => hmac::HMAC_SHA384,
            Self::HmacSha512 => hmac::HMAC_SHA512,
        }
    }
}

/// A secret that two DNS servers share. `Debug` does not show it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TsigKey {
    name: Name,
    #[serde(default)]
    algorithm: TsigAlgorithm,
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    secret: Vec<u8>,
}

impl TsigKey {
    /// A key that both servers know by `name`.
    pub fn new(name: Name, algorithm: TsigAlgorithm, secret: Vec<u8>) -> Self {
        Self { name, algorithm, secret }
    }

    /// The name by which messages refer to the key.
    #[doc(hidden)]
    pub fn name(&self) -> &Name {
        &self.name
    }

    pub(super) fn for_domain(&self) -> Arc<Key> {
        let mut parser = Parser::from_ref(self.name.as_bytes());
        let name = domain::base::Name::parse(&mut parser).expect("a name is valid");
        let name = name.try_to_name().expect("any name fits a key's");
        let key = Key::new(self.algorithm.for_domain(), &self.secret, name, None, None);
        Arc::new(key.expect("MACs of full length are allowed"))
    }

    pub(super) fn mac(&self, bytes: &[u8]) -> hmac::Tag {
        hmac::sign(&hmac::Key::new(self.algorithm.hmac(), &self.secret), bytes)
    }
}

impl fmt::Debug for TsigKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TsigKey({})", self.name)
    }
}

fn to_base64<S: serde::Serializer>(secret: &[u8], to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&BASE64.encode(secret))
}

fn from_base64<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    // The decoders' own messages could quote the secret.
    let secret =
        String::deserialize(from).ok().and_then(|text| BASE64.decode(text.as_bytes()).ok());
    let secret = secret.filter(|secret| !secret.is_empty());
    secret
        .ok_or_else(|| de::Error::custom("a secret is base64 in quotes, as tsig-keygen prints it"))
}
