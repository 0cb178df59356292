//! A site as a running server knows it.

use foldhash::HashMap;
use lisp_wire::{AuthError, Authentication, Key, Prefix, Registration, Signed};
use smallvec::SmallVec;

use crate::Site;
use crate::refusal::{Reason, Refusal};
use crate::registration::Router;

const MAX_REGISTRATIONS: u32 = 1 << 21;
const MAX_ROUTERS: usize = 65_536;

/// What a router's nonces are kept under.
pub(crate) type NonceKey = SmallVec<[u8; 24]>;

pub(crate) struct SiteState {
    pub(crate) name: Box<str>,
    pub(crate) prefixes: Box<[Prefix]>,
    pub(crate) keys: SmallVec<[Key; 1]>,
    pub(crate) more_specifics: bool,
    /// How many more more-specifics it may register.
    pub(crate) room: u32,
    /// How many of its prefixes are registered.
    pub(crate) registered: u32,
    /// Each router's last nonce, if replays are refused.
    pub(crate) nonces: Option<Box<HashMap<NonceKey, u64>>>,
    pub(crate) last_refusal: Option<Box<Refusal>>,
}

impl SiteState {
    pub(crate) fn new(site: &Site) -> Self {
        Self {
            name: site.name.as_str().into(),
            prefixes: site.prefixes.as_slice().into(),
            keys: [&site.key].into_iter().chain(&site.other_keys).cloned().collect(),
            more_specifics: site.more_specifics,
            room: site.max_registrations.unwrap_or(MAX_REGISTRATIONS),
            registered: 0,
            nonces: site.replay_protection.then(Box::default),
            last_refusal: None,
        }
    }

    /// Which of the site's keys has signed `message`, and how.
    pub(crate) fn verify(
        &self,
        message: &Signed<'_>,
    ) -> Result<(usize, Authentication), AuthError> {
        let mut results =
            self.keys.iter().enumerate().map(|(index, key)| Ok((index, message.verify(key)?)));
        results
            .find(|result| *result != Err(AuthError::WrongKey))
            .unwrap_or(Err(AuthError::WrongKey))
    }

    /// The key of `router`, or the first if a reload has removed that.
    pub(crate) fn key_of(&self, router: Router) -> &Key {
        self.keys.get(usize::from(router.key)).unwrap_or(&self.keys[0])
    }

    /// Applies RFC 9301's replay rule if the site wants it, and returns the nonce to store.
    pub(crate) fn take_nonce(
        &mut self,
        register: &Registration<'_>,
    ) -> Result<Option<NonceKey>, Reason> {
        let Some(nonces) = &mut self.nonces else { return Ok(None) };
        // Whoever replays can change the source address and the xTR-ID, but not a locator.
        let mut locators = register.records.iter().flat_map(|record| record.locators.iter());
        let own = locators.find(|locator| locator.local).map(|locator| locator.address.as_bytes());
        let id = own.or(register.xtr_id.as_ref().map(|id| &id.xtr[..])).unwrap_or_default();
        let router = NonceKey::from_slice(&id[..id.len().min(64)]);
        match nonces.get(&router) {
            Some(&last) if register.nonce <= last => Err(Reason::Replay),
            None if nonces.len() >= MAX_ROUTERS => {
                Err(Reason::TooMany("the site has 65,536 routers"))
            }
            _ => {
                nonces.insert(router.clone(), register.nonce);
                Ok(Some(router))
            }
        }
    }
}
