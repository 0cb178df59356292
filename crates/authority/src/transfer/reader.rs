//! Asking for a transfer, and reading its messages.

use dns_wire::{Flags, Message, Name, Question, Rcode, Record, Rtype, Section, Soa, Writer};

use super::error::TransferError;
use crate::tsig::{ClientSession, TsigKey};

/// What a transfer says to do. No step may take effect before the transfer is
/// [`Done`](Progress::Done): only then has a signature covered all of them.
#[derive(Clone, Copy, Debug)]
pub enum Step<'r> {
    /// The whole zone follows, under this SOA record.
    Replace(&'r Record<'r>),
    /// Changes follow, which lead to this SOA record.
    Update(&'r Record<'r>),
    /// A record other than the SOA record is added.
    Add(&'r Record<'r>),
    /// One is deleted.
    Delete(&'r Record<'r>),
}

/// How far a transfer has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// More messages follow.
    More,
    /// The primary has this serial, which is not newer than the one that the request named.
    NotNewer(u32),
    /// It is complete.
    Done,
}

/// One transfer, as the secondary sees it.
pub struct Reader {
    id: u16,
    tsig: Option<ClientSession>,
    parser: Parser,
}

impl Reader {
    /// The request for the zone at `apex`, and the reader of its responses. With the SOA record of
    /// a `known` version it asks for the changes since. `now` is in seconds since 1970.
    pub fn request(
        id: u16,
        apex: &Name,
        known: Option<&Record<'_>>,
        key: Option<&TsigKey>,
        now: u32,
    ) -> (Vec<u8>, Self) {
        let rtype = if known.is_some() { Rtype::IXFR } else { Rtype::AXFR };
        let question = Question { name: apex.clone(), rtype };
        let mut request = Vec::new();
        let mut writer = Writer::request(&mut request, id, Flags::default(), &question, None);
        if let Some(soa) = known {
            writer.record(Section::Authority, soa);
        }
        writer.finish(usize::MAX);
        let tsig = key.map(|key| ClientSession::sign(key, &mut request, now));
        let serial = known.and_then(|soa| Soa::parse(&soa.data)).map(|soa| soa.serial);
        (request, Self { id, tsig, parser: Parser::new(apex.clone(), serial) })
    }

    /// Reads the next response, and gives its steps to `take`.
    pub fn read(
        &mut self,
        response: &[u8],
        now: u32,
        mut take: impl FnMut(Step<'_>) -> Result<(), TransferError>,
    ) -> Result<Progress, TransferError> {
        let message = Message::parse(response).ok().filter(|message| message.id == self.id);
        let message = message.ok_or(TransferError::Malformed)?;
        if message.rcode != Rcode::NOERROR {
            return Err(TransferError::Refused(message.rcode));
        }
        if let Some(tsig) = &mut self.tsig {
            tsig.verify(response, now)?;
        }
        for record in message.section(Section::Answer) {
            self.parser.read(record, &mut take)?;
        }
        let progress = self.parser.progress();
        if let Some(tsig) = self.tsig.take_if(|_| progress != Progress::More) {
            tsig.finish()?;
        }
        Ok(progress)
    }
}

/// Tells the two forms of a transfer apart, and follows its SOA records (RFC 1995 section 4).
pub(super) struct Parser {
    apex: Name,
    state: State,
    /// The version that was known, and then the one that the changes so far lead to.
    reached: Option<u32>,
    /// The serial of the first SOA record.
    target: Option<u32>,
}

enum State {
    Start,
    /// The first SOA record has come. The next record tells whether changes or a whole zone follow.
    Opened(Box<Record<'static>>),
    Whole,
    Deleting,
    Adding,
    Ended(Progress),
}

impl Parser {
    pub(super) fn new(apex: Name, known: Option<u32>) -> Self {
        Self { apex, state: State::Start, reached: known, target: None }
    }

    pub(super) fn progress(&self) -> Progress {
        if let State::Ended(progress) = self.state { progress } else { Progress::More }
    }

    pub(super) fn read(
        &mut self,
        record: &Record<'_>,
        take: &mut impl FnMut(Step<'_>) -> Result<(), TransferError>,
    ) -> Result<(), TransferError> {
        let is_soa = record.rtype == Rtype::SOA && record.owner == self.apex;
        match is_soa.then(|| Soa::parse(&record.data)).flatten() {
            Some(soa) => self.state = self.after_soa(record, soa.serial, take)?,
            None => match &self.state {
                State::Start => return Err(TransferError::Disorder),
                State::Opened(soa) => {
                    take(Step::Replace(soa))?;
                    take(Step::Add(record))?;
                    self.state = State::Whole;
                }
                State::Whole | State::Adding => take(Step::Add(record))?,
                State::Deleting => take(Step::Delete(record))?,
                State::Ended(_) => {}
            },
        }
        Ok(())
    }

    fn after_soa(
        &mut self,
        record: &Record<'_>,
        serial: u32,
        take: &mut impl FnMut(Step<'_>) -> Result<(), TransferError>,
    ) -> Result<State, TransferError> {
        let is_target = Some(serial) == self.target;
        Ok(match &self.state {
            State::Start if self.reached.is_some_and(|known| !Soa::is_newer(serial, known)) => {
                State::Ended(Progress::NotNewer(serial))
            }
            State::Start => {
                self.target = Some(serial);
                State::Opened(Box::new(record.clone().into_owned()))
            }
            State::Opened(soa) if is_target => {
                take(Step::Replace(soa))?;
                State::Ended(Progress::Done)
            }
            State::Opened(_) | State::Adding if Some(serial) != self.reached => {
                return Err(TransferError::Mismatch);
            }
            State::Opened(soa) => {
                take(Step::Update(soa))?;
                State::Deleting
            }
            State::Whole | State::Adding if is_target => State::Ended(Progress::Done),
            State::Whole => return Err(TransferError::Disorder),
            State::Adding => State::Deleting,
            State::Deleting => {
                self.reached = Some(serial);
                State::Adding
            }
            State::Ended(progress) => State::Ended(*progress),
        })
    }
}
