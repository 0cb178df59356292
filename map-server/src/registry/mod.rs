//! The table of prefixes: which site has each, and what routers have registered for it.

mod entry;
mod expiry;

use std::sync::Arc;

use eid_tree::{Holder, Holdings, PrefixMap};
use lisp_tree_authority::Error;
use lisp_tree_node::Now;
use lisp_wire::{Prefix, Record, sec};

pub(crate) use self::entry::Entry;
use self::expiry::ExpiryTimers;
use crate::config::Config;
use crate::refusal::{Limit, RefusalReason};
use crate::registration::{Registration, Registrations, Routers, Sender, Update};
use crate::sites::{SiteId, Sites};

/// How many routers may register one prefix.
const MAX_ROUTERS: usize = 32;
/// How many timers beyond two for each prefix are tolerated before all are set afresh.
const SPARE_TIMERS: usize = 4096;

/// The site whose space a prefix lies in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Owner {
    pub(crate) site: SiteId,
    /// The prefix has no entry yet: it would be one more more-specific of the site.
    pub(crate) is_new: bool,
}

/// How much of the table one site uses.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    /// How many of its prefixes are registered.
    pub(crate) registered: u32,
    /// How many of those are not in its config.
    pub(crate) more_specifics: u32,
    /// The memory of the registrations that its routers have made at this server.
    pub(crate) bytes: u64,
}

/// What checking one expiry timer has found.
pub(crate) enum Expiry {
    /// No timer has fired.
    Idle,
    /// The prefix was refreshed or withdrawn after its timer was set.
    Nothing,
    /// One or more registrations of the prefix have been removed.
    Expired(Prefix, SiteId),
}

/// The prefixes of a server and of its sites.
pub(crate) struct Registry {
    holdings: Arc<Holdings>,
    entries: PrefixMap<Entry>,
    /// Which sites have `signed_locators`, indexed by site.
    signs_locators: Vec<bool>,
    /// Indexed by site.
    usage: Vec<Usage>,
    /// How many entries have a registration.
    registered: usize,
    timers: ExpiryTimers,
}

impl Registry {
    /// The prefixes of `config`, with nothing registered. Signed zones publish
    /// `wrapping_key`, for which resolvers wrap LISP-SEC's one-time keys.
    pub(crate) fn new(
        config: &Config,
        wrapping_key: Option<sec::PublicKey>,
    ) -> Result<Self, Error> {
        let signs_locators: Vec<_> = config.sites.iter().map(|site| site.signed_locators).collect();
        let entry =
            |index, prefix| Entry::new(SiteId::new(index), prefix, true, signs_locators[index]);
        let (holdings, entries) =
            config.layout(entry).map_err(|error| Error::Settings(error.to_string()))?;
        let holdings = holdings
            .listing_holes(config.exceptions)
            .listing_all_holes(config.lists_all_holes())
            .listing_replicas(config.announces())
            .publishing_key(wrapping_key);
        Ok(Self {
            holdings: Arc::new(holdings),
            entries,
            signs_locators,
            usage: vec![Usage::default(); config.sites.len()],
            registered: 0,
            timers: ExpiryTimers::default(),
        })
    }

    /// What the server holds and delegates.
    pub(crate) fn holdings(&self) -> &Arc<Holdings> {
        &self.holdings
    }

    pub(crate) fn entries(&self) -> &PrefixMap<Entry> {
        &self.entries
    }

    /// How many prefixes are registered.
    pub(crate) fn registered(&self) -> usize {
        self.registered
    }

    pub(crate) fn usage(&self, site: SiteId) -> Usage {
        self.usage[site.index()]
    }

    /// The longest match and the scope of `address`, unless another server holds it.
    pub(crate) fn look_up(&self, address: Prefix) -> Option<eid_tree::Mapping<'_, Entry>> {
        self.holdings.mapping(&self.entries, address)
    }

    /// The site that may register `prefix`.
    pub(crate) fn owner(&self, prefix: Prefix) -> Result<Owner, RefusalReason> {
        let around = self.entries.longest_match(prefix);
        if let Some((_, entry)) = around.filter(|&(found, _)| found == prefix) {
            return Ok(Owner { site: entry.site(), is_new: false });
        }
        match (self.holdings.held().longest_match(prefix), around) {
            (Some((_, Holder::Other(_))), _) => Err(RefusalReason::Delegated),
            // A held prefix is a hole in any site around it, so the site must lie inside.
            (Some((held, _)), Some((found, entry))) if held.contains(found) => {
                Ok(Owner { site: entry.site(), is_new: true })
            }
            _ => Err(RefusalReason::UnknownPrefix),
        }
    }

    /// The site that may join the multicast address or range `group`.
    pub(crate) fn group_owner(&self, group: Prefix) -> Result<Owner, RefusalReason> {
        let owner = self.owner(group)?;
        match self.entries.longest_match(group) {
            Some((range, _)) if range.address().is_multicast() => {
                Ok(Owner { is_new: false, ..owner })
            }
            _ => Err(RefusalReason::UnknownPrefix),
        }
    }

    /// Takes an authorized record for `prefix`, which is `site`'s.
    pub(crate) fn register(
        &mut self,
        prefix: Prefix,
        (site, sites): (SiteId, &Sites),
        record: &Record<'_>,
        sender: Sender,
        now: Now,
    ) -> Result<Update, RefusalReason> {
        let mut replaced_bytes = 0;
        if let Some(entry) = self.entries.get_mut(prefix) {
            if entry.registrations_mut().refresh(record, sender, now) {
                return Ok(Update::Refreshed);
            }
            replaced_bytes =
                entry.registrations().own(sender.router).map_or(0, Registration::bytes);
        }
        let added_bytes = Registration::bytes_for(record).saturating_sub(replaced_bytes);
        let grows = record.ttl_minutes > 0 && added_bytes > 0;
        if grows && self.usage(site).bytes + added_bytes > sites[site].max_bytes() {
            return Err(RefusalReason::TooMany(Limit::BytesOfSite));
        }
        let mut update = self.edit(prefix, site, |registrations| {
            registrations.update(record, sender, MAX_ROUTERS, now)
        })?;
        if let Update::Changed { left } = &mut update {
            self.retain_if_moved(prefix, left);
        }
        Ok(update)
    }

    /// Empties `superseded` unless `prefix` can move: the routers of a site's own prefix share it.
    pub(crate) fn retain_if_moved(&self, prefix: Prefix, superseded: &mut Routers) {
        if !superseded.is_empty() && !self.entries.get(prefix).is_some_and(Entry::can_move) {
            superseded.clear();
        }
    }

    /// Lets `change` work on the registrations of `prefix`. Makes or removes the entry as
    /// needed, and keeps the counts and the timers in step.
    pub(crate) fn edit<T>(
        &mut self,
        prefix: Prefix,
        site: SiteId,
        change: impl FnOnce(&mut Registrations) -> T,
    ) -> T {
        let usage = &mut self.usage[site.index()];
        let place = self.entries.place(prefix).unwrap_or_else(|| {
            usage.more_specifics += 1;
            self.entries
                .insert(prefix, Entry::new(site, prefix, false, self.signs_locators[site.index()]));
            self.entries.place(prefix).expect("the entry has just been inserted")
        });
        let entry = self.entries.at_mut(place).expect("the place has just been found");
        let before = entry.registrations().first_expiry();
        usage.bytes -= entry.registrations().local_bytes();
        let result = change(entry.registrations_mut());
        usage.bytes += entry.registrations().local_bytes();
        let after = entry.registrations().first_expiry();

        match (before, after) {
            (None, Some(_)) => {
                usage.registered += 1;
                self.registered += 1;
            }
            (Some(_), None) => {
                usage.registered -= 1;
                self.registered -= 1;
            }
            _ => {}
        }
        match after {
            Some(second) => self.timers.set(second, place),
            None if entry.is_configured() => {}
            None => {
                usage.more_specifics -= 1;
                self.entries.remove(prefix);
            }
        }
        result
    }

    /// Notes whether any group in the site prefix around `group` has members, which
    /// `has_members` tells. Returns that prefix if its answer in the zones has changed.
    pub(crate) fn note_members(
        &mut self,
        group: Prefix,
        has_members: impl FnOnce(Prefix) -> bool,
    ) -> Option<Prefix> {
        let (range, _) = self.entries.longest_match(group)?;
        self.entries.get_mut(range)?.set_has_members(has_members(range)).then_some(range)
    }

    /// Checks one prefix whose timer has fired.
    pub(crate) fn expire_next(&mut self, now: Now) -> Expiry {
        // Each change sets a timer, and none is cancelled, so stale ones could pile up.
        if self.timers.len() > 2 * self.registered + SPARE_TIMERS {
            self.reset_timers();
        }
        let second = now.steady.as_secs() as u32;
        let Some(place) = self.timers.pop(second) else { return Expiry::Idle };
        let Some((prefix, entry)) = self.entries.at(place) else { return Expiry::Nothing };
        match entry.registrations().first_expiry() {
            None => Expiry::Nothing,
            Some(later) if later > second => {
                self.timers.set(later, place);
                Expiry::Nothing
            }
            Some(_) => {
                let site = entry.site();
                self.edit(prefix, site, |registrations| registrations.expire(second));
                Expiry::Expired(prefix, site)
            }
        }
    }

    fn reset_timers(&mut self) {
        self.timers = ExpiryTimers::default();
        for (prefix, entry) in self.entries.iter() {
            if let Some(second) = entry.registrations().first_expiry()
                && let Some(place) = self.entries.place(prefix)
            {
                self.timers.set(second, place);
            }
        }
    }
}
