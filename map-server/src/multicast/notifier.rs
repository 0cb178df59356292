//! Telling a group's members and its source the new replication list (RFC 8378 section 5.3).

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use eid_tree::MAX_ETRS;
use lisp_tree_daemon::is_unicast;
use lisp_tree_node::Now;
use lisp_wire::{CONTROL_PORT, Group, MapReply, MapRequest, Prefix, Query, Signed};

use super::groups::Groups;
use super::list::ReplicationList;
use crate::config::Config;
use crate::drops::Dropped;
use crate::notify::{NotifyNonces, Outbox, Outgoing, Queue, STEPS_PER_POLL, Step};
use crate::registry::Registry;
use crate::sites::{Site, Sites};

const MAX_NOTIFY_BYTES: usize = 96 << 20;
const MAX_REQUEST_BYTES: usize = 32 << 20;
/// How many groups without members may be owed a Map-Notify. No other table bounds those.
const MAX_PENDING: usize = 1 << 19;
/// How often sources on other servers are looked up again, while they are not registered.
const SOURCE_RETRY: Duration = Duration::from_secs(30);

/// Who is owed a group's list.
#[derive(Clone, Copy, PartialEq)]
enum Audience {
    /// The source has registered, and the list is as it was.
    Source,
    MembersAndSource,
}

/// The tables that say who must hear of a group, and what.
#[derive(Clone, Copy)]
pub(crate) struct Tables<'a> {
    pub(crate) groups: &'a Groups,
    pub(crate) registry: &'a Registry,
    pub(crate) sites: &'a Sites,
}

/// The Map-Notifies that changes to groups call for.
pub(crate) struct GroupNotifier {
    /// The Map-Resolvers through which to find a source that another server holds.
    resolvers: Vec<IpAddr>,
    /// Groups that are owed a Map-Notify, because their replication list or their source changed.
    pending_notify: BTreeMap<Group, Audience>,
    /// Map-Notifies with a group's list, by group and router.
    notifies: Queue<(Group, IpAddr)>,
    /// Map-Requests for the site of a group's source.
    source_requests: Queue<Group>,
    /// Groups whose source no resolver has found, and when to ask for them again.
    unfound: BTreeSet<Group>,
    next_retry: Duration,
}

impl GroupNotifier {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            resolvers: config.resolvers.clone(),
            pending_notify: BTreeMap::new(),
            notifies: Queue::new(MAX_NOTIFY_BYTES),
            source_requests: Queue::new(MAX_REQUEST_BYTES),
            unfound: BTreeSet::new(),
            next_retry: Duration::ZERO,
        }
    }

    /// Takes over the messages that were on their way before a reload.
    pub(crate) fn take_over(&mut self, old: &mut Self) {
        std::mem::swap(&mut self.pending_notify, &mut old.pending_notify);
        std::mem::swap(&mut self.notifies, &mut old.notifies);
        std::mem::swap(&mut self.source_requests, &mut old.source_requests);
        std::mem::swap(&mut self.unfound, &mut old.unfound);
    }

    /// How many messages await their response.
    pub(crate) fn pending(&self) -> usize {
        self.notifies.len() + self.source_requests.len()
    }

    /// Takes a change to the members of `group`, which changes narrower groups' lists too.
    pub(crate) fn members_changed(&mut self, group: Group, groups: &Groups) {
        for narrower in groups.within(group) {
            self.pending_notify.insert(narrower, Audience::MembersAndSource);
        }
        if self.pending_notify.len() < MAX_PENDING {
            self.pending_notify.insert(group, Audience::MembersAndSource);
        }
    }

    /// Takes a change to the registrations of `prefix`. A source there may be new to its groups.
    pub(crate) fn prefix_changed(&mut self, prefix: Prefix, groups: &Groups) {
        if groups.memberships() == 0 {
            return;
        }
        for group in groups.with_source_in(prefix) {
            self.pending_notify.entry(group).or_insert(Audience::Source);
        }
    }

    fn retry_source_later(&mut self, group: Group, groups: &Groups, now: Now) {
        if self.unfound.is_empty() {
            self.next_retry = now.steady + SOURCE_RETRY;
        }
        if groups.get(group).is_some() {
            self.unfound.insert(group);
        }
    }

    /// Takes a Map-Notify-Ack, and tells whether it was for a replication list.
    pub(crate) fn acknowledge(&mut self, from: SocketAddr, ack: &Signed<'_>) -> bool {
        self.notifies.acknowledge(from, ack).is_some()
    }

    /// Takes a Map-Reply that names a source's locators, and queues the list for them. It is not
    /// signed, since the source's site shares no key with this server.
    pub(crate) fn source_found(
        &mut self,
        reply: &MapReply<'_>,
        Tables { groups, registry, sites }: Tables<'_>,
        nonces: &mut NotifyNonces,
        now: Now,
    ) -> Result<(), Dropped> {
        let group =
            self.source_requests.answer(reply.nonce).ok_or(Dropped::Unsolicited("Map-Reply"))?;
        let list = ReplicationList::of(group, groups);
        let locators = reply.records.iter().take(1).flat_map(|record| record.locators.ips());
        let routers: Vec<_> =
            locators.filter(|&address| is_unicast(address)).take(MAX_ETRS).collect();
        if routers.is_empty() {
            self.retry_source_later(group, groups, now);
        }
        let Ok(owner) = registry.group_owner(group.group()) else { return Ok(()) };
        for router in routers {
            let peer = SocketAddr::new(router, CONTROL_PORT);
            let notify = Outgoing::notify(peer, nonces.next(now), [list.record()], None);
            self.notifies.add((group, router), notify.on_behalf_of(&sites[owner.site]), now)?;
        }
        Ok(())
    }

    /// When [`poll`](Self::poll) next has work.
    pub(crate) fn deadline(&self, now: Now) -> Option<Duration> {
        if !self.pending_notify.is_empty() {
            return Some(now.steady);
        }
        let retry = (!self.unfound.is_empty()).then_some(self.next_retry);
        [self.notifies.deadline(), self.source_requests.deadline(), retry]
            .into_iter()
            .flatten()
            .min()
    }

    /// Makes and sends some of the messages that are due.
    pub(crate) fn poll(
        &mut self,
        tables: Tables<'_>,
        nonces: &mut NotifyNonces,
        now: Now,
        out: &mut Outbox<'_>,
    ) {
        if self.next_retry <= now.steady {
            for group in std::mem::take(&mut self.unfound) {
                self.pending_notify.entry(group).or_insert(Audience::Source);
            }
        }
        for _ in 0..STEPS_PER_POLL {
            if !matches!(self.notifies.step(now, out), Step::Idle) {
                continue;
            }
            match self.source_requests.step(now, out) {
                Step::Sent => {}
                Step::GaveUp(group) => self.retry_source_later(group, tables.groups, now),
                Step::Idle => {
                    let Some((group, audience)) = self.pending_notify.pop_first() else { break };
                    self.queue_notifies(group, audience, tables, nonces, now, out);
                }
            }
        }
    }

    fn queue_notifies(
        &mut self,
        group: Group,
        audience: Audience,
        Tables { groups, registry, sites }: Tables<'_>,
        nonces: &mut NotifyNonces,
        now: Now,
        out: &mut Outbox<'_>,
    ) {
        let members = groups.get(group).filter(|_| audience == Audience::MembersAndSource);
        let members = members.map(|members| (members.site, &members.registrations));
        let Ok(owner) = registry.group_owner(group.group()) else { return };
        let group_site = &sites[owner.site];
        let mut source_routers = None;
        if let Some(source) = group.source() {
            match registry.look_up(source.first()) {
                Some(found) => {
                    let entry = found.site.map(|(_, entry)| entry);
                    source_routers = entry.map(|entry| (entry.site(), entry.registrations()));
                }
                None => self.request_source(group, group_site, source, now, out),
            }
        }
        let list = ReplicationList::of(group, groups);
        for (site, registrations) in members.into_iter().chain(source_routers) {
            // A replica tells the routers that have registered with it.
            let routers = registrations.local().map(|registration| registration.router());
            for router in routers.filter(|router| router.wants_notify) {
                let notify =
                    Outgoing::to_router(&sites[site], router, nonces.next(now), list.record())
                        .on_behalf_of(group_site);
                let peer = notify.peer();
                if let Err(reason) = self.notifies.add((group, router.address), notify, now) {
                    out.count_drop(peer, reason);
                }
            }
        }
    }

    /// Asks one of the resolvers, chosen at random, for the locators of `source`.
    fn request_source(
        &mut self,
        group: Group,
        site: &Site,
        source: Prefix,
        now: Now,
        out: &mut Outbox<'_>,
    ) {
        let reachable: Vec<_> = self
            .resolvers
            .iter()
            .filter_map(|&resolver| Some((out.sources().toward(resolver)?, resolver)))
            .collect();
        if reachable.is_empty() {
            return;
        }
        let nonce: u64 = rand::random();
        let (own, resolver) = reachable[nonce as usize % reachable.len()];
        let own = SocketAddr::new(own, CONTROL_PORT);
        let resolver = SocketAddr::new(resolver, CONTROL_PORT);
        let mut bytes = Vec::new();
        MapRequest::encapsulated(nonce, own, source.first(), Query::MAX_HOPS, &mut bytes);
        let request = Outgoing::request(resolver, nonce, bytes).on_behalf_of(site);
        if let Err(reason) = self.source_requests.add(group, request, now) {
            out.count_drop(resolver, reason);
        }
    }
}
