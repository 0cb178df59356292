//! A tunnel router with the habits that matter to a mapping system.
//!
//! It registers, caches and probes as Open Overlay Router does with its example config, and limits
//! its Map-Replies as RFC 9301 section 5.4 recommends.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use lisp_tree_node::{Node, Now, Route, Transport};
use lisp_wire::{
    Algorithm, Authentication, CONTROL_PORT, Key, LocatorSet, MapReply, MapRequest, Message,
    Prefix, Query, Record, Registration, RegistrationKind,
};

use crate::{MAP_SERVER, SECOND, host, secret};

pub(crate) const TTL_MINUTES: u32 = 10;
const REGISTER_INTERVAL: Duration = Duration::from_secs(60);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
const PROBE_INTERVAL: Duration = Duration::from_secs(30);
const PROBE_RETRY_INTERVAL: Duration = Duration::from_secs(5);
const PROBE_RETRIES: u8 = 2;
const REPLY_INTERVAL: Duration = Duration::from_secs(3);

/// One entry of the map-cache.
struct Entry {
    /// The first locator. A negative entry has none.
    locator: Option<IpAddr>,
    is_up: bool,
    expiry: Duration,
    next_probe: Duration,
    unanswered_probes: u8,
}

/// A Map-Request that awaits its reply.
struct Pending {
    nonce: u64,
    until: Duration,
}

pub(crate) struct ModelRouter {
    address: SocketAddr,
    prefix: Prefix,
    key: Key,
    resolver: IpAddr,
    cache: BTreeMap<Prefix, Entry>,
    pending: BTreeMap<Prefix, Pending>,
    last_reply_to: BTreeMap<IpAddr, Duration>,
    last_nonce: u64,
    next_register: Duration,
    next_tick: Duration,
    requests_received: usize,
}

impl ModelRouter {
    /// The router at `host(number)`, for the site that has `prefix`.
    pub(crate) fn new(number: u8, prefix: &str, resolver: IpAddr) -> Self {
        Self {
            address: SocketAddr::new(host(number), CONTROL_PORT),
            prefix: prefix.parse().unwrap(),
            key: Key::new(&secret(number)),
            resolver,
            cache: BTreeMap::new(),
            pending: BTreeMap::new(),
            last_reply_to: BTreeMap::new(),
            last_nonce: u64::from(number) << 32,
            next_register: Duration::ZERO,
            next_tick: Duration::ZERO,
            requests_received: 0,
        }
    }

    /// How many Map-Requests have arrived, other than probes.
    pub(crate) fn requests_received(&self) -> usize {
        self.requests_received
    }

    /// The locator to which a packet for `eid` goes, unless it is dropped. A miss asks the resolver.
    pub(crate) fn forward(
        &mut self,
        now: Now,
        eid: Prefix,
        out: &mut dyn Transport,
    ) -> Option<IpAddr> {
        // Of the prefixes around an address, the longest sorts last.
        if let Some((_, entry)) = self.cache.iter().rfind(|(prefix, _)| prefix.contains(eid)) {
            return entry.locator.filter(|_| entry.is_up);
        }
        if self.pending.get(&eid).is_none_or(|pending| pending.until <= now.steady) {
            let nonce = self.next_nonce();
            self.pending.insert(eid, Pending { nonce, until: now.steady + REQUEST_TIMEOUT });
            let mut request = Vec::new();
            MapRequest::encapsulated(nonce, self.address, eid, u8::MAX, &mut request);
            self.send(self.resolver, &request, out);
        }
        None
    }

    fn next_nonce(&mut self) -> u64 {
        self.last_nonce += 1;
        self.last_nonce
    }

    fn send(&self, to: IpAddr, message: &[u8], out: &mut dyn Transport) {
        out.send(Route::udp(self.address, SocketAddr::new(to, CONTROL_PORT)), message);
    }

    fn locators(&self) -> LocatorSet {
        let mut locators = LocatorSet::default();
        locators.push_ip(self.address.ip(), 1, 100, true);
        locators
    }

    fn record<'a>(&self, locators: &'a LocatorSet) -> Record<'a> {
        let mut record = Record::new(self.prefix, TTL_MINUTES, locators.as_locators());
        record.authoritative = true;
        record
    }

    fn register(&mut self, out: &mut dyn Transport) {
        let locators = self.locators();
        let records = [self.record(&locators)].into();
        let mut register =
            Registration::new(RegistrationKind::Register, self.next_nonce(), records);
        register.want_notify = true;
        let mut bytes = Vec::new();
        register.encode(&self.key, Authentication::new(Algorithm::HmacSha1), &mut bytes);
        self.send(host(MAP_SERVER), &bytes, out);
    }

    /// Replies with the whole of the site's prefix, whatever part of it was asked for or probed.
    fn answer(&mut self, now: Now, query: &Query<'_>, out: &mut dyn Transport) {
        self.requests_received += usize::from(!query.request.probe);
        let itr = query.reply_addresses().next().unwrap();
        let is_own = self.prefix.contains(query.request.eids[0].address().unwrap());
        let last_reply = self.last_reply_to.get(&itr.ip());
        if !is_own || last_reply.is_some_and(|&last| now.steady < last + REPLY_INTERVAL) {
            return;
        }
        self.last_reply_to.insert(itr.ip(), now.steady);
        let locators = self.locators();
        let mut reply = MapReply::new(query.request.nonce, [self.record(&locators)]);
        reply.probe = query.request.probe;
        let mut bytes = Vec::new();
        reply.encode(&mut bytes);
        out.send(Route::udp(self.address, itr), &bytes);
    }

    /// Caches each record of a reply, but for prefixes that are cached already.
    fn cache_reply(&mut self, now: Now, reply: &MapReply<'_>) {
        let before = self.pending.len();
        self.pending.retain(|_, pending| pending.nonce != reply.nonce);
        if self.pending.len() == before {
            return;
        }
        for record in &reply.records {
            self.cache.entry(record.eid.ip().unwrap().network()).or_insert(Entry {
                locator: record.locators.ips().next(),
                is_up: true,
                expiry: now.steady + 60 * record.ttl_minutes * SECOND,
                next_probe: now.steady + PROBE_INTERVAL,
                unanswered_probes: 0,
            });
        }
    }

    /// A probe's reply counts only for the entry that has exactly its first record's prefix.
    fn take_probe_reply(&mut self, now: Now, reply: &MapReply<'_>) {
        if let Some(entry) = self.cache.get_mut(&reply.records[0].eid.ip().unwrap().network()) {
            entry.is_up = true;
            entry.unanswered_probes = 0;
            entry.next_probe = now.steady + PROBE_INTERVAL;
        }
    }

    fn probe(&mut self, now: Now, out: &mut dyn Transport) {
        let mut probes = Vec::new();
        for (&prefix, entry) in &mut self.cache {
            let Some(locator) = entry.locator.filter(|_| entry.next_probe <= now.steady) else {
                continue;
            };
            if entry.unanswered_probes > PROBE_RETRIES {
                entry.is_up = false;
                entry.unanswered_probes = 0;
                entry.next_probe = now.steady + PROBE_INTERVAL;
            } else {
                entry.unanswered_probes += 1;
                entry.next_probe = now.steady + PROBE_RETRY_INTERVAL;
                probes.push((prefix, locator));
            }
        }
        for (prefix, locator) in probes {
            let mut probe = MapRequest::new(self.next_nonce(), self.address.ip(), prefix);
            probe.probe = true;
            let mut bytes = Vec::new();
            probe.encode(&mut bytes);
            self.send(locator, &bytes, out);
        }
    }
}

impl Node for ModelRouter {
    fn receive(&mut self, now: Now, route: Route, message: &[u8], out: &mut dyn Transport) {
        if let Ok(query) = Query::decode(message, route.peer) {
            self.answer(now, &query, out);
        }
        match Message::decode(message) {
            Ok(Message::Reply(reply)) if reply.probe => self.take_probe_reply(now, &reply),
            Ok(Message::Reply(reply)) => self.cache_reply(now, &reply),
            _ => {}
        }
    }

    fn deadline(&self) -> Option<Duration> {
        Some(self.next_tick)
    }

    /// Like Open Overlay Router's, the timers tick once a second.
    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        self.next_tick = now.steady + SECOND;
        if self.next_register <= now.steady {
            self.next_register = now.steady + REGISTER_INTERVAL;
            self.register(out);
        }
        self.cache.retain(|_, entry| now.steady < entry.expiry);
        self.probe(now, out);
    }
}
