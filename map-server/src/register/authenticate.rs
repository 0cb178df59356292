//! Finding the key that has signed a Map-Register. Nothing in the message names its site.

use lisp_tree_node::Now;
use lisp_wire::{AuthError, Authentication, Key, Signed};
use smallvec::SmallVec;

use super::target::Target;
use crate::refusal::RefusalReason;
use crate::registry::Registry;
use crate::sites::{SiteId, Sites};

/// How many sites that own a message's records have their keys tried.
const MAX_OWNERS: usize = 4;
/// How many other sites' keys are tried each second, only to say whose key a router has.
const GUESSES_PER_SECOND: usize = 2000;

/// The key that has signed a message.
#[derive(Clone, Copy)]
pub(crate) struct Authenticated {
    pub(crate) site: SiteId,
    /// The index of the key among the site's.
    pub(crate) key_index: usize,
    pub(crate) authentication: Authentication,
}

impl Authenticated {
    pub(crate) fn key(self, sites: &Sites) -> &Key {
        sites[self.site].key(self.key_index)
    }
}

/// Finds messages' keys, and bounds the work that unauthentic messages can cause.
#[derive(Default)]
pub(crate) struct Authenticator {
    /// The second of steady time that `guesses` counts for.
    second: u64,
    guesses: usize,
}

/// Verifies `message` with the keys of `site`. `None` means that another site's may still fit.
fn try_site(
    message: &Signed<'_>,
    site: SiteId,
    sites: &Sites,
) -> Option<Result<Authenticated, RefusalReason>> {
    match sites[site].find_key(|key| message.verify(key)) {
        Ok((key_index, authentication)) => {
            Some(Ok(Authenticated { site, key_index, authentication }))
        }
        Err(AuthError::WrongKey) => None,
        Err(other) => Some(Err(RefusalReason::Algorithm(other))),
    }
}

impl Authenticator {
    /// Tries the keys of the records' owners, of which `first_owner` is the first record's.
    pub(crate) fn authenticate(
        &mut self,
        message: &Signed<'_>,
        first_owner: Option<SiteId>,
        sites: &Sites,
        registry: &Registry,
        now: Now,
    ) -> Result<Authenticated, RefusalReason> {
        let other_records = message.content.records.iter().skip(1);
        let other_owners =
            other_records.filter_map(|record| Some(Target::of(record, registry).ok()?.owner.site));
        let mut tried = SmallVec::<[SiteId; MAX_OWNERS]>::new();
        for site in first_owner.into_iter().chain(other_owners) {
            if tried.len() < MAX_OWNERS && !tried.contains(&site) {
                tried.push(site);
                if let Some(result) = try_site(message, site, sites) {
                    return result;
                }
            }
        }
        self.guess(message, sites, registry, now)
    }

    /// Tries other sites' keys, so that a refusal can say "not this site's" for "wrong key".
    /// The sites around the first record's prefix are the likeliest, and come first.
    #[cold]
    fn guess(
        &mut self,
        message: &Signed<'_>,
        sites: &Sites,
        registry: &Registry,
        now: Now,
    ) -> Result<Authenticated, RefusalReason> {
        if self.second != now.steady.as_secs() {
            *self = Self { second: now.steady.as_secs(), guesses: 0 };
        }
        let records = &message.content.records;
        let first_eid = records.first().and_then(|record| record.eid.ip());
        let around =
            first_eid.into_iter().flat_map(|eid| registry.entries().covering(eid.network()));
        let candidates =
            around.map(|(_, entry)| entry.site()).chain(sites.iter().map(|(site, _)| site));
        // A long message costs more to verify, and so counts as several guesses.
        let cost = records.len().max(1);
        for site in candidates.take((GUESSES_PER_SECOND - self.guesses) / cost) {
            self.guesses += cost;
            if let Some(result) = try_site(message, site, sites) {
                return result;
            }
        }
        Err(RefusalReason::WrongKey)
    }
}
