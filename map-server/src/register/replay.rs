//! RFC 9301's replay rule (section 5.6), for the sites that ask for it.

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::refusal::{Limit, RefusalReason};

const MAX_ROUTERS_OF_SITE: usize = 65_536;
const MAX_KEY_BYTES: usize = 64;

/// What identifies a router for its nonces: its own locator, or else its xTR-ID.
pub(crate) type NonceKey = SmallVec<[u8; 24]>;

/// The last nonce of each router, by the name of its site.
#[derive(Default)]
pub(crate) struct Nonces(HashMap<Box<str>, HashMap<NonceKey, u64>>);

/// Whoever replays a message can change its source address and xTR-ID, but not a locator.
fn key_of(map_register: &lisp_wire::Registration<'_>) -> NonceKey {
    let mut locators = map_register.records.iter().flat_map(|record| record.locators.iter());
    let own = locators.find(|locator| locator.local).map(|locator| locator.address.as_bytes());
    let xtr_id = map_register.xtr_id.as_ref().map(|id| &id.xtr[..]);
    let bytes = own.or(xtr_id).unwrap_or_default();
    NonceKey::from_slice(&bytes[..bytes.len().min(MAX_KEY_BYTES)])
}

impl Nonces {
    /// Takes the nonce of an authentic message if it is above its router's last, and returns
    /// the key that it is kept under.
    pub(crate) fn advance(
        &mut self,
        site: &str,
        map_register: &lisp_wire::Registration<'_>,
    ) -> Result<NonceKey, RefusalReason> {
        let router = key_of(map_register);
        if let Some(routers) = self.0.get(site) {
            match routers.get(&router) {
                Some(&last) if map_register.nonce <= last => return Err(RefusalReason::Replay),
                None if routers.len() >= MAX_ROUTERS_OF_SITE => {
                    return Err(RefusalReason::TooMany(Limit::RoutersOfSite));
                }
                _ => {}
            }
        }
        self.insert(site, router.clone(), map_register.nonce);
        Ok(router)
    }

    pub(crate) fn insert(&mut self, site: &str, router: NonceKey, nonce: u64) {
        if let Some(routers) = self.0.get_mut(site) {
            routers.insert(router, nonce);
        } else {
            self.0.insert(site.into(), HashMap::from_iter([(router, nonce)]));
        }
    }

    pub(crate) fn get(&self, site: &str, router: &NonceKey) -> Option<u64> {
        self.0.get(site)?.get(router).copied()
    }

    /// Each site's name with each of its routers.
    pub(crate) fn keys(&self) -> impl Iterator<Item = (&str, &NonceKey)> {
        self.0.iter().flat_map(|(site, routers)| routers.keys().map(|router| (&**site, router)))
    }

    /// Forgets the nonces of the sites that no longer refuse replays, and returns their keys.
    pub(crate) fn retain_sites(
        &mut self,
        refuses_replays: impl Fn(&str) -> bool,
    ) -> Vec<(Box<str>, NonceKey)> {
        let mut forgotten = Vec::new();
        for (site, routers) in self.0.extract_if(|site, _| !refuses_replays(site)) {
            forgotten.extend(routers.into_keys().map(|router| (site.clone(), router)));
        }
        forgotten
    }
}
