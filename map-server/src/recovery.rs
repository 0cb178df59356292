//! The time after a loss of state, in which a server must not call a site "not registered".
//!
//! An ITR would cache that answer, and send a live site's traffic outside LISP.

use std::time::Duration;

use lisp_tree_daemon::Problem;
use lisp_tree_node::Now;
use lisp_wire::{MapRequest, Prefix};

use crate::drops::Dropped;
use crate::registration::LIFETIME_SECONDS;
use crate::registry::Registry;

/// Whether the tables may lack registrations that routers believe to be there.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Recovery {
    #[default]
    Complete,
    /// By `until`, in steady time, every live router will have registered again.
    UnderWay { until: Duration },
}

impl Recovery {
    /// Starts a recovery that lasts to `until`, in seconds since 1970, and one lifetime at most.
    pub(crate) fn start(&mut self, until: u32, now: Now) {
        let seconds = until.saturating_sub(now.unix()).min(LIFETIME_SECONDS);
        *self = Self::UnderWay { until: now.steady + Duration::from_secs(seconds.into()) };
    }

    /// Ends the recovery, and tells whether there was one.
    pub(crate) fn end(&mut self) -> bool {
        std::mem::take(self).is_under_way()
    }

    pub(crate) fn is_under_way(&self) -> bool {
        matches!(self, Self::UnderWay { .. })
    }

    /// Whether a recovery has lasted its time.
    pub(crate) fn is_over(&self, now: Now) -> bool {
        matches!(*self, Self::UnderWay { until } if until <= now.steady)
    }

    /// When the recovery ends, in seconds since 1970.
    pub(crate) fn until(&self, now: Now) -> Option<u32> {
        let Self::UnderWay { until } = self else { return None };
        Some(now.unix() + until.saturating_sub(now.steady).as_secs() as u32)
    }

    /// What `/health` says of it.
    pub(crate) fn problem(&self) -> Option<Problem> {
        let message = "this Map-Server may have lost registrations, so it does not answer for \
                       sites that have not registered again";
        let cure = "wait: it ends when a replica has caught the server up, or within 3 minutes";
        self.is_under_way().then(|| Problem::new("registrations-lost", message, cure))
    }

    /// Fails if the answer for `address` would be "not registered", and that may be wrong.
    pub(crate) fn check(&self, address: Prefix, registry: &Registry) -> Result<(), Dropped> {
        if !self.is_under_way() {
            return Ok(());
        }
        let site = registry.look_up(address).and_then(|found| found.site);
        match site {
            Some((_, entry)) if entry.registrations().is_empty() => Err(Dropped::Recovering),
            _ => Ok(()),
        }
    }

    /// Like [`check`](Self::check), for the first EID of `request`.
    #[inline]
    pub(crate) fn check_request(
        &self,
        request: &MapRequest<'_>,
        registry: &Registry,
    ) -> Result<(), Dropped> {
        let eid = request.eids.first().filter(|_| self.is_under_way());
        eid.and_then(|eid| eid.address()).map_or(Ok(()), |address| self.check(address, registry))
    }
}
