//! The sites of the config, in the form that a running server uses.

use std::ops::Index;

use lisp_wire::{AuthError, Authentication, Key, Prefix};
use smallvec::SmallVec;

use crate::config;

const DEFAULT_MAX_REGISTRATIONS: u32 = 1 << 21;
/// A site's share of memory is this much, and [`BYTES_PER_PREFIX`] for each prefix that it may
/// register. One usual registration takes about a tenth of the latter.
const BYTES_PER_SITE: u64 = 256 << 10;
const BYTES_PER_PREFIX: u64 = 1 << 10;

/// The position of a site in the config. A reload may change it, so the store uses names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SiteId(u32);

impl SiteId {
    pub(crate) fn new(index: usize) -> Self {
        Self(index as u32)
    }

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// One site's settings.
pub(crate) struct Site {
    name: Box<str>,
    prefixes: Box<[Prefix]>,
    /// `key`, then `other_keys`.
    keys: SmallVec<[Key; 1]>,
    more_specifics: bool,
    replay_protection: bool,
    max_registrations: u32,
}

impl Site {
    fn new(site: &config::Site) -> Self {
        Self {
            name: site.name.as_str().into(),
            prefixes: site.prefixes.as_slice().into(),
            keys: [&site.key].into_iter().chain(&site.other_keys).cloned().collect(),
            more_specifics: site.more_specifics,
            replay_protection: site.replay_protection,
            max_registrations: site.max_registrations.unwrap_or(DEFAULT_MAX_REGISTRATIONS),
        }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn prefixes(&self) -> &[Prefix] {
        &self.prefixes
    }

    pub(crate) fn allows_more_specifics(&self) -> bool {
        self.more_specifics
    }

    pub(crate) fn refuses_replays(&self) -> bool {
        self.replay_protection
    }

    /// How many more-specifics the site may have registered at once.
    pub(crate) fn max_registrations(&self) -> u32 {
        self.max_registrations
    }

    /// How much memory the site's registrations may take.
    pub(crate) fn max_bytes(&self) -> u64 {
        let more_specifics = if self.more_specifics { self.max_registrations } else { 0 };
        let prefixes = self.prefixes.len() as u64 + u64::from(more_specifics);
        BYTES_PER_SITE + prefixes * BYTES_PER_PREFIX
    }

    /// The key at `index`, or the first if a reload has removed that one.
    pub(crate) fn key(&self, index: usize) -> &Key {
        self.keys.get(index).unwrap_or(&self.keys[0])
    }

    pub(crate) fn index_of_key(&self, key: &Key) -> Option<usize> {
        self.keys.iter().position(|own| own == key)
    }

    /// Finds the key that `verify` accepts. Returns its index, and how the MAC was made.
    pub(crate) fn find_key(
        &self,
        verify: impl Fn(&Key) -> Result<Authentication, AuthError>,
    ) -> Result<(usize, Authentication), AuthError> {
        for (index, key) in self.keys.iter().enumerate() {
            match verify(key) {
                Err(AuthError::WrongKey) => {}
                result => return Ok((index, result?)),
            }
        }
        Err(AuthError::WrongKey)
    }
}

/// All sites. They change only by being replaced, at a reload.
pub(crate) struct Sites(Vec<Site>);

impl Sites {
    pub(crate) fn new(sites: &[config::Site]) -> Self {
        Self(sites.iter().map(Site::new).collect())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (SiteId, &Site)> {
        self.0.iter().enumerate().map(|(index, site)| (SiteId::new(index), site))
    }
}

impl Index<SiteId> for Sites {
    type Output = Site;

    fn index(&self, site: SiteId) -> &Site {
        &self.0[site.index()]
    }
}
