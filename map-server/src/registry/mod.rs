//! The state that a Map-Server's workers share: sites, their registrations, and the zones' serials.

mod expiry;
mod handover;
mod register;
mod versions;

use std::sync::Arc;

use eid_tree::{Holder, Holdings, Location, PrefixMap};
use lisp_tree_daemon::Now;
use lisp_wire::Prefix;
use lts_server::Signer;
use lts_server::parts::Tree;

use self::expiry::Reminders;
use self::versions::Versions;
use crate::layout::layout;
use crate::multicast::Groups;
use crate::push::{Deliveries, Subscriptions};
use crate::refusal::{Reason, Refusals};
use crate::registration::{Claims, Entry, Revision};
use crate::request::Options;
use crate::site::SiteState;
use crate::store::{Item, Journal};
use crate::{Config, Error};

/// An old answer can be replayed until its signature expires, so a leaf's is short-lived.
const SIGNATURE_SECONDS: u32 = 3600;

pub(crate) struct Registry {
    pub(crate) holdings: Arc<Holdings>,
    pub(crate) signer: Option<Arc<Signer>>,
    pub(crate) sites: Vec<SiteState>,
    pub(crate) entries: PrefixMap<Entry>,
    /// How many entries have a claim.
    pub(crate) registered: usize,
    pub(crate) versions: Versions,
    pub(crate) refusals: Refusals,
    pub(crate) counts: Counts,
    pub(crate) journal: Journal,
    pub(crate) options: Options,
    pub(crate) groups: Groups,
    pub(crate) subscriptions: Subscriptions,
    pub(crate) deliveries: Deliveries,
    reminders: Reminders,
    /// A second, and how many keys have been tried in it only to explain a refusal.
    guesses: (u64, usize),
}

/// How many records have had each fate.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub(crate) changed: u64,
    pub(crate) refreshed: u64,
    pub(crate) withdrawn: u64,
    pub(crate) expired: u64,
}

impl Counts {
    /// Counts `revision`, and returns the claims that it brings.
    pub(crate) fn note(&mut self, revision: Revision) -> Option<Claims> {
        let (count, claims) = match revision {
            Revision::Nothing => return None,
            Revision::Refreshed => (&mut self.refreshed, None),
            Revision::Withdrawn(claims) => (&mut self.withdrawn, Some(claims)),
            Revision::Changed(claims) => (&mut self.changed, Some(claims)),
        };
        *count += 1;
        claims
    }
}

impl Registry {
    /// The sites of `config`, with nothing registered.
    pub(crate) fn new(config: &Config, now: Now) -> Result<Self, Error> {
        let (holdings, entries) =
            layout(config).map_err(|mistake| Error::Settings(mistake.reason))?;
        let announces = config.announce || !config.subscribers.is_empty();
        let holdings = holdings.listing_holes(config.exceptions).listing_replicas(announces);
        let lifetime = config.signature_seconds.unwrap_or(SIGNATURE_SECONDS);
        let signer =
            config.keys.as_ref().map(|folder| Signer::load(folder, lifetime)).transpose()?;
        Ok(Self {
            entries,
            sites: config.sites.iter().map(SiteState::new).collect(),
            versions: Versions::new(&holdings, now.unix()),
            holdings: Arc::new(holdings),
            signer: signer.map(Arc::new),
            registered: 0,
            refusals: Refusals::default(),
            counts: Counts::default(),
            journal: Journal::default(),
            options: Options::new(config),
            groups: Groups::default(),
            subscriptions: Subscriptions::default(),
            deliveries: Deliveries::default(),
            reminders: Reminders::default(),
            guesses: (0, 0),
        })
    }

    /// The site whose space `prefix` lies in, and whether the prefix has an entry.
    pub(crate) fn owner(&self, prefix: Prefix) -> Result<(u32, bool), Reason> {
        match self.entries.longest_match(prefix) {
            Some((found, entry)) if found == prefix => Ok((entry.site, true)),
            site => match (self.holdings.held().longest_match(prefix), site) {
                (Some((_, Holder::Other(_))), _) => Err(Reason::Delegated),
                // A held prefix is a hole in any site around it.
                (Some((held, _)), Some((found, entry))) if held.contains(found) => {
                    Ok((entry.site, false))
                }
                _ => Err(Reason::UnknownPrefix),
            },
        }
    }

    /// Why `site` may not register one more more-specific, if it may not.
    fn bars_more_specific(&self, site: u32) -> Option<Reason> {
        match &self.sites[site as usize] {
            SiteState { more_specifics: false, .. } => Some(Reason::MoreSpecific),
            SiteState { room: 0, .. } => {
                Some(Reason::TooMany("the site has reached max_registrations"))
            }
            _ => None,
        }
    }

    /// Sets the claims of `prefix`, and keeps the counts and reminders in step.
    fn put(&mut self, prefix: Prefix, site: u32, claims: Claims) {
        let state = &mut self.sites[site as usize];
        let place = self.entries.place(prefix).or_else(|| {
            self.entries.insert(
                prefix,
                Entry { site, configured: false, has_members: false, claims: Claims::new() },
            );
            state.room = state.room.wrapping_sub(1);
            self.entries.place(prefix)
        });
        let Some(place) = place else { return };
        let Some(entry) = self.entries.at_mut(place) else { return };
        let before = entry.first_expiry();
        entry.claims = claims;
        let after = entry.first_expiry();
        state.registered =
            state.registered + u32::from(after.is_some()) - u32::from(before.is_some());
        self.registered =
            self.registered + usize::from(after.is_some()) - usize::from(before.is_some());
        match after {
            Some(at) => self.reminders.add(at, place),
            None if entry.configured => {}
            None => {
                self.entries.remove(prefix);
                state.room = state.room.wrapping_add(1);
            }
        }
    }

    /// Sets the claims of `prefix`, and lets the zones, the store and subscribers know.
    fn change(&mut self, prefix: Prefix, site: u32, claims: Claims, now: Now) {
        self.put(prefix, site, claims);
        self.versions.touch(&self.holdings, prefix, now.unix());
        self.journal.note(Item::Prefix(prefix));
        self.publish(prefix);
    }
}

impl Tree for Registry {
    type Site = Entry;

    fn holdings(&self) -> &Holdings {
        &self.holdings
    }

    fn sites(&self) -> &PrefixMap<Entry> {
        &self.entries
    }

    fn signer(&self) -> Option<&Signer> {
        self.signer.as_deref()
    }

    fn version(&self, location: Location) -> (u32, u64) {
        self.versions.get(location)
    }
}
