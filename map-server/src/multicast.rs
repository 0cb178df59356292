//! Multicast membership (RFC 8378): routers' joins, merged into replication lists.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use eid_tree::{MAX_ETRS, PrefixMap};
use lisp_tree_daemon::{Now, Sources, is_unicast};
use lisp_wire::{
    AddressBuf, CONTROL_PORT, Eid, Group, LocatorSet, MapReply, MapRequest, Prefix, Query,
    Receiver, Record,
};

use crate::push::{ANYWHERE, Delivery, Topic, notify};
use crate::refusal::Reason;
use crate::registration::{Claims, Entry, Router, Terms, revise};
use crate::registry::Registry;
use crate::request::Handling;
use crate::store::Item;

/// The longest replication list. It has to fit one datagram.
const MAX_MEMBERS: usize = 512;
const MAX_SOURCES: usize = 256;
const MAX_MEMBERSHIPS: usize = 1 << 18;

/// The members of each (S,G) and (*,G), by G.
#[derive(Default)]
pub(crate) struct Groups {
    entries: PrefixMap<BTreeMap<Group, Entry>>,
    pub(crate) memberships: usize,
    /// Those whose lists have changed, and whose members and source have yet to be told.
    news: BTreeSet<Group>,
    /// No member expires before this second of steady time.
    first_expiry: u32,
}

impl Groups {
    pub(crate) fn get(&self, group: Group) -> Option<&Entry> {
        self.entries.get(group.group())?.get(&group)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Group, &Entry)> {
        self.entries.iter().flat_map(|(_, sources)| sources).map(|(&group, entry)| (group, entry))
    }

    pub(crate) fn has_news(&self) -> bool {
        !self.news.is_empty()
    }

    fn put(&mut self, group: Group, site: u32, claims: Claims) {
        let mut sources = self.entries.remove(group.group()).unwrap_or_default();
        self.memberships = self.memberships + claims.len()
            - sources.remove(&group).map_or(0, |old| old.claims.len());
        let entry = Entry { site, configured: false, has_members: true, claims };
        if let Some(expiry) = entry.first_expiry() {
            self.first_expiry = self.first_expiry.min(expiry);
            sources.insert(group, entry);
        }
        if !sources.is_empty() {
            self.entries.insert(group.group(), sources);
        }
    }

    /// Who wants the traffic of `group`: its own members, and those of wider entries such as (*,G).
    fn list(&self, group: Group) -> List {
        let wider = self.entries.covering(group.group()).flat_map(|(_, sources)| sources);
        let claims =
            wider.filter(|(entry, _)| entry.contains(group)).flat_map(|(_, entry)| &entry.claims);
        let (mut levels, mut ttl_minutes) = (BTreeMap::new(), None);
        for claim in claims {
            ttl_minutes = Some(claim.ttl_minutes.min(ttl_minutes.unwrap_or(u32::MAX)));
            for address in claim.locators.as_locators().iter().map(|locator| locator.address) {
                let receivers = address
                    .replication_list()
                    .unwrap_or_else(|| address.ips().map(Receiver::new).collect());
                levels.extend(
                    receivers.into_iter().map(|receiver| (receiver.address, receiver.level)),
                );
            }
        }
        let mut locators = LocatorSet::default();
        if !levels.is_empty() {
            let receivers = levels
                .into_iter()
                .take(MAX_MEMBERS)
                .map(|(address, level)| Receiver { address, level });
            locators.push_address(
                AddressBuf::replication_list(receivers).as_address(),
                1,
                100,
                false,
            );
        }
        List { group, locators, ttl_minutes }
    }
}

struct List {
    group: Group,
    locators: LocatorSet,
    /// The shortest of the members', if there are any.
    ttl_minutes: Option<u32>,
}

impl List {
    /// Without members it has a TTL of 0, which takes the group out of a router's cache.
    fn record(&self) -> Record<'_> {
        Record::new(
            Eid::Group(self.group),
            self.ttl_minutes.unwrap_or(0),
            self.locators.as_locators(),
        )
    }
}

impl Registry {
    /// The site whose multicast prefix holds `group`.
    pub(crate) fn group_owner(&self, group: Group) -> Result<u32, Reason> {
        let (site, _) = self.owner(group.group())?;
        let around = self.entries.longest_match(group.group());
        around
            .filter(|(prefix, _)| prefix.address().is_multicast())
            .map(|_| site)
            .ok_or(Reason::UnknownPrefix)
    }

    /// Takes a join, or with a TTL of 0 a leave. Members always merge.
    pub(crate) fn join(
        &mut self,
        group: Group,
        site: u32,
        record: &Record<'_>,
        (terms, router): (Terms, Router),
        now: Now,
    ) -> Result<(), Reason> {
        let is_full = self.groups.memberships >= MAX_MEMBERSHIPS;
        let sources = self.groups.entries.get_mut(group.group());
        let has_room = sources
            .as_ref()
            .is_none_or(|sources| sources.len() < MAX_SOURCES || sources.contains_key(&group));
        let claims = sources
            .and_then(|sources| sources.get_mut(&group))
            .map_or(&mut [][..], |entry| &mut entry.claims);
        let limit = if is_full || !has_room { claims.len() } else { MAX_MEMBERS };
        let revision =
            revise(claims, record, (Terms { merge: true, ..terms }, router), limit, now)?;
        if let Some(claims) = self.counts.note(revision) {
            self.change_members(group, site, claims, now);
        }
        Ok(())
    }

    /// Sets the members of `group`, and whether the zones show the prefix around it as registered.
    fn put_members(&mut self, group: Group, site: u32, claims: Claims) -> Option<Prefix> {
        self.groups.put(group, site, claims);
        let (prefix, _) = self.entries.longest_match(group.group())?;
        let has_members = self.groups.entries.within(prefix, u8::MAX).next().is_some();
        let had_members =
            std::mem::replace(&mut self.entries.get_mut(prefix)?.has_members, has_members);
        (had_members != has_members).then_some(prefix)
    }

    fn change_members(&mut self, group: Group, site: u32, claims: Claims, now: Now) {
        if let Some(prefix) = self.put_members(group, site, claims) {
            self.versions.touch(&self.holdings, prefix, now.unix());
        }
        let groups = &mut self.groups;
        let narrower =
            groups.entries.within(group.group(), u8::MAX).flat_map(|(_, sources)| sources.keys());
        groups.news.extend(narrower.filter(|&&other| group.contains(other)));
        if groups.news.len() < MAX_MEMBERSHIPS {
            groups.news.insert(group);
        }
        self.journal.note(Item::Group(group));
    }

    /// Takes over members from before a restart or reload, if the site `name` still has the group.
    pub(crate) fn adopt_members(&mut self, group: Group, claims: Claims, name: &str) {
        match self.group_owner(group) {
            Ok(site) if *self.sites[site as usize].name == *name => {
                _ = self.put_members(group, site, claims)
            }
            _ => self.journal.note(Item::Group(group)),
        }
    }

    pub(crate) fn expire_members(&mut self, now: Now) {
        let second = now.steady.as_secs() as u32;
        if second < self.groups.first_expiry {
            return;
        }
        let due = self
            .groups
            .iter()
            .filter(|(_, entry)| entry.first_expiry().is_some_and(|at| at <= second));
        for (group, site, claims) in due
            .map(|(group, entry)| (group, entry.site, entry.claims_after(second)))
            .collect::<Vec<_>>()
        {
            self.counts.expired += 1;
            self.change_members(group, site, claims, now);
        }
        self.groups.first_expiry = self
            .groups
            .iter()
            .filter_map(|(_, entry)| entry.first_expiry())
            .min()
            .unwrap_or(u32::MAX);
    }

    /// Appends the Map-Reply for `group`.
    pub(crate) fn reply_for_group(&self, nonce: u64, group: Group, out: &mut Vec<u8>) -> Handling {
        let Some(mapping) = self.holdings.mapping(&self.entries, group.group().first()) else {
            return Handling::Drop;
        };
        let list = self.groups.list(group);
        let (record, handling) = match list.ttl_minutes {
            Some(_) => (list.record(), Handling::ProxyReply),
            None => (
                Record::negative(Eid::Group(group), mapping.site.map_or(15, |_| 1)),
                Handling::NegativeReply,
            ),
        };
        MapReply::new(nonce, [record]).encode(out);
        handling
    }

    /// Tells the members and the source of the next group whose list has changed.
    pub(crate) fn notify_group(&mut self, now: Now, sources: &Sources) -> Option<()> {
        let group = self.groups.news.pop_first()?;
        let source =
            group.source().and_then(|source| self.holdings.mapping(&self.entries, source.first()));
        let is_elsewhere = source.is_none();
        let entries = self
            .groups
            .get(group)
            .into_iter()
            .chain(source.and_then(|source| Some(source.site?.1)));
        let routers =
            entries.flat_map(|entry| entry.claims.iter().map(|claim| (entry.site, claim.router)));
        let (routers, list) = (
            routers.filter(|(_, router)| router.listens).collect::<Vec<_>>(),
            self.groups.list(group),
        );
        routers
            .into_iter()
            .for_each(|(site, router)| self.tell_router(site, router, list.record(), now));

        let nonce = rand::random();
        let resolvers = self
            .options
            .resolvers
            .iter()
            .filter_map(|&resolver| Some((sources.toward(resolver)?, resolver)));
        let resolver = resolvers.clone().nth(nonce as usize % resolvers.count().max(1));
        if let Some((source, (own, resolver))) =
            group.source().filter(|_| is_elsewhere).zip(resolver)
        {
            let ([own, peer], mut bytes) =
                ([own, resolver].map(|ip| SocketAddr::new(ip, CONTROL_PORT)), Vec::new());
            MapRequest::encapsulated(nonce, own, source.first(), Query::MAX_HOPS, &mut bytes);
            self.deliveries.add(
                Topic::Source(group),
                Delivery { peer, nonce, bytes, key: None },
                now,
            );
        }
        Some(())
    }

    /// Tells a source's site, which a resolver has found. It shares no key with this server.
    pub(crate) fn found_source(&mut self, now: Now, reply: &MapReply<'_>) {
        let Some(Topic::Source(group)) = self.deliveries.settle(ANYWHERE, reply.nonce, |_| true)
        else {
            return;
        };
        let (list, locators) = (
            self.groups.list(group),
            reply.records.iter().take(1).flat_map(|it| it.locators.ips()),
        );
        for router in locators.filter(|&address| is_unicast(address)).take(MAX_ETRS) {
            let delivery = notify(
                SocketAddr::new(router, CONTROL_PORT),
                self.deliveries.next_nonce(now),
                [list.record()],
                None,
            );
            self.deliveries.add(Topic::List(group, router), delivery, now);
        }
    }
}
