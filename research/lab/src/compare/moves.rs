//! Hosts that move: an ETR in another city registers the host's own address.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use eid_tree::PrefixMap;
use lisp_tree_daemon::Network;
use lisp_tree_etr::{self as etr, Register};
use lisp_wire::Prefix;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use zonegen::{Plan, Site};

use crate::Error;

/// How long to wait for one more host to register.
const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Default)]
pub(super) struct Moves {
    /// The ETR that each moving host visits.
    visited: HashMap<Prefix, IpAddr>,
    configs: Vec<etr::Config>,
}

impl Moves {
    /// Chooses `share` of those `eids` that can move, and one of `etrs` for each.
    pub(super) fn new(
        plan: &Plan,
        eids: &[Prefix],
        etrs: &[IpAddr],
        share: f64,
        seed: u64,
    ) -> Self {
        let mut sites = PrefixMap::default();
        for site in plan.sites() {
            for &prefix in &site.prefixes {
                sites.insert(prefix, site);
            }
        }
        let can_move = |&eid: &Prefix| Some((eid, home(plan, &sites, eid)?));
        let movable: Vec<_> = eids.iter().filter_map(can_move).collect();
        let count = (share * movable.len() as f64).round() as usize;
        let mut random = StdRng::seed_from_u64(seed);
        let chosen: Vec<_> = movable.sample(&mut random, count).collect();
        let mut moves = Self::default();
        for &(eid, site) in chosen {
            let etr = etrs[random.random_range(..etrs.len())];
            let map_servers = plan.servers()[plan.holder(eid)].addresses.clone();
            let mut config = etr::Config::new(format!("{eid:#}"), vec![etr], site.key.clone());
            config.proxy_reply = site.proxy_reply;
            config.register.push(Register::new(map_servers, vec![eid]));
            moves.configs.push(config);
            moves.visited.insert(eid, etr);
        }
        moves
    }

    /// The ETR that `eid` visits, if it moves.
    pub(super) fn visited(&self, eid: Prefix) -> Option<IpAddr> {
        self.visited.get(&eid).copied()
    }

    /// Starts the visited ETRs, if any host moves, and waits until they have registered.
    pub(super) async fn make(&self, network: Network) -> Result<Option<etr::Server>, Error> {
        if self.configs.is_empty() {
            return Ok(None);
        }
        let etrs = etr::Server::start(self.configs.clone(), None, network).await?;
        etrs.registered(REGISTRATION_TIMEOUT).await.map_err(Error::Unregistered)?;
        Ok(Some(etrs))
    }
}

/// The site of `eid`, if that is registered and may register `eid` as a more-specific.
fn home<'a>(plan: &Plan, sites: &PrefixMap<&'a Site>, eid: Prefix) -> Option<&'a Site> {
    let (prefix, &site) = sites.longest_match(eid)?;
    let is_inside = prefix != eid && plan.holder(prefix) == plan.holder(eid);
    (is_inside && !site.etrs.is_empty() && !eid.address().is_multicast()).then_some(site)
}
