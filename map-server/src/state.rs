//! What a server's workers share. [`State`] owns the parts, and passes each part's results on
//! to the others. The rules are in the parts.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use eid_tree::{Holdings, Location, PrefixMap};
use foldhash::HashMap;
use lisp_tree_node::Now;
use lisp_wire::{
    DecodeError, Eid, Group, MapReply, MapRequest, Prefix, Record, Records, RegistrationKind,
    Signed,
};
use lts_server::parts::Tree;
use lts_server::{Error, Signer};
use parking_lot::RwLock;

use crate::config::Config;
use crate::drops::Dropped;
use crate::journal::{Item, Journal};
use crate::moves::Moves;
use crate::multicast::{GroupNotifier, Groups, Tables};
use crate::notify::{NotifyNonces, Outbox, Outgoing};
use crate::push::{Subscribed, Subscriptions};
use crate::refusal::{Refusal, RefusalReason, Refusals};
use crate::register::{
    Authenticated, Authenticator, NonceKey, Nonces, Target, authorize, check_more_specific,
};
use crate::registration::{Flags, Registrations, Router, Sender, Update};
use crate::registry::{Entry, Expiry, Registry};
use crate::request::ReplyOptions;
use crate::serials::Serials;
use crate::sites::{Site, SiteId, Sites};

/// An old answer can be replayed until its signature expires, so a Map-Server's are short-lived.
const DEFAULT_SIGNATURE_SECONDS: u32 = 3600;
/// How many refusals one Map-Register can put in the log.
const MAX_REFUSALS: usize = 8;
/// How many prefixes are checked for expiry between two batches of packets.
const EXPIRIES_PER_STEP: usize = 4096;

pub(crate) type Shared = Arc<RwLock<State>>;

/// How many records have had each effect, for metrics.
#[derive(Clone, Copy, Default)]
pub(crate) struct EventCounts {
    pub(crate) changed: u64,
    pub(crate) refreshed: u64,
    pub(crate) withdrawn: u64,
    pub(crate) expired: u64,
}

pub(crate) struct State {
    // From the config.
    sites: Sites,
    signer: Option<Arc<Signer>>,
    reply_options: ReplyOptions,

    // What decides whether a Map-Register is taken.
    authenticator: Authenticator,
    nonces: Nonces,
    refusals: Refusals,

    // The tables.
    registry: Registry,
    groups: Groups,
    events: EventCounts,

    // What hears of changes to the tables.
    serials: Serials,
    journal: Journal,
    subscriptions: Subscriptions,
    moves: Moves,
    group_notifier: GroupNotifier,
    notify_nonces: NotifyNonces,
}

/// Making the state, and reading its parts.
impl State {
    /// The sites of `config`, with nothing registered.
    pub(crate) fn new(config: &Config, now: Now) -> Result<Self, Error> {
        let registry = Registry::new(config)?;
        let lifetime = config.signature_seconds.unwrap_or(DEFAULT_SIGNATURE_SECONDS);
        let signer = config.keys.as_ref().map(|keys| Signer::load(keys, lifetime)).transpose()?;
        Ok(Self {
            sites: Sites::new(&config.sites),
            signer: signer.map(Arc::new),
            reply_options: ReplyOptions::new(config),
            authenticator: Authenticator::default(),
            nonces: Nonces::default(),
            refusals: Refusals::default(),
            serials: Serials::new(registry.holdings(), now.unix()),
            registry,
            groups: Groups::default(),
            events: EventCounts::default(),
            journal: Journal::default(),
            subscriptions: Subscriptions::new(config),
            moves: Moves::default(),
            group_notifier: GroupNotifier::new(config),
            notify_nonces: NotifyNonces::default(),
        })
    }

    pub(crate) fn into_shared(self) -> Shared {
        Arc::new(RwLock::new(self))
    }

    pub(crate) fn sites(&self) -> &Sites {
        &self.sites
    }

    pub(crate) fn signer(&self) -> Option<&Arc<Signer>> {
        self.signer.as_ref()
    }

    pub(crate) fn reply_options(&self) -> &ReplyOptions {
        &self.reply_options
    }

    pub(crate) fn nonces(&self) -> &Nonces {
        &self.nonces
    }

    pub(crate) fn refusals(&self) -> &Refusals {
        &self.refusals
    }

    pub(crate) fn registry(&self) -> &Registry {
        &self.registry
    }

    pub(crate) fn groups(&self) -> &Groups {
        &self.groups
    }

    pub(crate) fn events(&self) -> EventCounts {
        self.events
    }

    pub(crate) fn serials(&self) -> &Serials {
        &self.serials
    }

    pub(crate) fn journal(&self) -> &Journal {
        &self.journal
    }

    pub(crate) fn journal_mut(&mut self) -> &mut Journal {
        &mut self.journal
    }

    pub(crate) fn subscriptions(&self) -> &Subscriptions {
        &self.subscriptions
    }

    /// How many messages await their acknowledgement.
    pub(crate) fn pending_notifies(&self) -> usize {
        self.subscriptions.pending() + self.moves.pending() + self.group_notifier.pending()
    }
}

/// The path of a Map-Register.
impl State {
    /// Takes or refuses each record of `message`. Appends the Map-Notify for those that it has
    /// taken to `notify`, if the router wants one.
    pub(crate) fn register(
        &mut self,
        message: &Signed<'_>,
        from: IpAddr,
        now: Now,
        notify: &mut Vec<u8>,
    ) -> Result<(), Dropped> {
        let register = &message.content;
        let first = register.records.first().ok_or(Dropped::NoRecord)?;
        let first_target = Target::of(first, &self.registry);
        let first_owner = first_target.as_ref().ok().map(|target| target.owner.site);
        let signer = self.authenticate(message, first_owner, now);

        let mut first_target = Some(first_target);
        let mut accepted = Records::new();
        let mut refused = 0;
        for record in &register.records {
            let target = first_target.take().unwrap_or_else(|| Target::of(record, &self.registry));
            let owner = target.as_ref().ok().map(|target| target.owner.site);
            let result = target.and_then(|target| {
                let signer = signer.clone()?;
                let router = Router {
                    address: from,
                    id: Router::digest(register.xtr_id),
                    key: authorize(signer, record, target.owner, &self.sites, &self.registry)?,
                    authentication: signer.authentication,
                    wants_notify: register.want_notify,
                };
                self.apply(record, target, Sender { router, flags: Flags::of(register) }, now)
            });
            match result {
                Ok(()) => accepted.push(*record),
                Err(_) if refused == MAX_REFUSALS => {}
                Err(reason) => {
                    refused += 1;
                    let site = signer.as_ref().ok().map(|signer| signer.site).or(owner);
                    let site = site.map(|site| self.sites[site].name());
                    self.refusals.record(Refusal::new(now, from, Some(record.eid), site, reason));
                }
            }
        }

        if let Ok(signer) = signer
            && register.want_notify
            && !accepted.is_empty()
        {
            let kind = RegistrationKind::Notify;
            let mut reply = lisp_wire::Registration::new(kind, register.nonce, accepted);
            reply.xtr_id = register.xtr_id;
            reply.encode(signer.key(&self.sites), signer.authentication, notify);
        }
        Ok(())
    }

    /// Records the refusal of a Map-Register that cannot be decoded.
    pub(crate) fn refuse_malformed(&mut self, error: DecodeError, from: IpAddr, now: Now) {
        self.refusals.record(Refusal::new(now, from, None, None, RefusalReason::Malformed(error)));
    }

    fn authenticate(
        &mut self,
        message: &Signed<'_>,
        first_owner: Option<SiteId>,
        now: Now,
    ) -> Result<Authenticated, RefusalReason> {
        let signer = self.authenticator.authenticate(
            message,
            first_owner,
            &self.sites,
            &self.registry,
            now,
        )?;
        let site = &self.sites[signer.site];
        if site.refuses_replays() {
            let router = self.nonces.advance(site.name(), &message.content)?;
            self.journal.note(Item::Nonce(site.name().into(), router));
        }
        Ok(signer)
    }

    /// Puts an authorized record into its table.
    fn apply(
        &mut self,
        record: &Record<'_>,
        Target { prefix, owner }: Target,
        sender: Sender,
        now: Now,
    ) -> Result<(), RefusalReason> {
        let update = match record.eid {
            Eid::Group(group) => self.groups.register(group, owner.site, record, sender, now)?,
            _ => self.registry.register(prefix, owner.site, record, sender, now)?,
        };
        match update {
            Update::Ignored => return Ok(()),
            Update::Refreshed => {
                self.events.refreshed += 1;
                return Ok(());
            }
            Update::Withdrawn => self.events.withdrawn += 1,
            Update::Changed { left } => {
                self.events.changed += 1;
                for router in left {
                    let nonce = self.notify_nonces.next(now);
                    let notify =
                        Outgoing::to_router(&self.sites[owner.site], router, nonce, *record);
                    self.moves.moved(prefix, notify, now);
                }
            }
        }
        let from = sender.router.address;
        tracing::debug!(%prefix, %from, locators = ?record.locators, "registration changed");
        match record.eid {
            Eid::Group(group) => self.group_changed(group, now),
            _ => self.prefix_changed(prefix, now),
        }
        Ok(())
    }

    /// Every change to the registrations of a prefix passes through here.
    fn prefix_changed(&mut self, prefix: Prefix, now: Now) {
        self.serials.prefix_changed(self.registry.holdings(), prefix, now.unix());
        self.subscriptions.prefix_changed(prefix, &self.registry);
        self.journal.note(Item::Prefix(prefix));
    }

    /// Every change to the members of a group passes through here.
    fn group_changed(&mut self, group: Group, now: Now) {
        if let Some(range) = self.note_members(group) {
            self.serials.prefix_changed(self.registry.holdings(), range, now.unix());
        }
        self.group_notifier.members_changed(group, &self.groups);
        self.journal.note(Item::Group(group));
    }

    fn note_members(&mut self, group: Group) -> Option<Prefix> {
        self.registry.note_members(group.group(), |range| self.groups.has_members_in(range))
    }
}

/// Other messages, and timers.
impl State {
    /// Takes a Map-Request with the N bit. `itr` is where a reply to it would go.
    pub(crate) fn subscribe(
        &mut self,
        request: &MapRequest<'_>,
        itr: Option<SocketAddr>,
        now: Now,
    ) -> Result<Subscribed, Dropped> {
        self.subscriptions.subscribe(request, itr, &self.registry, now)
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
            || self.group_notifier.acknowledge(from, ack);
        if was_awaited { Ok(()) } else { Err(Dropped::Unsolicited("Map-Notify-Ack")) }
    }

    /// Takes a Map-Reply. The server only ever asks for the source of a multicast group.
    pub(crate) fn map_reply(&mut self, reply: &MapReply<'_>, now: Now) -> Result<(), Dropped> {
        self.group_notifier.source_found(reply, &self.groups, &mut self.notify_nonces, now)
    }

    /// When [`send_notifies`](Self::send_notifies) next has work.
    pub(crate) fn notify_deadline(&self, now: Now) -> Option<Duration> {
        let deadlines = [
            self.subscriptions.deadline(now),
            self.moves.deadline(now),
            self.group_notifier.deadline(now),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// Makes and sends some of the Map-Notifies that are due.
    pub(crate) fn send_notifies(&mut self, now: Now, out: &mut Outbox<'_>) {
        self.moves.poll(now, out);
        self.subscriptions.poll(&self.registry, now, out);
        let tables = Tables { groups: &self.groups, registry: &self.registry, sites: &self.sites };
        self.group_notifier.poll(tables, &mut self.notify_nonces, now, out);
    }

    /// Removes some of what has expired, and tells whether that was all of it.
    pub(crate) fn expire(&mut self, now: Now) -> bool {
        self.subscriptions.expire(now);
        for group in self.groups.expire(now) {
            self.events.expired += 1;
            self.group_changed(group, now);
        }
        for _ in 0..EXPIRIES_PER_STEP {
            match self.registry.expire_next(now) {
                Expiry::Idle => return true,
                Expiry::Nothing => {}
                Expiry::Expired(prefix, site) => {
                    tracing::info!(%prefix, site = self.sites[site].name(), "registration expired");
                    self.events.expired += 1;
                    self.prefix_changed(prefix, now);
                }
            }
        }
        false
    }

    /// Gives every zone a serial above `serial` and above its own, so that secondaries fetch it.
    pub(crate) fn raise_serials(&mut self, serial: u32, now: Now) {
        self.serials.raise_above(serial, now.unix());
    }
}

/// Taking over from the store, or from the state before a reload.
impl State {
    /// Takes over the registrations of `prefix`, if the site that now has it `is_same_site`.
    pub(crate) fn restore_prefix(
        &mut self,
        prefix: Prefix,
        registrations: Registrations,
        is_same_site: impl Fn(&Site) -> bool,
    ) {
        let owner = self.registry.owner(prefix).ok().filter(|owner| {
            let has_room = || check_more_specific(owner.site, &self.sites, &self.registry).is_ok();
            is_same_site(&self.sites[owner.site]) && (!owner.is_new || has_room())
        });
        if let Some(owner) = owner {
            self.registry.edit(prefix, owner.site, |old| *old = registrations);
        } else {
            tracing::warn!(%prefix, "registration dropped: the config no longer gives the prefix to its site");
            self.journal.note(Item::Prefix(prefix));
        }
    }

    /// Takes over the members of `group`, if the site called `site` still has it.
    pub(crate) fn restore_group(&mut self, group: Group, members: Registrations, site: &str) {
        match self.registry.group_owner(group.group()) {
            Ok(owner) if self.sites[owner.site].name() == site => {
                self.groups.edit(group, owner.site, |old| *old = members);
                self.note_members(group);
            }
            _ => self.journal.note(Item::Group(group)),
        }
    }

    /// Takes over a router's last nonce. [`forget_removed_sites`](Self::forget_removed_sites)
    /// must follow.
    pub(crate) fn restore_nonce(&mut self, site: &str, router: NonceKey, nonce: u64) {
        self.nonces.insert(site, router, nonce);
    }

    /// Forgets what is kept under the name of a site that no longer has a use for it.
    pub(crate) fn forget_removed_sites(&mut self) {
        let sites: HashMap<_, _> = self.sites.iter().map(|(_, site)| (site.name(), site)).collect();
        self.refusals.retain_sites(|name| sites.contains_key(name));
        let refuses_replays =
            |name: &str| sites.get(name).is_some_and(|site| site.refuses_replays());
        for (site, router) in self.nonces.retain_sites(refuses_replays) {
            self.journal.note(Item::Nonce(site, router));
        }
    }

    /// Takes over from `old`, the state before a reload, which is of no use afterwards.
    pub(crate) fn take_over(&mut self, old: &mut Self, now: Now) {
        self.journal = std::mem::take(&mut old.journal);
        self.nonces = std::mem::take(&mut old.nonces);
        self.refusals = std::mem::take(&mut old.refusals);
        self.moves = std::mem::take(&mut old.moves);
        self.notify_nonces = std::mem::take(&mut old.notify_nonces);
        self.events = old.events;
        self.forget_removed_sites();
        self.serials.continue_from(&old.serials, now.unix());
        self.journal.note(Item::Serial);

        for (prefix, entry) in old.registry.entries().iter() {
            if !entry.registrations().is_empty() {
                self.take_over_prefix(prefix, entry, &old.sites[entry.site()]);
            }
        }
        for (group, members) in old.groups.iter() {
            let site = old.sites[members.site].name();
            self.restore_group(group, members.registrations.clone(), site);
        }
        self.group_notifier.take_over(&mut old.group_notifier);
        self.subscriptions.take_over(&mut old.subscriptions, &old.registry, &self.registry);
    }

    fn take_over_prefix(&mut self, prefix: Prefix, entry: &Entry, old_site: &Site) {
        // A site that keeps its key may change its name, which the store must then learn.
        let is_same_site = |site: &Site| {
            site.name() == old_site.name() || site.index_of_key(old_site.key(0)).is_some()
        };
        self.restore_prefix(prefix, entry.registrations().clone(), is_same_site);
        let new_site = self.registry.entries().get(prefix).map(|entry| &self.sites[entry.site()]);
        if new_site.is_some_and(|site| site.name() != old_site.name()) {
            self.journal.note(Item::Prefix(prefix));
        }
    }
}

impl Tree for State {
    type Site = Entry;

    fn holdings(&self) -> &Holdings {
        self.registry.holdings()
    }

    fn sites(&self) -> &PrefixMap<Entry> {
        self.registry.entries()
    }

    fn signer(&self) -> Option<&Signer> {
        self.signer.as_deref()
    }

    fn version(&self, location: Location) -> (u32, u64) {
        self.serials.get(location)
    }
}
