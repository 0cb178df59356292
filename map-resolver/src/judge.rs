//! Accepting a response, parking it until it can be validated, or turning to another server.

use std::time::Duration;

use dns_wire::dnssec::PublicKey;
use dns_wire::{Flags, Message, Rcode, Rtype, Section, txt_strings};
use lisp_tree_daemon::Via;

use crate::alarms::Task;
use crate::examine::Examiner;
use crate::fetch::Parked;
use crate::query::Sent;
use crate::resolver::{Resolver, Turn};
use crate::subject::{Doubt, Finding, Statement, Subject};
use crate::{Bogus, Cause, Failure, Response};

impl Resolver {
    pub(crate) fn responded(
        &mut self,
        turn: &mut Turn<'_>,
        index: usize,
        query: Sent,
        response: &Message<'_>,
    ) {
        let (now, round_trip) = (turn.now.steady, turn.now.steady - query.at);
        // A recursive server fails slowly when a subtree is silent, which says nothing about it.
        if response.rcode != Rcode::SERVFAIL {
            self.round_trips.answered(query.server(), now, round_trip);
        }
        if response.flags.has(Flags::TRUNCATED) && matches!(query.route.via, Via::Udp | Via::Stub) {
            self.fetches[index].record(now, query, round_trip, || Response::Truncated);
            self.send_query(turn, index, query.server(), Via::Tcp);
            let wait = self.settings.patience(Via::Tcp).max(round_trip * 4);
            return self.set_fetch_alarm(index, now + wait);
        }
        self.judge(turn, index, query, round_trip, response);
    }

    /// The response to `query` is one that has been validated before.
    pub(crate) fn recalled(
        &mut self,
        turn: &mut Turn<'_>,
        index: usize,
        query: Sent,
        statement: Statement,
        bytes: &[u8],
    ) {
        let (now, round_trip) = (turn.now.steady, turn.now.steady - query.at);
        let finding = Finding::Statement(statement);
        self.round_trips.answered(query.server(), now, round_trip);
        self.fetches[index].record(now, query, round_trip, || {
            Message::parse(bytes).map_or(Response::Silence, |it| describe(&finding, &it))
        });
        self.proceed(turn, index, finding);
    }

    /// The fetch that a parked response waited for has ended.
    pub(crate) fn resume(&mut self, turn: &mut Turn<'_>, index: usize, failure: Option<Failure>) {
        let fetch = &mut self.fetches[index];
        let Some(parked) = fetch.parked.take() else { return };
        fetch.consulted.push((parked.need, failure));
        let response = Message::parse(&parked.response).expect("it parsed before it was parked");
        self.judge(turn, index, parked.query, parked.round_trip, &response);
    }

    fn judge(
        &mut self,
        turn: &mut Turn<'_>,
        index: usize,
        query: Sent,
        round_trip: Duration,
        response: &Message<'_>,
    ) {
        let (now, fetch) = (turn.now.steady, &mut self.fetches[index]);
        let mut examiner = Examiner {
            settings: &self.settings,
            caches: &mut self.caches,
            now: turn.now,
            response,
            subject: fetch.subject,
            name: &fetch.question.name,
            zone: fetch.visit.zone,
        };
        let Doubt { mut failure, need } = match examiner.examine() {
            Ok(finding) => {
                fetch.record(now, query, round_trip, || describe(&finding, response));
                return self.proceed(turn, index, finding);
            }
            Err(doubt) => doubt,
        };
        if let Some(need) = need {
            let Some(&(_, cause)) = fetch.consulted.iter().find(|(it, _)| *it == need) else {
                let (response, deadline) = (response.as_bytes().to_vec(), fetch.deadline);
                fetch.parked = Some(Box::new(Parked { need, query, round_trip, response }));
                self.set_fetch_alarm(index, deadline);
                return self.await_link(turn, index, need);
            };
            // A search for an excuse that found none leaves the first fault standing.
            if !matches!(
                failure.cause,
                Cause::Denied | Cause::Bogus(Bogus::MissingSignature | Bogus::WrongSigner)
            ) {
                failure = cause.unwrap_or(failure);
            }
        }
        let Failure { zone, cause } = failure;
        fetch.record(now, query, round_trip, || Response::Rejected { zone, cause });
        if let Cause::Bogus(fault) = cause {
            let (node, server) = (&self.settings.config.name, query.server());
            tracing::warn!(node, %zone, %server, cause = %fault, "bogus response");
            self.counts.bogus += 1;
        }
        fetch.visit.failure = failure;
        // A recursive server's failure may be one lost datagram further down.
        if !(self.settings.is_recursive() && cause.is_outage()) {
            fetch.visit.attempts.rule_out(query.server());
            if matches!(fetch.subject, Subject::Address(_)) && !self.settings.is_recursive() {
                self.round_trips.failed(query.server(), now);
            }
        }
        self.try_next(turn, index);
    }

    fn await_link(&mut self, turn: &mut Turn<'_>, index: usize, need: Subject) {
        self.need(turn, need, Task::Fetch(index), true, None);
        // Keys are of no use without the DS records, which no referral may have brought.
        if let Subject::Keys(zone) = need
            && let Some(trust) = Subject::trust(zone)
            && self.caches.trust.get(zone, turn.now.steady).is_none()
        {
            self.need(turn, trust, Task::Fetch(index), false, None);
        }
    }
}

fn describe(finding: &Finding, response: &Message<'_>) -> Response {
    let secure = match finding {
        Finding::Referral { cut, servers, .. } => {
            return Response::Referral { zone: *cut, servers: servers.to_vec() };
        }
        Finding::Statement(statement) => statement.secure,
        Finding::Stored { secure } => *secure,
    };
    let words = response.section(Section::Answer).iter().filter_map(|record| match record.rtype {
        Rtype::TXT => {
            let text: Vec<_> = txt_strings(&record.data).flatten().copied().collect();
            Some(format!("\"{}\"", text.escape_ascii()))
        }
        Rtype::DNSKEY => Some(format!("key {}", PublicKey::parse(&record.data)?.tag())),
        Rtype::DS => {
            Some(format!("digest of key {}", u16::from_be_bytes(*record.data.first_chunk()?)))
        }
        _ => None,
    });
    Response::Answer { records: words.collect(), secure }
}
