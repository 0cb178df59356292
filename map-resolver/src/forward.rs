//! Requests that go on to a Map-Server as they are: subscriptions (RFC 9437) and the shortcut.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use eid_tree::Node;
use foldhash::fast::RandomState;
use lisp_tree_daemon::{Attempts, Route};
use lisp_wire::{CONTROL_PORT, Eid, Prefix, Query};
use lru::LruCache;

use crate::cache::{Lifetime, Servers};
use crate::itr::{Asker, Itr};
use crate::resolver::{Resolver, Turn};
use crate::subject::Statement;

/// ITRs ask again after a second or two.
const REPEAT_WITHIN: Duration = Duration::from_secs(3);
const REMEMBERED_REQUESTS: usize = 65_536;
const LONGEST_REQUEST: usize = 1500;

/// The requests that were passed on lately. The resolver never sees their replies, so a repeat
/// is its only sign that one was lost.
pub(crate) struct Repeats(LruCache<(Prefix, IpAddr), (Duration, u8), RandomState>);

impl Default for Repeats {
    fn default() -> Self {
        Self(LruCache::unbounded_with_hasher(RandomState::default()))
    }
}

impl Repeats {
    /// Notes a request, and tells how many like it came just before.
    fn count(&mut self, now: Duration, address: Prefix, itr: IpAddr) -> u8 {
        let recent = |(at, _): &&(Duration, u8)| now < *at + REPEAT_WITHIN;
        let count = self.0.peek(&(address, itr)).filter(recent).map_or(0, |it| it.1 % 64 + 1);
        self.0.put((address, itr), (now, count));
        if self.0.len() > REMEMBERED_REQUESTS {
            self.0.pop_lru();
        }
        count
    }
}

/// A request to subscribe or unsubscribe, waiting to learn its Map-Server.
pub(crate) struct Subscription {
    ecm: Vec<u8>,
    repeats: u8,
    /// Who gets a plain reply if the tree names no Map-Server. Unsubscribing, an ITR gives no address.
    pub(crate) itr: Option<Itr>,
}

/// The ECM that passes `query` on, for `eid` alone.
fn onward(query: &Query<'_>, eid: Eid<'_>, out: &mut Vec<u8>) -> Option<()> {
    let mut single = Vec::new();
    let mut ecm = query.onward().filter(|ecm| ecm.payload.len() <= LONGEST_REQUEST)?;
    if query.request.eids.len() > 1 {
        let mut request = query.request.clone();
        let position = request.eids.iter().position(|it| it.address() == eid.address())?;
        request.eids.swap(0, position);
        request.eids.truncate(1);
        request.encode(&mut single);
        ecm.payload = &single;
    }
    out.clear();
    ecm.encode(out);
    Some(())
}

impl Resolver {
    fn usable(&self, servers: &[IpAddr]) -> Servers {
        servers.iter().copied().filter(|&it| self.settings.sources.toward(it).is_some()).collect()
    }

    fn pass_on(&self, turn: &mut Turn<'_>, server: IpAddr, ecm: &[u8]) {
        if let Some(source) = self.settings.sources.toward(server) {
            let [local, peer] = [source, server].map(|ip| SocketAddr::new(ip, CONTROL_PORT));
            turn.out.send(Route::udp(local, peer), ecm);
        }
    }

    pub(crate) fn subscription(
        &mut self,
        now: Duration,
        query: &Query<'_>,
        eid: Eid<'_>,
        itr: Option<Itr>,
    ) -> Option<Asker> {
        let mut ecm = Vec::new();
        onward(query, eid, &mut ecm)?;
        let address = eid.address()?;
        let repeats = itr.map_or(0, |itr| self.repeats.count(now, address, itr.route.peer.ip()));
        Some(Asker::Subscriber(Box::new(Subscription { ecm, repeats, itr })))
    }

    /// Hands a look-up's subscriptions to `map_servers`, if any can be reached.
    pub(crate) fn forward_subscriptions(
        &mut self,
        turn: &mut Turn<'_>,
        index: usize,
        map_servers: &[IpAddr],
    ) -> bool {
        let servers = self.usable(map_servers);
        if servers.is_empty() {
            return false;
        }
        for asker in self.remove_lookup(index).askers {
            let Asker::Subscriber(subscription) = asker else { continue };
            // One replica holds a subscription, and the first keeps it there when it is renewed.
            let chosen = usize::from(subscription.repeats) % servers.len();
            let servers =
                if subscription.itr.is_some() { &servers[chosen..=chosen] } else { &servers };
            servers.iter().for_each(|&server| self.pass_on(turn, server, &subscription.ecm));
            self.counts.subscriptions += 1;
        }
        true
    }

    /// Remembers who answers Map-Requests for the zone, or that nobody is known to.
    pub(crate) fn learn_shortcut(&mut self, now: Duration, statement: &Statement) {
        if let Some(zone) = statement.zone {
            let servers = self.usable(&statement.answer.map_servers);
            self.caches.shortcuts.insert(zone, servers, Lifetime::unsigned(u32::MAX), now);
        }
    }

    /// Passes a request to its Map-Server if that is known. Tells whether that should be enough.
    pub(crate) fn take_shortcut(
        &mut self,
        turn: &mut Turn<'_>,
        query: &Query<'_>,
        eid: Eid<'_>,
        itr: IpAddr,
    ) -> Option<bool> {
        let (now, address) = (turn.now.steady, eid.address()?);
        let zone = self.caches.shortcuts.deepest(Node::Prefix(address), now, |_| true)?;
        let servers = self.caches.shortcuts.get(zone, now)?.iter().copied();
        let (server, _) = Attempts::new(servers).next(&self.round_trips, now, Duration::ZERO)?;
        onward(query, eid, &mut self.buffer)?;
        self.pass_on(turn, server, &self.buffer);
        self.counts.shortcuts += 1;
        Some(self.repeats.count(now, address, itr) == 0)
    }
}
