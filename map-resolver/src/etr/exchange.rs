//! One exchange: Map-Requests for one EID, sent to a site's ETRs in turn until one replies.

use std::net::IpAddr;
use std::time::Duration;

use lisp_tree_node::{Attempts, RoundTrips};
use lisp_wire::MapReply;
use lisp_wire::sec::{self, OneTimeKey};
use rand::RngExt;
use smallvec::SmallVec;

use crate::config::settings::Settings;
use crate::context::Context;
use crate::drops::ResponseDrop;
use crate::etr::pacing::{Pacing, Permission};
use crate::etr::site::{Contact, Path};
use crate::lisp::agreements::Agreements;
use crate::lisp::reply::{EtrReply, Provenance};
use crate::lisp::requests::{Encapsulation, Requests, SentRequest};
use crate::lisp::target::Target;
use crate::report::failure::Cause;
use crate::report::tracer::Tracer;

/// A peer to ask, and how long to wait for its reply.
#[derive(Clone, Copy)]
struct Attempt {
    peer: IpAddr,
    wait: Duration,
}

/// What the exchange's timer runs for.
#[derive(Clone, Copy)]
enum Phase {
    /// The reply to the last request.
    AwaitingReply,
    /// The moment at which pacing allows this attempt.
    Paused(Attempt),
}

/// What the client is to do for an exchange.
pub(super) enum Step {
    /// Send a request to this peer, and wake the exchange at this time.
    Send(IpAddr, Duration),
    WakeAt(Duration),
    Fail(Cause),
}

/// What a Map-Reply with one of the exchange's nonces comes to.
pub(super) enum Received {
    Reply(EtrReply),
    /// The ETR has no record for the address, and is asked no more.
    NoRecord,
}

pub(super) struct Exchange {
    target: Target,
    contact: Contact,
    phase: Phase,
    attempts: Attempts,
    pacing: Pacing,
    /// The requests whose replies are still welcome, the latest last.
    sent: SmallVec<[SentRequest; 1]>,
    /// The one-time key of each request, by its nonce, if the path is through LISP-SEC.
    one_time_keys: Vec<(u64, OneTimeKey)>,
    /// What to report if no ETR is left to try.
    cause: Cause,
    tracer: Tracer,
}

impl Exchange {
    pub(super) fn new(
        settings: &Settings,
        target: Target,
        contact: Contact,
        pacing: Pacing,
        tracer: Tracer,
    ) -> Self {
        Self {
            target,
            attempts: Attempts::new(settings.reachable(contact.peers())),
            contact,
            phase: Phase::AwaitingReply,
            pacing,
            sent: SmallVec::new(),
            one_time_keys: Vec::new(),
            cause: Cause::NoUsableEtr,
            tracer,
        }
    }

    pub(super) fn target(&self) -> Target {
        self.target
    }

    pub(super) fn contact(&self) -> &Contact {
        &self.contact
    }

    pub(super) fn sent(&self) -> &[SentRequest] {
        &self.sent
    }

    pub(super) fn take_pacing(&mut self) -> Pacing {
        std::mem::take(&mut self.pacing)
    }

    /// Chooses the next peer.
    pub(super) fn next_step(&mut self, cx: &Context<'_>, round_trips: &RoundTrips) -> Step {
        let now = cx.now.steady;
        let retry_interval = cx.settings.retry_interval();
        let Some((peer, wait)) = self.attempts.next(round_trips, now, retry_interval) else {
            return Step::Fail(self.cause);
        };
        // If only the Map-Server could be asked, the cause of a failure is still the ETRs' family.
        if self.cause == Cause::NoUsableEtr && !matches!(self.contact.path, Path::MapServer(_)) {
            self.cause = Cause::EtrsSilent;
        }
        self.attempt(now, Attempt { peer, wait })
    }

    fn attempt(&mut self, now: Duration, attempt: Attempt) -> Step {
        match self.pacing.permission(attempt.peer, now) {
            Permission::Now => {
                self.phase = Phase::AwaitingReply;
                self.pacing.on_request(attempt.peer, now);
                Step::Send(attempt.peer, now + attempt.wait)
            }
            Permission::At(time) => {
                self.phase = Phase::Paused(attempt);
                Step::WakeAt(time)
            }
            Permission::HeldDown => Step::Fail(self.cause),
        }
    }

    pub(super) fn on_timer(&mut self, cx: &Context<'_>, round_trips: &mut RoundTrips) -> Step {
        let now = cx.now.steady;
        if let Phase::Paused(attempt) = self.phase {
            return self.attempt(now, attempt);
        }
        if let Some(request) = self.sent.last() {
            self.tracer.record(now, || request.event(now, None));
            round_trips.failed(request.peer, now);
        }
        self.next_step(cx, round_trips)
    }

    /// Sends a request to `peer`. `id` is the number by which this exchange is known.
    pub(super) fn send(
        &mut self,
        cx: &mut Context<'_>,
        requests: &mut Requests,
        agreements: &mut Agreements,
        id: usize,
        peer: IpAddr,
    ) {
        let eid = self.target.eid();
        let Path::LispSec(_, wrapping_key) = &self.contact.path else {
            self.sent.extend(requests.send(cx, id, eid, peer, Encapsulation::Plain));
            return;
        };
        // Without an agreement nothing is sent: a site with LISP-SEC is never asked in the clear.
        let Some(agreement) = agreements.with(wrapping_key, cx.random) else { return };
        let key = OneTimeKey::new(cx.random.random());
        if let Some(request) =
            requests.send(cx, id, eid, peer, Encapsulation::LispSec(&key, agreement))
        {
            self.sent.push(request);
            self.one_time_keys.push((request.nonce, key));
        }
    }

    /// Takes `reply`, which was decoded from `datagram`. After an error the wait goes on.
    pub(super) fn on_reply(
        &mut self,
        now: Duration,
        reply: &MapReply<'_>,
        datagram: &[u8],
        round_trips: &mut RoundTrips,
    ) -> Result<Received, ResponseDrop> {
        let position = self.sent.iter().position(|request| request.nonce == reply.nonce);
        let request = self.sent[position.ok_or(ResponseDrop::Unsolicited)?];
        let one_time_key = self.one_time_keys.iter().find(|(nonce, _)| *nonce == reply.nonce);
        let read = match one_time_key {
            Some(&(_, key)) => Some(self.verify(request.peer, datagram, &key)?),
            None => EtrReply::read(request.peer, self.target, reply),
        };
        self.tracer.record(now, || request.event(now, Some(reply)));
        let Some(read) = read else {
            self.sent.retain(|other| other.nonce != request.nonce);
            self.attempts.rule_out(request.peer);
            self.cause = Cause::NoRecord;
            return Ok(Received::NoRecord);
        };
        round_trips.answered(request.peer, now, now - request.at);
        if read.is_from_site() {
            self.pacing.on_reply();
        } else {
            // A Map-Server's proxy reply is not kept, so the next look-up must be free to ask.
            self.pacing = Pacing::default();
        }
        Ok(Received::Reply(read))
    }

    /// Checks a reply's HMACs (RFC 9303 section 6.9).
    fn verify(
        &mut self,
        peer: IpAddr,
        datagram: &[u8],
        key: &OneTimeKey,
    ) -> Result<EtrReply, ResponseDrop> {
        let verified = sec::itr::verify_reply(datagram, key).map_err(|error| {
            self.cause = Cause::NotAuthentic;
            ResponseDrop::LispSec(error)
        })?;
        if verified.discarded > 0 {
            let eid = self.target.address;
            tracing::warn!(%eid, "an ETR's reply has records for prefixes that it did not register");
        }
        // With the E bit and no locators, the Map-Server says that no ETR could sign a reply.
        let has_locators = verified.reply.records.iter().any(|record| !record.locators.is_empty());
        if verified.etr_cant_sign && !has_locators {
            self.cause = Cause::NotAuthentic;
            return Err(ResponseDrop::NoRecord);
        }
        let read = EtrReply::read(peer, self.target, &verified.reply);
        Ok(read.ok_or(ResponseDrop::NoRecord)?.with_provenance(Provenance::LispSec))
    }
}
