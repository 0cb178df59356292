//! What a server's workers share. [`State`] owns the parts, and passes each part's results on
//! to the others. The rules are in the parts.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use eid_tree::{Holdings, Location, PrefixMap};
use foldhash::HashMap;
use lisp_tree_authority::{Error, Signer, Tree};
use lisp_tree_node::Now;
use lisp_wire::sec::map_server::Subscription;
use lisp_wire::{
    DecodeError, Eid, Group, MapReply, MapRequest, Prefix, Record, Records, Relay, Signed,
};
use parking_lot::RwLock;

use crate::change_log::ChangeLog;
use crate::config::Config;
use crate::database::Database;
use crate::drops::Dropped;
use crate::journal::{Item, Journal};
use crate::keys::Keys;
use crate::multicast::Groups;
use crate::notifiers::Notifiers;
use crate::notify::Outbox;
use crate::push::Subscribed;
use crate::recovery::Recovery;
use crate::refusal::{Refusal, RefusalReason, Refusals};
use crate::register::{
    Authenticated, Authenticator, NonceKey, Nonces, Rtrs, Target, authorize, encode_notify,
};
use crate::registration::{
    EidKey, Flags, Registration, Registrations, ReplicaId, Router, Sender, Update,
};
use crate::registry::{Entry, Expiry, Registry};
use crate::request::ReplyOptions;
use crate::serials::Serials;
use crate::sites::{Site, SiteId, Sites};

/// How many refusals one Map-Register can put in the log. The rest are only counted.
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
    keys: Option<Keys>,
    rtrs: Rtrs,
    reply_options: ReplyOptions,

    // What decides whether a Map-Register is taken.
    authenticator: Authenticator,
    nonces: Nonces,
    refusals: Refusals,

    // The tables.
    database: Database,
    events: EventCounts,
    recovery: Recovery,

    // What hears of changes to the tables.
    serials: Serials,
    journal: Journal,
    changes: ChangeLog,
    notifiers: Notifiers,
}

/// Making the state, and reading its parts.
impl State {
    /// The sites of `config`, with nothing registered.
    pub(crate) fn new(config: &Config, now: Now) -> Result<Self, Error> {
        let keys = Keys::load(config)?;
        let registry = Registry::new(config, keys.as_ref().and_then(Keys::published_wrapping_key))?;
        Ok(Self {
            keys,
            rtrs: Rtrs::new(config),
            reply_options: ReplyOptions::new(config),
            authenticator: Authenticator::default(),
            nonces: Nonces::default(),
            refusals: Refusals::default(),
            serials: Serials::new(registry.holdings(), now.unix()),
            database: Database::new(Sites::new(&config.sites), registry),
            events: EventCounts::default(),
            recovery: Recovery::default(),
            journal: Journal::default(),
            changes: ChangeLog::default(),
            notifiers: Notifiers::new(config),
        })
    }

    pub(crate) fn into_shared(self) -> Shared {
        Arc::new(RwLock::new(self))
    }

    pub(crate) fn sites(&self) -> &Sites {
        self.database.sites()
    }

    pub(crate) fn keys(&self) -> Option<&Keys> {
        self.keys.as_ref()
    }

    pub(crate) fn rtrs(&self) -> &Rtrs {
        &self.rtrs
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
        self.database.registry()
    }

    pub(crate) fn groups(&self) -> &Groups {
        self.database.groups()
    }

    pub(crate) fn database(&self) -> &Database {
        &self.database
    }

    pub(crate) fn notifiers(&self) -> &Notifiers {
        &self.notifiers
    }

    pub(crate) fn events(&self) -> EventCounts {
        self.events
    }

    pub(crate) fn recovery(&self) -> &Recovery {
        &self.recovery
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

    pub(crate) fn changes(&self) -> &ChangeLog {
        &self.changes
    }

    /// Has the changes from now on noted for the other replicas.
    pub(crate) fn start_change_log(&mut self) {
        self.changes.start();
    }
}

/// The path of a Map-Register.
impl State {
    /// Takes or refuses each record of `message`. If the router wants a Map-Notify for those that
    /// are taken, appends it to `notify` and gives the router's site. `relay` is how an RTR at
    /// `from` has passed the message on.
    pub(crate) fn register(
        &mut self,
        message: &Signed<'_>,
        relay: Option<Relay>,
        from: IpAddr,
        now: Now,
        notify: &mut Vec<u8>,
    ) -> Result<Option<SiteId>, Dropped> {
        let register = &message.content;
        let first = register.records.first().ok_or(Dropped::NoRecord)?;
        let first_target = Target::of(first, self.database.registry());
        let first_owner = first_target.as_ref().ok().map(|target| target.owner.site);
        let signer = match relay.and_then(|_| self.rtrs.key_of(from).err()) {
            Some(reason) => Err(reason),
            None => self.authenticate(message, first_owner, now),
        };

        let mut first_target = Some(first_target);
        let mut accepted = Records::new();
        let mut refused = 0;
        for record in &register.records {
            let target =
                first_target.take().unwrap_or_else(|| Target::of(record, self.database.registry()));
            let owner = target.as_ref().ok().map(|target| target.owner.site);
            let result = target.and_then(|target| {
                let signer = signer.clone()?;
                let router = Router {
                    address: from,
                    id: Router::digest(register.xtr_id),
                    key: authorize(
                        signer,
                        record,
                        target.owner,
                        self.database.sites(),
                        self.database.registry(),
                    )?,
                    authentication: signer.authentication,
                    // An RTR passes on only the Map-Notifies that answer a Map-Register.
                    wants_notify: register.want_notify && relay.is_none(),
                };
                self.apply(record, target, Sender { router, flags: Flags::of(register) }, now)
            });
            match result {
                Ok(()) => accepted.push(*record),
                Err(reason) if refused == MAX_REFUSALS => self.refusals.count(&reason),
                Err(reason) => {
                    refused += 1;
                    let site = signer.as_ref().ok().map(|signer| signer.site).or(owner);
                    let site = site.map(|site| self.database.sites()[site].name());
                    self.refusals.record(Refusal::new(now, from, Some(record.eid), site, reason));
                }
            }
        }

        let is_owed_notify = register.want_notify && !accepted.is_empty();
        let Some(signer) = signer.ok().filter(|_| is_owed_notify) else { return Ok(None) };
        let rtr = relay.and_then(|relay| Some((relay, self.rtrs.key_of(from).ok()?)));
        encode_notify(register, accepted, signer, self.sites(), rtr, notify);
        Ok(Some(signer.site))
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
            self.database.sites(),
            self.database.registry(),
            now,
        )?;
        let site = &self.database.sites()[signer.site];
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
        let key = match record.eid {
            Eid::Group(group) => EidKey::Group(group),
            _ => EidKey::Prefix(prefix),
        };
        match self.database.register(key, owner.site, record, sender, now)? {
            Update::Ignored => return Ok(()),
            Update::Refreshed => {
                self.events.refreshed += 1;
                return Ok(());
            }
            Update::Withdrawn => self.events.withdrawn += 1,
            Update::Changed { left } => {
                self.events.changed += 1;
                self.notifiers.moved(prefix, owner.site, left, &self.database, now);
            }
        }
        let from = sender.router.address;
        tracing::debug!(%prefix, %from, locators = ?record.locators, "registration changed");
        self.changed_here(key, now);
        Ok(())
    }

    /// Every change to what routers have registered at this server passes through here: a new
    /// or changed registration, a withdrawal, an expiry. A refresh does not.
    fn changed_here(&mut self, key: EidKey, now: Now) {
        self.journal.note(key.into());
        self.changes.note(key);
        self.publish(key, now);
    }

    /// Lets the zones and the routers that care know of a change, whatever its origin.
    fn publish(&mut self, key: EidKey, now: Now) {
        let changed_in_zone = match key {
            EidKey::Prefix(prefix) => Some(prefix),
            EidKey::Group(group) => self.database.note_members(group),
        };
        if let Some(prefix) = changed_in_zone {
            self.serials.prefix_changed(self.database.registry().holdings(), prefix, now.unix());
        }
        self.notifiers.changed(key, &self.database);
    }
}

/// What other servers know: replicas, and the server that a prefix has moved from.
impl State {
    /// Every change that is copied from a replica goes in here. `copies` take the place of all
    /// that `replica` has said of `key`, so an empty list removes that. They never expire by
    /// themselves. `site` is the name of the site that has `key` at the replica.
    pub(crate) fn replace_copies(
        &mut self,
        replica: ReplicaId,
        key: EidKey,
        site: &str,
        copies: Vec<Registration>,
        now: Now,
    ) -> Result<(), RefusalReason> {
        let old = self.database.registrations_of(key).map(|(_, old)| old);
        if copies.is_empty() && old.is_none() {
            return Ok(());
        }
        let had_imports = old.is_some_and(Registrations::is_imported);
        let site = self.database.admit(key, |owner| copies.is_empty() || owner.name() == site)?;
        let update = self.database.edit(key, site, |all| all.replace_copies(replica, copies));
        let Update::Changed { mut left } = update else { return Ok(()) };
        if let EidKey::Prefix(prefix) = key {
            self.database.registry().retain_if_moved(prefix, &mut left);
            self.notifiers.moved(prefix, site, left, &self.database, now);
        }
        if had_imports {
            self.journal.note(key.into());
        }
        self.publish(key, now);
        Ok(())
    }

    /// Takes a registration from the server that has handed `prefix` over, unless the site called
    /// `site` does not have the prefix here, or a router has registered it here.
    pub(crate) fn import(&mut self, prefix: Prefix, site: &str, import: Registration, now: Now) {
        let key = EidKey::Prefix(prefix);
        match self.database.admit(key, |owner| owner.name() == site) {
            Ok(site) => {
                if self.database.edit(key, site, |all| all.import(import)) {
                    self.journal.note(key.into());
                    self.publish(key, now);
                }
            }
            Err(reason) => tracing::debug!(%prefix, site, "registration not imported: {reason}"),
        }
    }

    /// Notes that registrations may be missing until `until`, in seconds since 1970.
    pub(crate) fn start_recovery(&mut self, until: u32, now: Now) {
        self.recovery.start(until, now);
        self.journal.note(Item::Recovery);
    }

    /// Notes that no registration is missing any longer: a replica has sent all that it has, or
    /// every live router has had the time to register again.
    pub(crate) fn end_recovery(&mut self, now: Now) {
        if self.recovery.end() {
            tracing::info!("the registrations are complete again");
            self.journal.note(Item::Recovery);
            // Secondaries were refused meanwhile, and a NOTIFY has them ask again.
            self.raise_serials(self.serials.highest(), now);
        }
    }
}

/// Other messages, and timers.
impl State {
    /// Takes a Map-Request with the N bit. `itr` is where a reply to it would go.
    pub(crate) fn subscribe(
        &mut self,
        request: &MapRequest<'_>,
        itr: Option<SocketAddr>,
        secrets: Option<Subscription>,
        now: Now,
    ) -> Result<Subscribed, Dropped> {
        self.notifiers.subscribe(request, itr, secrets, &self.database, now)
    }

    /// Takes a Map-Notify-Ack.
    pub(crate) fn acknowledge(
        &mut self,
        ack: &Signed<'_>,
        from: SocketAddr,
        now: Now,
    ) -> Result<(), Dropped> {
        self.notifiers.acknowledge(ack, from, now)
    }

    /// Takes a Map-Reply.
    pub(crate) fn map_reply(&mut self, reply: &MapReply<'_>, now: Now) -> Result<(), Dropped> {
        self.notifiers.map_reply(reply, &self.database, now)
    }

    /// Makes and sends some of the Map-Notifies that are due.
    pub(crate) fn send_notifies(&mut self, now: Now, out: &mut Outbox<'_>) {
        self.notifiers.send(&self.database, now, out);
    }

    /// Removes some of what has expired, and tells whether that was all of it.
    pub(crate) fn expire(&mut self, now: Now) -> bool {
        self.notifiers.expire_subscriptions(now);
        for group in self.database.expire_members(now) {
            self.events.expired += 1;
            self.changed_here(EidKey::Group(group), now);
        }
        if self.recovery.is_over(now) {
            self.end_recovery(now);
        }
        for _ in 0..EXPIRIES_PER_STEP {
            match self.database.expire_next_prefix(now) {
                Expiry::Idle => return true,
                Expiry::Nothing => {}
                Expiry::Expired(prefix, site) => {
                    tracing::info!(%prefix, site = self.database.sites()[site].name(), "registration expired");
                    self.events.expired += 1;
                    self.changed_here(EidKey::Prefix(prefix), now);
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
        if let Ok(site) = self.database.admit(EidKey::Prefix(prefix), is_same_site) {
            self.database.edit(EidKey::Prefix(prefix), site, |old| *old = registrations);
        } else {
            tracing::warn!(%prefix, "registration dropped: the config no longer gives the prefix to its site");
            self.journal.note(Item::Prefix(prefix));
            self.changes.note(EidKey::Prefix(prefix));
        }
    }

    /// Takes over the members of `group`, if the site called `site` still has it.
    pub(crate) fn restore_group(&mut self, group: Group, members: Registrations, site: &str) {
        match self.database.admit(EidKey::Group(group), |owner| owner.name() == site) {
            Ok(site) => {
                self.database.edit(EidKey::Group(group), site, |old| *old = members);
                self.database.note_members(group);
            }
            _ => {
                self.journal.note(Item::Group(group));
                self.changes.note(EidKey::Group(group));
            }
        }
    }

    /// Takes over a router's last nonce. [`forget_removed_sites`](Self::forget_removed_sites)
    /// must follow.
    pub(crate) fn restore_nonce(&mut self, site: &str, router: NonceKey, nonce: u64) {
        self.nonces.insert(site, router, nonce);
    }

    /// Forgets what is kept under the name of a site that no longer has a use for it.
    pub(crate) fn forget_removed_sites(&mut self) {
        let sites: HashMap<_, _> =
            self.database.sites().iter().map(|(_, site)| (site.name(), site)).collect();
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
        self.changes = std::mem::take(&mut old.changes);
        self.nonces = std::mem::take(&mut old.nonces);
        self.refusals = std::mem::take(&mut old.refusals);
        self.events = old.events;
        self.recovery = old.recovery;
        self.forget_removed_sites();
        self.serials.continue_from(&old.serials, now.unix());
        self.journal.note(Item::Serial);

        for (prefix, entry) in old.registry().entries().iter() {
            if !entry.registrations().is_empty() {
                self.take_over_prefix(prefix, entry, &old.sites()[entry.site()]);
            }
        }
        for (group, members) in old.groups().iter() {
            let site = old.sites()[members.site].name();
            self.restore_group(group, members.registrations.clone(), site);
        }
        self.notifiers.take_over(&mut old.notifiers, &old.database, &self.database);
    }

    fn take_over_prefix(&mut self, prefix: Prefix, entry: &Entry, old_site: &Site) {
        // A site that keeps its key may change its name, which the store must then learn.
        let is_same_site = |site: &Site| {
            site.name() == old_site.name() || site.index_of_key(old_site.key(0)).is_some()
        };
        self.restore_prefix(prefix, entry.registrations().clone(), is_same_site);
        let new_site = self
            .database
            .registry()
            .entries()
            .get(prefix)
            .map(|entry| &self.database.sites()[entry.site()]);
        if new_site.is_some_and(|site| site.name() != old_site.name()) {
            self.journal.note(Item::Prefix(prefix));
        }
    }
}

impl Tree for State {
    type Site = Entry;

    fn holdings(&self) -> &Holdings {
        self.database.registry().holdings()
    }

    fn sites(&self) -> &PrefixMap<Entry> {
        self.database.registry().entries()
    }

    fn signer(&self) -> Option<&Signer> {
        self.keys.as_ref().map(|keys| &**keys.signer())
    }

    fn version(&self, location: Location) -> (u32, u64) {
        self.serials.get(location)
    }
}
