//! Verifying a request, and signing its responses.

use std::sync::Arc;

use dns_wire::{Message, Name, Record};
use domain::base::iana::{Class, TsigRcode};
use domain::base::{ParsedName, ToName};
use domain::dep::octseq::Parser;
use domain::rdata::tsig::{Time48, Tsig};
use domain::tsig::{Algorithm, Key, ServerSequence};

use super::builder;
use super::error::TsigError;
use super::key::TsigKey;
use crate::error::Error;

/// More than a TSIG record needs beside its key's name.
const RECORD_ROOM: usize = 112;

/// The keys that a server accepts.
#[derive(Clone, Default)]
pub struct Keyring(Vec<(TsigKey, Arc<Key>)>);

impl Keyring {
    /// Adds `key`. A message names its key, so a name can stand for only one.
    pub fn add(&mut self, key: &TsigKey) -> Result<(), Error> {
        match self.get(key.name()) {
            None => self.0.push((key.clone(), key.for_domain())),
            Some((known, _)) if known == key => {}
            Some(_) => {
                return Err(Error::Settings(format!(
                    "two different TSIG keys are named {}; rename one",
                    key.name()
                )));
            }
        }
        Ok(())
    }

    fn get(&self, name: &Name) -> Option<&(TsigKey, Arc<Key>)> {
        self.0.iter().find(|(key, _)| key.name() == name)
    }

    /// Verifies `request`, if it is signed. `now` is in seconds since 1970.
    #[inline]
    pub fn verify(&self, request: &Message<'_>, now: u32) -> Option<ServerSession> {
        let (_, record) = request.tsig.as_ref()?;
        Some(self.start_session(request.as_bytes(), record, now))
    }

    fn start_session(&self, request: &[u8], record: &Record<'_>, now: u32) -> ServerSession {
        let key = self.get(&record.owner);
        let state = match check(request, record, key.map(|(_, key)| key), now) {
            Ok(sequence) => State::Verified(sequence),
            Err(error) => State::Rejected(error, key.map(|(key, _)| key.clone())),
        };
        ServerSession(Box::new((record.clone().into_owned(), state)))
    }
}

type Fields<'a> = Tsig<&'a [u8], ParsedName<&'a [u8]>>;

fn fields<'a>(record: &'a Record<'_>) -> Option<Fields<'a>> {
    let mut parser = Parser::from_ref(&*record.data);
    Tsig::parse(&mut parser).ok().filter(|_| parser.remaining() == 0)
}

fn check(
    request: &[u8],
    record: &Record<'_>,
    key: Option<&Arc<Key>>,
    now: u32,
) -> Result<ServerSequence<Arc<Key>>, TsigError> {
    let fields = fields(record).ok_or(TsigError::Malformed)?;
    let algorithm = Algorithm::from_name(fields.algorithm());
    let key = key.filter(|key| Some(key.algorithm()) == algorithm).ok_or(TsigError::BadKey)?;
    // RFC 8945 section 5.2.2.1, which `domain` does not check.
    if !key.algorithm().within_len_bounds(fields.mac().len()) {
        return Err(TsigError::Malformed);
    }
    let mut request =
        domain::base::Message::from_octets(request.to_vec()).or(Err(TsigError::Malformed))?;
    match ServerSequence::request(key, &mut request, Time48::from_u64(now.into())) {
        Ok(sequence) => sequence.ok_or(TsigError::Malformed),
        Err(error) => Err(match error.error() {
            TsigRcode::BADKEY => TsigError::BadKey,
            TsigRcode::BADTIME => TsigError::BadTime,
            TsigRcode::BADTRUNC => TsigError::BadTruncation,
            _ => TsigError::BadSignature,
        }),
    }
}

/// One signed request, by its TSIG record, and the signing of its responses.
pub struct ServerSession(Box<(Record<'static>, State)>);

enum State {
    Verified(ServerSequence<Arc<Key>>),
    /// With the key that the request named, if it is known.
    Rejected(TsigError, Option<TsigKey>),
}

impl ServerSession {
    /// The name of the key that has signed the request, or why the request must be refused.
    pub fn key_name(&self) -> Result<&Name, TsigError> {
        match &*self.0 {
            (record, State::Verified(_)) => Ok(&record.owner),
            (_, State::Rejected(error, _)) => Err(*error),
        }
    }

    /// How many bytes to keep free in a response.
    pub fn room(&self) -> usize {
        let (record, _) = &*self.0;
        RECORD_ROOM + record.owner.as_bytes().len()
    }

    /// Adds the TSIG record to the next response: a signature, or the reason for the refusal.
    pub fn sign(&mut self, response: &mut Vec<u8>, now: u32) {
        let now = Time48::from_u64(now.into());
        match &mut *self.0 {
            (_, State::Verified(sequence)) => {
                builder::extend(response, |message| sequence.answer(message, now));
            }
            (request, State::Rejected(error, key)) => {
                add_error(response, request, *error, key.as_ref(), now);
            }
        }
    }
}

/// Adds the record of an error response (RFC 8945 section 5.3.2). `domain` 0.12 gives a wrong MAC
/// the code FORMERR, and signs BADTIME over eight bytes of time where the record has six.
fn add_error(
    response: &mut Vec<u8>,
    request: &Record<'_>,
    error: TsigError,
    key: Option<&TsigKey>,
    now: Time48,
) {
    let code = match error {
        TsigError::BadSignature => TsigRcode::BADSIG,
        TsigError::BadKey => TsigRcode::BADKEY,
        TsigError::BadTime => TsigRcode::BADTIME,
        TsigError::BadTruncation => TsigRcode::BADTRUNC,
        TsigError::Malformed => return,
    };
    let Some(fields) = fields(request) else { return };
    let mut mac = Vec::new();
    let mut other = Vec::new();
    if let (TsigError::BadTime, Some(key)) = (error, key) {
        // Section 5.2.3: the client's time, signed, and ours beside it. Section 4.3 gives the order.
        other.extend(now.into_octets());
        let covered = [
            &(fields.mac().len() as u16).to_be_bytes()[..],
            fields.mac(),
            response,
            key.name().as_bytes(),
            &Class::ANY.to_int().to_be_bytes(),
            &0_u32.to_be_bytes(),
            fields.algorithm().to_canonical_name::<Vec<u8>>().as_slice(),
            &fields.time_signed().into_octets(),
            &fields.fudge().to_be_bytes(),
            &code.to_int().to_be_bytes(),
            &(other.len() as u16).to_be_bytes(),
            &other,
        ]
        .concat();
        mac.extend(key.mac(&covered).as_ref());
    }
    let owner = domain::base::Name::from_slice(request.owner.as_bytes()).expect("a name is valid");
    builder::extend(response, |message| {
        let id = message.header().id();
        let data = Tsig::new(
            fields.algorithm(),
            fields.time_signed(),
            fields.fudge(),
            mac,
            id,
            code,
            other,
        );
        message.push((owner, Class::ANY, 0, data.expect("the record is short")))
    });
}
