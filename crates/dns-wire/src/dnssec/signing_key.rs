use std::fmt;
use std::str::FromStr;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING as P256, EcdsaKeyPair, Ed25519KeyPair, KeyPair,
};
use data_encoding::BASE64;

use super::public_key::{ECDSA_P256, ED25519, KeyError, PublicKey};
use crate::name::Name;
use crate::rdata::{Rrsig, Validity};
use crate::rtype::Rtype;

const PEM_BEGIN: &str = "-----BEGIN PRIVATE KEY-----";
const PEM_END: &str = "-----END PRIVATE KEY-----";
const NO_RANDOMNESS: &str = "the system gives random numbers";

/// An algorithm that we sign with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Ed25519 (RFC 8080).
    #[default]
    Ed25519 = ED25519 as isize,
    /// ECDSA on P-256 with SHA-256 (RFC 6605).
    EcdsaP256 = ECDSA_P256 as isize,
}

impl FromStr for Algorithm {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        match text.to_ascii_lowercase().replace(['-', '_'], "").as_str() {
            "ed25519" => Ok(Self::Ed25519),
            "p256" | "ecdsa" | "ecdsap256" | "ecdsap256sha256" => Ok(Self::EcdsaP256),
            _ => Err(KeyError(format!("unknown algorithm {text:?}; use ed25519 or ecdsa-p256"))),
        }
    }
}

enum Pair {
    Ed25519(Ed25519KeyPair),
    EcdsaP256(EcdsaKeyPair),
}

/// A private key that signs every record set of a zone, its DNSKEY set too.
pub struct SigningKey {
    pair: Pair,
    public: PublicKey,
}

impl SigningKey {
    /// A new private key, as PKCS #8 in PEM.
    pub fn generate_pem(algorithm: Algorithm) -> String {
        let document = match algorithm {
            // RFC 8410's version 1, which OpenSSL and GnuTLS read.
            Algorithm::Ed25519 => Ed25519KeyPair::generate().and_then(|pair| pair.to_pkcs8v1()),
            Algorithm::EcdsaP256 => EcdsaKeyPair::generate_pkcs8(&P256, &SystemRandom::new()),
        };
        let document = document.expect(NO_RANDOMNESS);
        let lines: Vec<_> = document.as_ref().chunks(48).map(|line| BASE64.encode(line)).collect();
        format!("{PEM_BEGIN}\n{}\n{PEM_END}\n", lines.join("\n"))
    }

    /// Reads an Ed25519 or P-256 key from PKCS #8 in PEM.
    pub fn from_pem(pem: &str) -> Result<Self, KeyError> {
        let read = || {
            let body: String =
                pem.split_once(PEM_BEGIN)?.1.split_once(PEM_END)?.0.split_whitespace().collect();
            let document = BASE64.decode(body.as_bytes()).ok()?;
            let pair = match Ed25519KeyPair::from_pkcs8_maybe_unchecked(&document) {
                Ok(pair) => Pair::Ed25519(pair),
                Err(_) => Pair::EcdsaP256(EcdsaKeyPair::from_pkcs8(&P256, &document).ok()?),
            };
            let (algorithm, key) = match &pair {
                Pair::Ed25519(pair) => (ED25519, pair.public_key().as_ref()),
                Pair::EcdsaP256(pair) => (ECDSA_P256, &pair.public_key().as_ref()[1..]),
            };
            // Flags 257: a zone key and a secure entry point.
            let public = PublicKey::parse(&[&[1, 1, 3, algorithm], key].concat())?;
            Some(Self { pair, public })
        };
        read().ok_or_else(|| KeyError("not an Ed25519 or P-256 private key in PKCS #8 PEM".into()))
    }

    /// This key with the REVOKE bit (RFC 5011 section 2.1), which gives it another tag.
    #[doc(hidden)]
    pub fn revoked(self) -> Self {
        Self { public: self.public.revoked(), ..self }
    }

    /// The DNSKEY record's data.
    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    /// The RRSIG data for the records at `owner`, in `zone`, that have `rtype`, `ttl` and `data`.
    pub fn sign<'d>(
        &self,
        zone: &Name,
        owner: &Name,
        (rtype, ttl): (Rtype, u32),
        data: impl IntoIterator<Item = &'d [u8]>,
        validity: Validity,
    ) -> Vec<u8> {
        let rrsig = Rrsig {
            covered: rtype,
            algorithm: self.public.algorithm(),
            labels: (owner.depth() - usize::from(owner.is_wildcard())) as u8,
            original_ttl: ttl,
            validity,
            key_tag: self.public.tag(),
            signer: zone.clone(),
            signature: &[],
        };
        let mut bytes = Vec::with_capacity(256);
        rrsig.signed_data(owner, data, &mut bytes);
        let signature = match &self.pair {
            Pair::Ed25519(pair) => pair.sign(&bytes),
            Pair::EcdsaP256(pair) => pair.sign(&SystemRandom::new(), &bytes).expect(NO_RANDOMNESS),
        };
        bytes.clear();
        rrsig.write_head(&mut bytes);
        bytes.extend_from_slice(signature.as_ref());
        bytes
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SigningKey({})", self.public.tag())
    }
}
