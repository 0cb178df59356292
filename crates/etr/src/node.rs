//! The ETR as a [`Node`]: it hands each message and each timer to the part that it is for.

use std::net::IpAddr;
use std::time::Duration;

use lisp_tree_daemon::RateLimiter;
use lisp_tree_node::{DropCounts, Node, Now, Route, Transport};
use lisp_wire::{DecodeError, Message, Prefix, Query, Signed};

use crate::config::{Config, ConfigError};
use crate::database::Database;
use crate::drops::Dropped;
use crate::membership::Membership;
use crate::nonces::Nonces;
use crate::notify::{self, Accepted};
use crate::registrar::{Progress, Registrar};
use crate::responder::Responder;
use crate::site::Site;
use crate::smr::{CacheEntry, SmrSender};

/// The ETRs of any number of sites. Several sites may share an address.
pub struct Etr {
    database: Database,
    responder: Responder,
    registrar: Registrar,
    membership: Membership,
    smrs: SmrSender,
    limiter: RateLimiter,
    nonces: Nonces,
    drops: DropCounts,
}

impl Etr {
    /// Those ETRs of `sites` whose addresses are among `local`. They share the first's rate limit.
    pub fn new(sites: Vec<Config>, local: &[IpAddr]) -> Result<Self, ConfigError> {
        let limit = sites.first().map(|site| site.rate_limit.clone()).unwrap_or_default();
        let database = Database::new(sites, local)?;
        Ok(Self {
            responder: Responder::new(local),
            registrar: Registrar::new(&database),
            membership: Membership::new(&database),
            smrs: SmrSender::new(),
            limiter: RateLimiter::new(&limit),
            nonces: Nonces::default(),
            drops: DropCounts::default(),
            database,
        })
    }

    /// Becomes `new`. Groups that are gone are left, and ITRs hear of mappings that differ.
    pub fn replace(&mut self, now: Now, new: Self) {
        let old = std::mem::replace(self, new);
        self.nonces = old.nonces;
        self.drops = old.drops;
        self.smrs = old.smrs;
        self.membership.take_over(old.membership, old.database.sites());

        let has_changed =
            |entry: CacheEntry| self.database.differs(&old.database, entry.etr, entry.prefix);
        let mut stale = self.smrs.take_stale(now, has_changed);
        for site in self.database.sites().iter().filter(|site| !site.config().solicit.is_empty()) {
            let is_same_site = |other: &&Site| other.config().name == site.config().name;
            let before = old.database.sites().iter().filter(is_same_site);
            let mut prefixes: Vec<_> = before.chain([site]).flat_map(Site::prefixes).collect();
            prefixes.sort_unstable();
            prefixes.dedup();
            let listed = listed_entries(&self.database, site, &prefixes);
            stale.extend(listed.filter(|&entry| has_changed(entry)));
        }
        self.smrs.solicit(now, stale);
    }

    /// How many prefixes are registered.
    pub fn progress(&self) -> Progress {
        self.registrar.progress()
    }

    /// How many messages have been dropped, by reason.
    #[doc(hidden)]
    pub fn drops(&self) -> &DropCounts {
        &self.drops
    }

    /// Leaves every group, before the node stops.
    pub(crate) fn leave(&mut self, now: Now, out: &mut dyn Transport) {
        let old = std::mem::take(&mut self.membership);
        self.membership.take_over(old, self.database.sites());
        self.membership.wake(self.database.sites(), &mut self.nonces, now, out);
    }

    fn handle(
        &mut self,
        now: Now,
        route: Route,
        message: &[u8],
        out: &mut dyn Transport,
    ) -> Result<(), Dropped> {
        match Query::decode(message, route.peer) {
            Ok(query) => self.handle_request(now, route.local.ip(), &query, out),
            Err(DecodeError::NotARequest(name)) => match Message::decode(message) {
                Ok(Message::Notify(notify)) => self.handle_notify(now, route, &notify, out),
                _ => Err(Dropped::Unexpected(name)),
            },
            Err(error) => Err(Dropped::Malformed(error)),
        }
    }

    fn handle_request(
        &mut self,
        now: Now,
        etr: IpAddr,
        query: &Query<'_>,
        out: &mut dyn Transport,
    ) -> Result<(), Dropped> {
        let reply = self.responder.answer(&self.database, &self.limiter, now, etr, query)?;
        out.send(reply.route, &reply.bytes);
        // An SMR leaves from the ETR's own address, so only an ITR that this can reach gets one.
        if reply.route.local.ip() == etr {
            let entry = CacheEntry { etr, itr: reply.route.peer.ip(), prefix: reply.prefix };
            self.smrs.remember(entry, now.steady + reply.ttl);
        }
        Ok(())
    }

    fn handle_notify(
        &mut self,
        now: Now,
        route: Route,
        notify: &Signed<'_>,
        out: &mut dyn Transport,
    ) -> Result<(), Dropped> {
        let sites = self.database.sites();
        if let Some(job) = self.registrar.awaiting(route.peer.ip(), notify.content.nonce) {
            self.registrar.acknowledge(sites, job, notify)?;
            self.registrar.fill_window(sites, &mut self.nonces, route.peer.ip(), now, out);
            return Ok(());
        }
        let Accepted { ack, site, moved } =
            notify::accept(&self.database, &self.membership, &self.limiter, now, route, notify)?;
        out.send(route, &ack);
        if moved.is_empty() {
            return Ok(());
        }
        // Of a cached prefix and a moved one that overlap, the longer is what has changed.
        let changed_part = |entry: CacheEntry| {
            let overlaps =
                |moved: &&Prefix| moved.contains(entry.prefix) || entry.prefix.contains(**moved);
            let longer = move |&moved: &Prefix| {
                std::cmp::max_by_key(moved, entry.prefix, |prefix| prefix.length())
            };
            let parts: Vec<_> = moved.iter().filter(overlaps).map(longer).collect();
            parts.into_iter().map(move |prefix| CacheEntry { prefix, ..entry })
        };
        let cached = self.smrs.take_stale(now, |entry| changed_part(entry).next().is_some());
        let listed = listed_entries(&self.database, site, &moved);
        self.smrs.solicit(now, listed.chain(cached.into_iter().flat_map(changed_part)));
        Ok(())
    }
}

/// Each of `prefixes` at each ITR in the site's `solicit` list that a local ETR can reach.
fn listed_entries(
    database: &Database,
    site: &Site,
    prefixes: &[Prefix],
) -> impl Iterator<Item = CacheEntry> {
    let pairs = site.config().solicit.iter().filter_map(|&itr| {
        let reaches = |etr: &IpAddr| etr.is_ipv4() == itr.is_ipv4() && database.is_local(*etr);
        Some((site.config().etrs().find(reaches)?, itr))
    });
    pairs.flat_map(move |(etr, itr)| {
        prefixes.iter().map(move |&prefix| CacheEntry { etr, itr, prefix })
    })
}

impl Node for Etr {
    fn receive(&mut self, now: Now, route: Route, message: &[u8], out: &mut dyn Transport) {
        if let Err(reason) = self.handle(now, route, message, out) {
            self.drops.record(route.peer, &reason);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        let deadlines =
            [self.registrar.deadline(), self.membership.deadline(), self.smrs.deadline()];
        deadlines.into_iter().flatten().min()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        self.registrar.wake(self.database.sites(), &mut self.nonces, now, out);
        self.membership.wake(self.database.sites(), &mut self.nonces, now, out);
        self.smrs.wake(now, out);
    }
}
