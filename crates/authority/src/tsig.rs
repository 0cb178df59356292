//! Transaction signatures (RFC 8945).

use std::fmt;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::hmac;
use data_encoding::BASE64;
use dns_wire::{Message, Name, Rcode, Rtype};
use serde::{Deserialize, Deserializer, Serialize, de};

/// How far two clocks may differ, in seconds.
const FUDGE: u16 = 300;
const CLASS_ANY_AND_NO_TTL: [u8; 6] = [0, 255, 0, 0, 0, 0];
/// How many messages of a transfer may go unsigned in a row (section 5.3.1).
const MAX_UNSIGNED: u8 = 99;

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
    fn parts(self) -> (&'static [u8], hmac::Algorithm) {
        match self {
            Self::HmacSha1 => (b"\x09hmac-sha1\0", hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY),
            Self::HmacSha256 => (b"\x0bhmac-sha256\0", hmac::HMAC_SHA256),
            Self::HmacSha384 => (b"\x0bhmac-sha384\0", hmac::HMAC_SHA384),
            Self::HmacSha512 => (b"\x0bhmac-sha512\0", hmac::HMAC_SHA512),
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

    pub(crate) fn name(&self) -> &Name {
        &self.name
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

/// Why a signed message is refused. The numbers are those of the record's error field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TsigError {
    #[error("the TSIG signature is missing or wrong")]
    Signature = 16,
    #[error("the TSIG key is unknown")]
    Key = 17,
    #[error("the TSIG time is off by over five minutes; set both clocks")]
    Time = 18,
    #[error("the TSIG record is malformed")]
    Format = 1,
}

impl TsigError {
    pub(crate) fn rcode(self) -> Rcode {
        if self == Self::Format { Rcode::FORMERR } else { Rcode::NOTAUTH }
    }
}

/// The data of a TSIG record.
struct Fields<'a> {
    algorithm: Name,
    /// The time of signing and the fudge.
    timers: &'a [u8; 8],
    mac: &'a [u8],
    original_id: &'a [u8; 2],
    /// The error and the other data.
    tail: &'a [u8],
}

impl<'a> Fields<'a> {
    fn parse(data: &'a [u8]) -> Option<Self> {
        let (algorithm, rest) = Name::split_from(data)?;
        let (timers, rest) = rest.split_first_chunk()?;
        let (&length, rest) = rest.split_first_chunk()?;
        let (mac, rest) = rest.split_at_checked(u16::from_be_bytes(length).into())?;
        let (original_id, tail) = rest.split_first_chunk()?;
        let (&[_, _, high, low], other) = tail.split_first_chunk()?;
        let is_whole = other.len() == usize::from(u16::from_be_bytes([high, low]));
        is_whole.then_some(Self { algorithm, timers, mac, original_id, tail })
    }

    fn is_timely(&self, now: u32) -> bool {
        let timers = u64::from_be_bytes(*self.timers);
        (timers >> 16).abs_diff(now.into()) <= timers & 0xffff
    }

    /// Adds the record to `message`.
    fn append(&self, key_name: &Name, message: &mut Vec<u8>) {
        let length = (self.mac.len() as u16).to_be_bytes();
        let algorithm = self.algorithm.as_bytes();
        let data =
            [algorithm, self.timers, &length, self.mac, self.original_id, self.tail].concat();
        message.extend_from_slice(key_name.as_bytes());
        message.extend(Rtype::TSIG.0.to_be_bytes());
        message.extend(CLASS_ANY_AND_NO_TTL);
        message.extend((data.len() as u16).to_be_bytes());
        message.extend(data);
        let count = u16::from_be_bytes([message[10], message[11]]).wrapping_add(1);
        message[10..12].copy_from_slice(&count.to_be_bytes());
    }
}

/// One request and its responses. Each MAC covers the one before it.
#[derive(Clone)]
pub struct Exchange {
    name: Name,
    algorithm: Name,
    key: hmac::Key,
    digest: hmac::Context,
    signed: usize,
    unsigned: u8,
}

/// What the response to a signed request carries: a signature, or the reason for its refusal.
pub enum Seal {
    Accepted(Exchange),
    Refused { error: TsigError, name: Name, record: Vec<u8>, exchange: Option<Exchange> },
}

impl Seal {
    /// More than a TSIG record needs beside its key's name.
    const ROOM: usize = 112;

    /// Checks `request` if it is signed.
    pub(crate) fn of(request: &Message<'_>, keys: &[TsigKey], now: u32) -> Option<Self> {
        let (_, record) = request.tsig.as_ref()?;
        let refused = |error, exchange| Self::Refused {
            error,
            name: record.owner.clone(),
            record: record.data.to_vec(),
            exchange,
        };
        if Fields::parse(&record.data).is_none() {
            return Some(refused(TsigError::Format, None));
        }
        let Some(key) = keys.iter().find(|key| key.name == record.owner) else {
            return Some(refused(TsigError::Key, None));
        };
        let mut exchange = Exchange::new(key);
        Some(match exchange.verify(request, now) {
            Ok(()) => Self::Accepted(exchange),
            Err(TsigError::Time) => refused(TsigError::Time, Some(exchange)),
            Err(error) => refused(error, None),
        })
    }

    /// Why the request is refused, if it is.
    pub(crate) fn error(&self) -> Option<TsigError> {
        match self {
            Self::Accepted(_) => None,
            Self::Refused { error, .. } => Some(*error),
        }
    }

    /// Whether `key` has signed the request.
    pub fn is_by(&self, key: &TsigKey) -> bool {
        matches!(self, Self::Accepted(exchange) if exchange.name == key.name)
    }

    /// How many bytes to keep free in a response.
    pub(crate) fn room(&self) -> usize {
        let (Self::Accepted(Exchange { name, .. }) | Self::Refused { name, .. }) = self;
        Self::ROOM + name.as_bytes().len()
    }

    /// Adds the TSIG record to the next response.
    pub(crate) fn close(&mut self, response: &mut Vec<u8>, now: u32) {
        match self {
            Self::Accepted(exchange) => exchange.sign(response, now),
            Self::Refused { error: TsigError::Format, .. } => {}
            Self::Refused { error, name, record, exchange } => {
                let Some(fields) = Fields::parse(record) else { return };
                let error = *error as u8;
                match exchange {
                    // Section 5.2.3: the client's time, signed, and ours beside it.
                    Some(exchange) => {
                        let tail = [&[0, error, 0, 6, 0, 0][..], &now.to_be_bytes()].concat();
                        exchange.sign_with(response, fields.timers, &tail);
                    }
                    None => Fields { mac: &[], tail: &[0, error, 0, 0], ..fields }
                        .append(name, response),
                }
            }
        }
    }
}

impl Exchange {
    pub fn new(key: &TsigKey) -> Self {
        let (algorithm, hash) = key.algorithm.parts();
        let (algorithm, _) = Name::split_from(algorithm).expect("a valid name");
        let (name, key) = (key.name.clone(), hmac::Key::new(hash, &key.secret));
        Self { name, algorithm, digest: hmac::Context::with_key(&key), key, signed: 0, unsigned: 0 }
    }

    /// Ends the digest of one signed message.
    fn mac(&mut self, timers: &[u8], tail: &[u8]) -> hmac::Tag {
        let mut digest = std::mem::replace(&mut self.digest, hmac::Context::with_key(&self.key));
        let (name, algorithm) = (self.name.as_bytes(), self.algorithm.as_bytes());
        let variables = [name, &CLASS_ANY_AND_NO_TTL, algorithm, timers, tail];
        // After the request and the first response, only the timers are covered.
        let covered = if self.signed < 2 { &variables[..] } else { &[timers] };
        covered.iter().for_each(|part| digest.update(part));
        let mac = digest.sign();
        self.digest.update(&(mac.as_ref().len() as u16).to_be_bytes());
        self.digest.update(mac.as_ref());
        (self.signed, self.unsigned) = (self.signed + 1, 0);
        mac
    }

    /// Adds a TSIG record to the next message.
    pub fn sign(&mut self, message: &mut Vec<u8>, now: u32) {
        let timers = (u64::from(now) << 16 | u64::from(FUDGE)).to_be_bytes();
        self.sign_with(message, &timers, &[0; 4]);
    }

    fn sign_with(&mut self, message: &mut Vec<u8>, timers: &[u8; 8], tail: &[u8]) {
        self.digest.update(message);
        let (mac, original_id) = (self.mac(timers, tail), &[message[0], message[1]]);
        Fields { algorithm: self.algorithm.clone(), timers, mac: mac.as_ref(), original_id, tail }
            .append(&self.name, message);
    }

    /// Checks the next message. Later ones of a transfer need not all be signed.
    pub fn verify(&mut self, message: &Message<'_>, now: u32) -> Result<(), TsigError> {
        let bytes = message.as_bytes();
        let Some((start, record)) = &message.tsig else {
            self.unsigned += 1;
            self.digest.update(bytes);
            let allowed = self.signed >= 2 && self.unsigned <= MAX_UNSIGNED;
            return allowed.then_some(()).ok_or(TsigError::Signature);
        };
        let fields = Fields::parse(&record.data).ok_or(TsigError::Format)?;
        if record.owner != self.name || fields.algorithm != self.algorithm {
            return Err(TsigError::Key);
        }
        let full = self.key.algorithm().digest_algorithm().output_len();
        if !(full / 2..=full).contains(&fields.mac.len()) {
            return Err(TsigError::Format); // section 5.2.2.1
        }
        let additional = u16::from_be_bytes([bytes[10], bytes[11]]) - 1;
        for part in
            [fields.original_id, &bytes[2..10], &additional.to_be_bytes(), &bytes[12..*start]]
        {
            self.digest.update(part);
        }
        if verify_slices_are_equal(self.mac(fields.timers, fields.tail).as_ref(), fields.mac)
            .is_err()
        {
            return Err(TsigError::Signature);
        }
        fields.is_timely(now).then_some(()).ok_or(TsigError::Time)
    }

    /// Whether a signature covers everything so far.
    pub fn is_settled(&self) -> bool {
        self.unsigned == 0
    }
}
