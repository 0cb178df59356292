//! Giving zones to secondaries: AXFR (RFC 5936), IXFR and NOTIFY.

mod history;
mod notify;

use std::net::IpAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use dns_wire::{Flags, Message, Name, Rcode, Record, Rtype, Section, Soa, Writer};
use foldhash::HashMap;
use lisp_tree_daemon::Now;
use lisp_tree_daemon::admin::{Counter, Metrics};
use parking_lot::Mutex;

use self::history::{History, Reply};
use crate::authority::TransferSource;
use crate::policy::Policy;
use crate::tsig::Seal;

/// Names can be compressed in the first 16 KiB of a message only.
const MESSAGE_SIZE: usize = 16_000;

pub(crate) struct Primary {
    pub(crate) policy: Arc<ArcSwap<Policy>>,
    originals: Arc<dyn TransferSource>,
    histories: Mutex<HashMap<Name, History>>,
    whole: Counter,
    incremental: Counter,
    refused: Counter,
}

/// Where a request for a transfer came from.
#[derive(Clone, Copy)]
pub(crate) struct Client {
    pub(crate) address: IpAddr,
    pub(crate) tls: bool,
}

impl Primary {
    pub(crate) fn new(policy: Arc<ArcSwap<Policy>>, originals: Arc<dyn TransferSource>) -> Self {
        let [whole, incremental, refused] = Default::default();
        Self { policy, originals, histories: Mutex::default(), whole, incremental, refused }
    }

    pub(crate) fn report(&self, metrics: &mut Metrics) {
        for (kind, count) in
            [("axfr", &self.whole), ("ixfr", &self.incremental), ("refused", &self.refused)]
        {
            metrics.counter(
                "transfers_served_total",
                "Requests for zones, by outcome",
                &[("outcome", kind)],
                count.get(),
            );
        }
        let limited = self.policy.load().limiter.limited();
        metrics.counter(
            "rate_limited_total",
            "Responses held back by the rate limit",
            &[],
            limited,
        );
    }

    /// The code to refuse a transfer with, if it must be refused.
    pub(crate) fn refusal(
        &self,
        client: Client,
        query: &Message<'_>,
        seal: Option<&Seal>,
    ) -> Option<Rcode> {
        let policy = self.policy.load();
        let needs_tls =
            (policy.transfer.require_tls && !client.tls).then_some("transfer.require_tls is set");
        let (rcode, reason) = match seal.and_then(Seal::error) {
            Some(error) => (error.rcode(), error.to_string()),
            None if !query.asks_about_internet() => (Rcode::REFUSED, "the class is not IN".into()),
            None => {
                (Rcode::REFUSED, policy.bars_transfer(client.address, seal).or(needs_tls)?.into())
            }
        };
        self.refused.increment();
        let zone = query.question.as_ref().map(|question| question.name.to_string());
        tracing::warn!(peer = %client.address, zone, reason, "transfer refused");
        Some(rcode)
    }

    /// Gives `send` each message of the transfer that `query` asks for, until it returns false.
    /// This may take long, and must run on a thread that may block.
    pub(crate) fn transfer(
        &self,
        query: &Message<'_>,
        now: Now,
        mut send: impl FnMut(&[u8]) -> bool,
    ) {
        let Some(question) = &query.question else { return };
        let known =
            query.records(Section::Authority, Rtype::SOA).find_map(|soa| Soa::parse(&soa.data));
        let known = known.filter(|_| question.rtype == Rtype::IXFR).map(|soa| soa.serial);
        let mut histories = self.histories.lock();
        let previous = histories.get(&question.name).map(|history| &history.latest);
        let Some(zone) = self.originals.snapshot(&question.name, previous, now) else {
            histories.remove(&question.name);
            drop(histories);
            self.refused.increment();
            send(&bare_response(query, Rcode::NOTAUTH));
            return;
        };
        let history =
            histories.entry(question.name.clone()).or_insert_with(|| History::new(zone.clone()));
        history.advance(zone.clone());
        let reply = history.since(known);
        drop(histories);

        let soa = || std::iter::once(zone.soa_record());
        match &reply {
            Reply::Current => stream(query, soa(), send),
            Reply::Changes(changes) => {
                self.incremental.increment();
                let changes = changes.iter().flat_map(|change| change.records.iter().cloned());
                stream(query, soa().chain(changes).chain(soa()), send);
            }
            Reply::Whole => {
                self.whole.increment();
                stream(query, zone.records().chain(soa()), send);
            }
        }
    }
}

/// The response to `query` that has only `rcode`.
pub(crate) fn bare_response(query: &Message<'_>, rcode: Rcode) -> Vec<u8> {
    let mut response = Vec::new();
    let mut writer = Writer::response(&mut response, query);
    writer.set_rcode(rcode);
    writer.finish(usize::MAX);
    response
}

fn stream<'a>(
    query: &Message<'_>,
    records: impl Iterator<Item = Record<'a>>,
    mut send: impl FnMut(&[u8]) -> bool,
) {
    let (mut records, mut buffer) = (records.peekable(), Vec::new());
    while let Some(first) = records.next() {
        let mut writer = Writer::response(&mut buffer, query);
        writer.set(Flags::AUTHORITATIVE);
        writer.record(Section::Answer, &first);
        while let Some(record) =
            records.next_if(|next| writer.size() + next.data.len() < MESSAGE_SIZE)
        {
            writer.record(Section::Answer, &record);
        }
        writer.finish(usize::MAX);
        if !send(&buffer) {
            return;
        }
    }
}
