//! What the registry keeps for one prefix.

use std::net::IpAddr;

use eid_tree::Etrs;

use crate::registration::Registrations;
use crate::sites::SiteId;

/// A prefix that a site has in its config, or has registered, or both.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    site: SiteId,
    /// The config lists the prefix, so the entry stays when its registrations go.
    is_configured: bool,
    /// A multicast group inside the prefix has members, so the Map-Server answers for it.
    has_members: bool,
    registrations: Registrations,
}

impl Entry {
    pub(super) fn new(site: SiteId, is_configured: bool) -> Self {
        Self { site, is_configured, has_members: false, registrations: Registrations::default() }
    }

    pub(crate) fn site(&self) -> SiteId {
        self.site
    }

    pub(super) fn is_configured(&self) -> bool {
        self.is_configured
    }

    pub(crate) fn registrations(&self) -> &Registrations {
        &self.registrations
    }

    pub(super) fn registrations_mut(&mut self) -> &mut Registrations {
        &mut self.registrations
    }

    /// Tells whether `has_members` differs from what it was.
    pub(super) fn set_has_members(&mut self, has_members: bool) -> bool {
        std::mem::replace(&mut self.has_members, has_members) != has_members
    }
}

impl eid_tree::Site for Entry {
    fn etrs(&self, map_server: &[IpAddr]) -> Etrs {
        if self.has_members || self.registrations.is_proxied() {
            return Etrs::from_slice(map_server);
        }
        self.registrations.etrs().collect()
    }
}
