//! What every mapping system shares: the sites, where they stand, and the delays between them.

use std::sync::Arc;

use foldhash::HashMap;
use lisp_wire::Prefix;
use rand::RngExt;
use zonegen::Plan;
use zonegen::import::{Origin, Route};

use crate::latency::{Latency, Place};
use crate::random::{Purpose, stream};
use crate::scopes::Scopes;
use crate::time::Nanos;
use crate::{Error, Options};

/// The length of the prefixes that the paper's middle level aggregates.
pub(crate) const BLOCK_LENGTH: u8 = 8;

/// One prefix, and the ETR that answers for it.
pub(crate) struct Site {
    pub(crate) prefix: Prefix,
    pub(crate) name: Arc<str>,
    pub(crate) place: Place,
}

pub(crate) struct World {
    /// In the order of their prefixes.
    pub(crate) sites: Vec<Site>,
    pub(crate) scopes: Scopes,
    pub(crate) latency: Latency,
    /// The ITR's own site.
    pub(crate) home: usize,
    pub(crate) seed: u64,
}

impl World {
    /// Gives each origin of `routes`, which are sorted, one place. `holes` belong to no site.
    pub(crate) fn new(
        routes: &[Route],
        holes: &[Prefix],
        options: &Options,
    ) -> Result<Self, Error> {
        let latency = Latency::load(options)?;
        let prefixes: Vec<_> = routes.iter().map(|route| route.prefix).collect();
        let scopes = Scopes::new(&prefixes, holes);
        let around = scopes.all().partition_point(|scope| scope.prefix <= options.itr_eid);
        let home = scopes.all().get(around.saturating_sub(1));
        let home = home.ok_or_else(|| Error::Options("there is no site to send to".to_owned()))?;
        let home = home.site as usize;
        let mut sites = place_sites(routes, &latency, options.seed);
        let own_network = sites[home].place.network;
        for site in sites.iter_mut().filter(|site| site.place.network == own_network) {
            site.place.point = latency.vantage;
        }
        Ok(Self { sites, scopes, latency, home, seed: options.seed })
    }

    /// Every site of a plan counts as registered, whether or not a lab would run its ETRs.
    pub(crate) fn of_plan(plan: &Plan, options: &Options) -> Result<Self, Error> {
        let mut routes = Vec::new();
        for site in plan.sites() {
            let name = site.name.to_ascii_lowercase();
            let asn = name.strip_prefix("as").and_then(|number| number.parse().ok());
            let origin = asn.map_or_else(|| Origin::Holder(site.name.as_str().into()), Origin::As);
            routes.extend(
                site.prefixes.iter().map(|&prefix| Route::new(prefix, origin.clone(), None)),
            );
        }
        routes.sort_unstable_by_key(|route| route.prefix);
        let held: Vec<_> = plan.held().iter().map(|(prefix, _)| prefix).collect();
        Self::new(&routes, &held, options)
    }

    pub(crate) fn itr(&self) -> Place {
        self.sites[self.home].place
    }

    pub(crate) fn site_of(&self, scope: u32) -> &Site {
        &self.sites[self.scopes.all()[scope as usize].site as usize]
    }

    /// The time to pass through `places` in order.
    pub(crate) fn along(&self, places: &[Place]) -> Nanos {
        places.windows(2).map(|hop| self.latency.one_way(hop[0], hop[1])).sum()
    }

    pub(crate) fn sites_within(&self, prefix: Prefix) -> &[Site] {
        let from = &self.sites[self.sites.partition_point(|site| site.prefix < prefix)..];
        &from[..from.partition_point(|site| prefix.contains(site.prefix))]
    }

    /// Where the server for a /8 stands. As in CoreSim, one of its sites hosts it.
    pub(crate) fn host_of(&self, block: Prefix) -> Place {
        let mut random = stream(self.seed, Purpose::Host((block.bits() >> 120) as u8));
        match self.sites_within(block) {
            // A wider site holds it.
            [] => self.scopes.find(block).map_or(self.itr(), |scope| self.site_of(scope).place),
            [whole, ..] if whole.prefix == block => whole.place,
            sites => sites[random.random_range(0..sites.len())].place,
        }
    }
}

/// A site for each route. All routes of one origin share a place.
fn place_sites(routes: &[Route], latency: &Latency, seed: u64) -> Vec<Site> {
    let mut networks = HashMap::<Arc<str>, Place>::default();
    let mut points_by_country = HashMap::default();
    let site = |route: &Route| {
        let (name, known): (Arc<str>, _) = match &route.origin {
            Origin::As(asn) => (format!("AS{asn}").into(), latency.point_of(*asn)),
            Origin::Holder(name) | Origin::Site(name) => (name.clone(), None),
            _ => (route.prefix.to_string().into(), None),
        };
        let network = networks.len() as u32;
        let place = *networks.entry(name.clone()).or_insert_with(|| {
            let points: &mut Vec<u32> =
                points_by_country.entry(route.country).or_insert_with(|| {
                    latency.points_for(route.country.as_ref().map(|country| country.as_str()))
                });
            let chosen = stream(seed, Purpose::Place(network)).random_range(0..points.len());
            Place { point: known.unwrap_or(points[chosen]), network }
        });
        Site { prefix: route.prefix, name, place }
    };
    routes.iter().map(site).collect()
}

#[cfg(test)]
impl World {
    /// A world of sorted prefixes, each its own network, with the ITR in the first.
    pub(crate) fn of(prefixes: &[&str]) -> Self {
        let route = |prefix: &&str| Route::new(prefix.parse().unwrap(), Origin::Unknown, None);
        let routes: Vec<_> = prefixes.iter().map(route).collect();
        let options = Options { itr_eid: routes[0].prefix, ..Options::default() };
        Self::new(&routes, &[], &options).unwrap()
    }

    pub(crate) fn request(&self, seconds: u64, eid: &str) -> crate::model::Request {
        let eid = eid.parse().unwrap();
        let scope = self.scopes.find(eid).unwrap();
        crate::model::Request { time: seconds * 1_000_000_000, eid, scope }
    }
}
