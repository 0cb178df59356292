//! Taking registrations over from the store, or from the registry before a reload.

use foldhash::HashMap;
use lisp_tree_daemon::Now;
use lisp_wire::Prefix;

use super::Registry;
use crate::registration::Claims;
use crate::site::SiteState;
use crate::store::Item;

impl Registry {
    /// Takes over claims from before a restart or reload, if their site still has the prefix.
    pub(crate) fn adopt(
        &mut self,
        prefix: Prefix,
        claims: Claims,
        is_theirs: impl Fn(&SiteState) -> bool,
    ) {
        match self.owner(prefix) {
            Ok((site, known))
                if is_theirs(&self.sites[site as usize])
                    && (known || self.bars_more_specific(site).is_none()) =>
            {
                self.put(prefix, site, claims);
            }
            _ => {
                tracing::warn!(%prefix, "registration dropped: the config no longer gives the prefix to its site");
                self.journal.note(Item::Prefix(prefix));
            }
        }
    }

    /// Takes the place of `old`, which is left without its journal.
    pub(crate) fn succeed(&mut self, old: &mut Self, now: Now) {
        self.journal = std::mem::take(&mut old.journal);
        self.refusals = std::mem::take(&mut old.refusals);
        self.counts = old.counts;
        self.versions.generation = old.versions.generation;
        self.versions.pass(old.versions.highest, now.unix());
        self.journal.note(Item::Serial);
        let names: HashMap<_, _> =
            self.sites.iter().enumerate().map(|(i, site)| (site.name.clone(), i)).collect();
        for site in &mut old.sites {
            let Some(new) = names.get(&site.name).map(|&index| &mut self.sites[index]) else {
                continue;
            };
            new.last_refusal = site.last_refusal.take();
            new.nonces = new.nonces.take().map(|empty| site.nonces.take().unwrap_or(empty));
        }
        for (prefix, entry) in old.entries.iter().filter(|(_, entry)| !entry.claims.is_empty()) {
            let was = &old.sites[entry.site as usize];
            // A site that keeps its key may change its name.
            if !names.contains_key(&was.name) {
                self.journal.note(Item::Prefix(prefix));
            }
            let is_same =
                |site: &SiteState| site.name == was.name || site.keys.contains(&was.keys[0]);
            self.adopt(prefix, entry.claims.clone(), is_same);
        }
        for (group, entry) in old.groups.iter() {
            self.adopt_members(group, entry.claims.clone(), &old.sites[entry.site as usize].name);
        }
        self.deliveries = std::mem::take(&mut old.deliveries);
        self.adopt_subscriptions(old);
    }
}
