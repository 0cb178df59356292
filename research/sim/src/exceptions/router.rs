//! An ITR that caches every record of a reply, and forwards by longest match.

use eid_tree::{Exceptions, PrefixMap};
use foldhash::HashMap;
use lisp_wire::{Action, Locators, Prefix, Record};

use super::results::Outcome;
use crate::Options;
use crate::batch::{Arrival, Batch};
use crate::itr::Cache;
use crate::time::{Nanos, nanos};
use crate::world::World;

const TTL_MINUTES: u32 = 1440;

/// A cached record.
#[derive(Clone, Copy)]
struct Entry {
    /// The reply that brought the record, named by the scope that was requested.
    reply: u32,
    /// The site that the record leads to. `None` stands for Send-Map-Request.
    site: Option<u32>,
}

/// An ITR whose cached replies expire as a whole, since a covering record without its exceptions would be wrong.
pub(super) struct Router<'a> {
    world: &'a World,
    sites: &'a PrefixMap<u32>,
    exceptions: Exceptions,
    holes_are_known: bool,
    idle_replies: Cache,
    replies: HashMap<u32, Vec<Prefix>>,
    /// Of several replies' entries for one prefix, the last counts.
    entries: PrefixMap<Vec<Entry>>,
    /// By scope, the reply that served it last, until an entry around it changes.
    served_by: Vec<Option<u32>>,
    outcome: Outcome,
    /// The number of entries, summed over time up to `counted_until`.
    entry_nanos: f64,
    counted_until: Nanos,
}

impl<'a> Router<'a> {
    pub(super) fn new(
        world: &'a World,
        sites: &'a PrefixMap<u32>,
        threshold: u8,
        holes_are_known: bool,
        options: &Options,
    ) -> Self {
        let scopes = world.scopes.all().len();
        Self {
            world,
            sites,
            exceptions: Exceptions::new(threshold),
            holes_are_known,
            idle_replies: Cache::new(scopes, nanos(options.idle_timeout).max(1), usize::MAX),
            replies: HashMap::default(),
            entries: PrefixMap::default(),
            served_by: vec![None; scopes],
            outcome: Outcome { threshold, ..Outcome::default() },
            entry_nanos: 0.0,
            counted_until: 0,
        }
    }

    pub(super) fn forward(&mut self, batch: &Batch) {
        for &Arrival { time, scope, header } in &batch.arrivals {
            let served_by = self.served_by[scope as usize];
            if !served_by.is_some_and(|reply| self.idle_replies.hit(reply, time)) {
                self.route(time, scope, batch.headers[header as usize].destination);
            }
        }
        if let Some(last) = batch.arrivals.last() {
            self.advance(last.time);
        }
    }

    pub(super) fn finish(self) -> Outcome {
        let mean_entries = (self.entry_nanos / self.counted_until.max(1) as f64).round();
        Outcome { mean_entries, ..self.outcome }
    }

    fn route(&mut self, now: Nanos, scope: u32, eid: Prefix) {
        self.advance(now);
        let usable = |router: &Self| {
            router
                .entries
                .longest_match(eid)?
                .1
                .last()
                .copied()
                .filter(|entry| entry.site.is_some())
        };
        let entry = usable(self).or_else(|| {
            self.request(now, scope, eid);
            usable(self)
        });
        match entry.filter(|entry| entry.site == Some(self.world.scopes.all()[scope as usize].site))
        {
            Some(Entry { reply, .. }) => {
                self.idle_replies.hit(reply, now);
                self.served_by[scope as usize] = Some(reply);
            }
            None => self.outcome.misdirected += 1,
        }
    }

    fn advance(&mut self, now: Nanos) {
        while let Some((expired, reply)) = self.idle_replies.evict_oldest(now) {
            self.count_until(expired);
            self.forget(reply);
        }
        self.count_until(now);
    }

    fn count_until(&mut self, time: Nanos) {
        self.entry_nanos += (time - self.counted_until) as f64 * self.entries.len() as f64;
        self.counted_until = time;
    }

    fn request(&mut self, now: Nanos, scope: u32, eid: Prefix) {
        let mapping = |prefix| Record::new(prefix, TTL_MINUTES, Locators::default());
        let known = |hole| self.holes_are_known.then(|| mapping(hole));
        let own = self.world.scopes.all()[scope as usize].site;
        let site = mapping(self.world.sites[own as usize].prefix);
        self.exceptions.requested(eid);
        let (records, case) = self.exceptions.reply(eid, site, self.sites, known);
        self.outcome.requests += 1;
        self.outcome.records += records.len() as u64;
        self.outcome.cases[usize::from(u8::from(case)) - 1] += 1;

        self.forget(scope);
        if !self.idle_replies.hit(scope, now) {
            self.idle_replies.insert(scope, now);
        }
        for record in &records {
            let Some(prefix) = record.eid.ip().map(|eid| eid.network()) else { continue };
            let site = match record.action {
                Action::SEND_MAP_REQUEST => None,
                _ if prefix.contains(eid) => Some(own),
                _ => self.sites.get(prefix).copied(),
            };
            self.replies.entry(scope).or_default().push(prefix);
            self.change(prefix, |entries| entries.push(Entry { reply: scope, site }));
        }
        self.outcome.max_entries = self.outcome.max_entries.max(self.entries.len() as u64);
    }

    fn forget(&mut self, reply: u32) {
        for prefix in self.replies.remove(&reply).unwrap_or_default() {
            self.change(prefix, |entries| entries.retain(|entry| entry.reply != reply));
        }
    }

    fn change(&mut self, prefix: Prefix, change: impl FnOnce(&mut Vec<Entry>)) {
        let mut entries = self.entries.remove(prefix).unwrap_or_default();
        change(&mut entries);
        if !entries.is_empty() {
            self.entries.insert(prefix, entries);
        }
        self.served_by[self.world.scopes.within(prefix)].fill(None);
    }
}
