//! Fetching one other replica's registrations.

use std::time::Duration;

use lisp_tree_authority::TsigKey;
use lisp_tree_authority::transfer::{Progress, Reader, Step, TransferError};
use lisp_tree_node::Now;

use super::primary::FULL_RESPONSE;
use super::zone::{self, Page};
use crate::change_log::Version;

const REFRESH: Duration = Duration::from_secs(zone::REFRESH_SECONDS as u64);
const RETRY: Duration = Duration::from_secs(zone::RETRY_SECONDS as u64);
const RESPONSE_WAIT: Duration = Duration::from_secs(2);

/// How much of the other replica's registrations this one has.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Empty,
    /// A whole copy of this version is under way, and goes on at this offset.
    Copying(Version, u32),
    Following(Version),
}

/// Why a transfer has failed.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("it does not answer on its DNS port over TCP")]
    Silent,
    #[error(transparent)]
    Transfer(#[from] TransferError),
}

/// What one response has brought.
#[derive(Default)]
pub(super) struct Fetched {
    /// Set if the rows belong to a whole copy.
    pub(super) page: Option<Page>,
    pub(super) rows: Vec<Vec<u8>>,
}

struct Exchange {
    id: u16,
    reader: Reader,
    deadline: Duration,
}

/// This replica as a secondary of one other. It has one request in flight at a time.
pub(super) struct Secondary {
    phase: Phase,
    exchange: Option<Exchange>,
    /// When to ask next. A NOTIFY brings this forward, also during an exchange.
    due: Duration,
    failure: Option<Failure>,
}

impl Secondary {
    pub(super) fn new() -> Self {
        Self { phase: Phase::Empty, exchange: None, due: Duration::ZERO, failure: None }
    }

    /// Why the latest transfer failed, if it did.
    pub(super) fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    fn is_following(&self) -> bool {
        matches!(self.phase, Phase::Following(_))
    }

    pub(super) fn notified(&mut self) {
        self.due = Duration::ZERO;
    }

    /// Ends the exchange in flight, whose connection has failed.
    pub(super) fn connection_failed(&mut self, now: Now) {
        if self.exchange.take().is_some() {
            self.fail(Failure::Silent, now);
        }
    }

    /// Has the next transfer start a whole copy.
    pub(super) fn start_over(&mut self) {
        self.phase = Phase::Empty;
        self.exchange = None;
        self.due = Duration::ZERO;
    }

    /// The request to send now, if one is due.
    pub(super) fn poll(&mut self, key: &TsigKey, now: Now) -> Option<Vec<u8>> {
        if self.exchange.take_if(|exchange| exchange.deadline <= now.steady).is_some() {
            self.fail(Failure::Silent, now);
        }
        if self.exchange.is_some() || now.steady < self.due {
            return None;
        }
        let (name, known) = match self.phase {
            Phase::Empty => (zone::apex(), None),
            Phase::Copying(_, offset) => (zone::page_name(offset), None),
            Phase::Following(version) => (zone::apex(), Some(zone::soa(&zone::apex(), version))),
        };
        let id = rand::random();
        let (request, reader) = Reader::request(id, &name, known.as_ref(), Some(key), now.unix());
        self.exchange = Some(Exchange { id, reader, deadline: now.steady + RESPONSE_WAIT });
        self.due = now.steady + REFRESH;
        Some(request)
    }

    /// Takes a response, and returns what it has brought. A late or failed one brings nothing.
    pub(super) fn receive(&mut self, response: &[u8], now: Now) -> Option<Fetched> {
        let is_awaited = |exchange: &mut Exchange| response.starts_with(&exchange.id.to_be_bytes());
        let mut exchange = self.exchange.take_if(is_awaited)?;
        match self.read(&mut exchange.reader, response, now) {
            Ok(fetched) => {
                self.failure = None;
                Some(fetched)
            }
            Err(error) => {
                self.fail(error.into(), now);
                None
            }
        }
    }

    fn fail(&mut self, failure: Failure, now: Now) {
        self.failure = Some(failure);
        self.due = self.due.min(now.steady + RETRY);
    }

    fn read(
        &mut self,
        reader: &mut Reader,
        response: &[u8],
        now: Now,
    ) -> Result<Fetched, TransferError> {
        let mut fetched = Fetched::default();
        let mut version = None;
        let progress = reader.read(response, now.unix(), |step| {
            match step {
                Step::Replace(soa) | Step::Update(soa) => version = zone::version(soa),
                Step::Add(row) if row.rtype == zone::ROW => fetched.rows.push(row.data.to_vec()),
                Step::Add(page) if page.rtype == zone::PAGE => {
                    fetched.page = Page::decode(&page.data)
                }
                // A later release may add records.
                Step::Add(_) | Step::Delete(_) => {}
            }
            Ok(())
        })?;
        match (progress, self.phase) {
            (Progress::NotNewer(serial), Phase::Following(known)) if serial == known.serial => {}
            // The other replica has restarted, with a lower serial.
            (Progress::NotNewer(_), _) => self.start_over(),
            (Progress::More, _) => return Err(TransferError::Malformed),
            (Progress::Done, _) => {
                self.advance(version.ok_or(TransferError::Malformed)?, fetched.page)?;
                // A full response may not be the last, and changes may have come during a copy.
                if fetched.page.is_some() || response.len() >= FULL_RESPONSE {
                    self.due = Duration::ZERO;
                }
            }
        }
        Ok(fetched)
    }

    fn advance(&mut self, version: Version, page: Option<Page>) -> Result<(), TransferError> {
        let follows_on = match page {
            None => self.is_following(),
            Some(page) => page.offset == 0 || self.phase == Phase::Copying(version, page.offset),
        };
        if !follows_on {
            self.phase = Phase::Empty;
            return Err(TransferError::Disorder);
        }
        self.phase = match page.and_then(|page| page.next) {
            Some(next) => Phase::Copying(version, next),
            None => Phase::Following(version),
        };
        Ok(())
    }
}
