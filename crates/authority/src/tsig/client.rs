//! Signing a request, and verifying its responses.

use std::sync::Arc;

use domain::base::Message;
use domain::rdata::tsig::Time48;
use domain::tsig::{ClientSequence, Key, ValidationError};

use super::builder;
use super::error::TsigError;
use super::key::TsigKey;

/// One signed request and its responses. Each MAC covers the one before it.
pub struct ClientSession(ClientSequence<Arc<Key>>);

impl ClientSession {
    /// Adds a TSIG record to `request`. `now` is in seconds since 1970.
    pub fn sign(key: &TsigKey, request: &mut Vec<u8>, now: u32) -> Self {
        let now = Time48::from_u64(now.into());
        Self(builder::extend(request, |message| {
            ClientSequence::request(key.for_domain(), message, now)
        }))
    }

    /// Verifies the next response. Those after the first need not all be signed.
    pub fn verify(&mut self, response: &[u8], now: u32) -> Result<(), TsigError> {
        let mut response = Message::from_octets(response.to_vec()).or(Err(TsigError::Malformed))?;
        self.0.answer(&mut response, Time48::from_u64(now.into())).map_err(reason)
    }

    /// Fails unless a signature covers the last response.
    pub fn finish(self) -> Result<(), TsigError> {
        self.0.done().map_err(reason)
    }
}

fn reason(error: ValidationError) -> TsigError {
    use ValidationError as E;
    match error {
        E::BadSig | E::ServerBadSig | E::ServerUnsigned | E::TooManyUnsigned => {
            TsigError::BadSignature
        }
        E::BadKey | E::ServerBadKey | E::BadAlg => TsigError::BadKey,
        E::BadTime | E::ServerBadTime { .. } => TsigError::BadTime,
        E::BadTrunc => TsigError::BadTruncation,
        E::BadOther | E::FormErr => TsigError::Malformed,
    }
}
