//! The referral cache (RFC 8111 section 7.3.1).

use std::time::Duration;

use foldhash::fast::RandomState;
use lisp_wire::Prefix;
use lru::LruCache;

use crate::config::settings::Servers;

const LONGEST_TTL_MINUTES: u32 = 1440;

/// A prefix, and the DDT nodes that it is delegated to.
#[derive(Clone, Debug)]
pub(crate) struct Delegation {
    pub(crate) prefix: Prefix,
    pub(crate) servers: Servers,
}

struct Entry {
    servers: Servers,
    expires: Duration,
}

pub(crate) struct ReferralCache {
    /// By the DDT's position in the config, and the prefix.
    entries: LruCache<(usize, Prefix), Entry, RandomState>,
    capacity: usize,
}

impl ReferralCache {
    pub(super) fn new(capacity: usize) -> Self {
        Self { entries: LruCache::unbounded_with_hasher(RandomState::default()), capacity }
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn insert(&mut self, ddt: usize, new: Delegation, ttl_minutes: u32, now: Duration) {
        let ttl = Duration::from_secs(u64::from(ttl_minutes.min(LONGEST_TTL_MINUTES)) * 60);
        self.entries.put((ddt, new.prefix), Entry { servers: new.servers, expires: now + ttl });
        if self.entries.len() > self.capacity {
            self.entries.pop_lru();
        }
    }

    /// Removes the referrals on the way from below `prefix` down to `address`.
    pub(super) fn remove_below(&mut self, ddt: usize, prefix: Prefix, address: Prefix) {
        for length in prefix.length() + 1..=address.length() {
            self.entries.pop(&(ddt, address.truncate(length)));
        }
    }

    pub(super) fn longest_match(
        &mut self,
        ddt: usize,
        address: Prefix,
        now: Duration,
    ) -> Option<Delegation> {
        (0..=address.length()).rev().find_map(|length| {
            let prefix = address.truncate(length);
            let entry = self.entries.get(&(ddt, prefix)).filter(|entry| now < entry.expires)?;
            Some(Delegation { prefix, servers: entry.servers.clone() })
        })
    }

    /// Each referral that has not expired, with the time that it has left.
    pub(crate) fn fresh(&self, now: Duration) -> impl Iterator<Item = (Delegation, Duration)> {
        let fresh = self.entries.iter().filter(move |(_, entry)| now < entry.expires);
        fresh.map(move |(&(_, prefix), entry)| {
            (Delegation { prefix, servers: entry.servers.clone() }, entry.expires - now)
        })
    }
}
