//! Who is sent a Map-Notify when a mapping changes: subscribers, the routers that a host has left,
//! and the members and sources of groups.

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_node::Now;
use lisp_wire::sec::map_server::Subscription;
use lisp_wire::{MapReply, MapRequest, Prefix, Signed};

use crate::config::Config;
use crate::database::Database;
use crate::drops::Dropped;
use crate::moves::Moves;
use crate::multicast::GroupNotifier;
use crate::notify::{NotifyNonces, Outbox, Outgoing};
use crate::push::{Subscribed, Subscriptions};
use crate::registration::{EidKey, Routers};
use crate::sites::SiteId;

pub(crate) struct Notifiers {
    subscriptions: Subscriptions,
    moves: Moves,
    groups: GroupNotifier,
    nonces: NotifyNonces,
}

impl Notifiers {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            subscriptions: Subscriptions::new(config),
            moves: Moves::default(),
            groups: GroupNotifier::new(config),
            nonces: NotifyNonces::default(),
        }
    }

    pub(crate) fn subscriptions(&self) -> &Subscriptions {
        &self.subscriptions
    }

    /// How many messages await their acknowledgement.
    pub(crate) fn pending(&self) -> usize {
        self.subscriptions.pending() + self.moves.pending() + self.groups.pending()
    }

    /// The mapping or the replication list of `key` has changed.
    pub(crate) fn changed(&mut self, key: EidKey, database: &Database) {
        match key {
            EidKey::Prefix(prefix) => {
                self.subscriptions.prefix_changed(prefix, database.registry());
                self.groups.prefix_changed(prefix, database.groups());
            }
            EidKey::Group(group) => self.groups.members_changed(group, database.groups()),
        }
    }

    /// Sends the new mapping of `prefix` to the routers that it has `left`.
    pub(crate) fn moved(
        &mut self,
        prefix: Prefix,
        site: SiteId,
        left: Routers,
        database: &Database,
        now: Now,
    ) {
        for router in left {
            let entry = database.registry().entries().get(prefix);
            let Some(mapping) = entry.and_then(|entry| entry.registrations().mapping()) else {
                return;
            };
            let nonce = self.nonces.next(now);
            let notify =
                Outgoing::to_router(&database.sites()[site], router, nonce, mapping.record(prefix));
            self.moves.moved(prefix, site, notify, now);
        }
    }

    /// Takes a Map-Request with the N bit. `itr` is where a reply to it would go.
    pub(crate) fn subscribe(
        &mut self,
        request: &MapRequest<'_>,
        itr: Option<SocketAddr>,
        secrets: Option<Subscription>,
        database: &Database,
        now: Now,
    ) -> Result<Subscribed, Dropped> {
        self.subscriptions.subscribe(request, itr, secrets, database.registry(), now)
    }

    /// Takes a Map-Notify-Ack.
    pub(crate) fn acknowledge(
        &mut self,
        ack: &Signed<'_>,
        from: SocketAddr,
        now: Now,
    ) -> Result<(), Dropped> {
        let was_awaited = self.subscriptions.acknowledge(from, ack, now)
            || self.moves.acknowledge(from, ack)
            || self.groups.acknowledge(from, ack);
        if was_awaited { Ok(()) } else { Err(Dropped::Unsolicited("Map-Notify-Ack")) }
    }

    /// Takes a Map-Reply. The server only ever asks for the source of a multicast group.
    pub(crate) fn map_reply(
        &mut self,
        reply: &MapReply<'_>,
        database: &Database,
        now: Now,
    ) -> Result<(), Dropped> {
        self.groups.source_found(reply, database.tables(), &mut self.nonces, now)
    }

    /// When [`send`](Self::send) next has work.
    pub(crate) fn deadline(&self, now: Now) -> Option<Duration> {
        let deadlines =
            [self.subscriptions.deadline(now), self.moves.deadline(now), self.groups.deadline(now)];
        deadlines.into_iter().flatten().min()
    }

    /// Makes and sends some of the Map-Notifies that are due.
    pub(crate) fn send(&mut self, database: &Database, now: Now, out: &mut Outbox<'_>) {
        self.moves.poll(now, out);
        self.subscriptions.poll(database.registry(), now, out);
        self.groups.poll(database.tables(), &mut self.nonces, now, out);
    }

    pub(crate) fn expire_subscriptions(&mut self, now: Now) {
        self.subscriptions.expire(now);
    }

    /// Takes over from `old`, at a reload that has turned the database from `before` into `after`.
    pub(crate) fn take_over(&mut self, old: &mut Self, before: &Database, after: &Database) {
        self.moves = std::mem::take(&mut old.moves);
        self.nonces = std::mem::take(&mut old.nonces);
        self.groups.take_over(&mut old.groups);
        self.subscriptions.take_over(&mut old.subscriptions, before.registry(), after.registry());
    }
}
