//! LISP+ALT on the paper's three levels, and LISP-CONS on the same overlay.

use std::collections::BTreeMap;

use lisp_wire::Prefix;

use crate::latency::Place;
use crate::model::{Answer, Model, Request};
use crate::results::{Level, NodeUse};
use crate::time::Nanos;
use crate::world::{BLOCK_LENGTH, World};

/// How long CONS keeps a reply: a day, the usual TTL of a mapping.
const CACHE_TTL: Nanos = 86_400 * 1_000_000_000;

pub(super) struct Alt<'a> {
    world: &'a World,
    /// Two for each /3, in a full mesh.
    roots: Vec<Router>,
    /// By /8, each with the number of its root.
    aggregators: BTreeMap<Prefix, (Router, usize)>,
    /// One for each site.
    leaves: Vec<NodeUse>,
    /// For CONS, until when each scope is cached. With one ITR, only its own aggregator's cache
    /// can ever be hit.
    cached_until: Option<Vec<Nanos>>,
}

struct Router {
    place: Place,
    usage: NodeUse,
}

impl Router {
    fn new(place: Place, state: usize) -> Self {
        Self { place, usage: NodeUse { load: 0, state: state as u64 } }
    }

    fn visit(&mut self) -> Place {
        self.usage.load += 1;
        self.place
    }
}

impl<'a> Alt<'a> {
    pub(super) fn new(world: &'a World) -> Self {
        let peers = world.latency.core().count() - 1;
        let roots = world.latency.core().map(|place| Router::new(place, peers)).collect();
        let leaves = vec![NodeUse { load: 0, state: 1 }; world.sites.len()];
        let mut alt =
            Self { world, roots, aggregators: BTreeMap::new(), leaves, cached_until: None };
        for site in &world.sites {
            alt.aggregator(site.prefix.first()).0.usage.state += 1;
        }
        alt
    }

    /// Turns ALT into CONS, which caches replies on their way back.
    pub(super) fn caching(self) -> Self {
        Self { cached_until: Some(vec![0; self.world.scopes.all().len()]), ..self }
    }

    /// The aggregator for an address. A new one joins the nearer of its /3's roots.
    fn aggregator(&mut self, address: Prefix) -> &mut (Router, usize) {
        let block = address.truncate(BLOCK_LENGTH);
        self.aggregators.entry(block).or_insert_with(|| {
            let place = self.world.host_of(block);
            let eighth = (block.bits() >> 125) as usize;
            let delay = |root: usize| self.world.along(&[place, self.roots[root].place]);
            let root = std::cmp::min_by_key(eighth, eighth + 8, |&root| delay(root));
            self.roots[root].usage.state += 1;
            (Router::new(place, 0), root)
        })
    }

    /// Takes a request from the ITR's aggregator to the ETR.
    fn route(&mut self, request: Request, own_root: usize, path: &mut Vec<Place>) {
        let site = self.world.scopes.all()[request.scope as usize].site as usize;
        let own_block = self.world.sites[self.world.home].prefix.first().truncate(BLOCK_LENGTH);
        if !own_block.contains(request.eid) {
            let (aggregator, root) = self.aggregator(request.eid);
            let aggregator = aggregator.visit();
            let root = *root;
            path.push(self.roots[own_root].visit());
            if root != own_root {
                path.push(self.roots[root].visit());
            }
            path.push(aggregator);
        }
        self.leaves[site].load += 1;
        // A site that holds a whole /8 is its own aggregator.
        if self.world.sites[site].prefix.length() > BLOCK_LENGTH {
            path.push(self.world.sites[site].place);
        }
    }
}

impl Model for Alt<'_> {
    fn look_up(&mut self, request: Request) -> Answer {
        let world = self.world;
        let scope = request.scope as usize;
        let (first, own_root) = self.aggregator(world.sites[world.home].prefix.first());
        let mut path = vec![world.itr(), first.visit()];
        let own_root = *own_root;
        let cached = self.cached_until.as_ref().is_some_and(|until| request.time < until[scope]);
        if !cached {
            self.route(request, own_root, &mut path);
        }
        if let Some(until) = &mut self.cached_until {
            let back: Vec<_> = path.iter().rev().skip(1).copied().collect();
            path.extend(back);
            if !cached {
                until[scope] = request.time.saturating_add(CACHE_TTL);
            }
        } else {
            path.push(world.itr());
        }
        Answer { latency: world.along(&path), hops: path.len() as u32 - 1, mapped: true }
    }

    fn levels(&self) -> Vec<Level> {
        vec![
            Level::new("roots", self.roots.iter().map(|root| root.usage)),
            Level::new("aggregators", self.aggregators.values().map(|(router, _)| router.usage)),
            Level::new("ETRs", self.leaves.iter().copied()),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn world() -> World {
        World::of(&["1.0.0.0/16", "1.1.0.0/16", "64.0.0.0/7", "200.1.0.0/16"])
    }

    #[test]
    fn a_request_climbs_no_higher_than_it_must() {
        let world = world();
        let mut alt = Alt::new(&world);
        let hops =
            ["1.1.0.1", "65.0.0.1", "200.1.0.1"].map(|to| alt.look_up(world.request(0, to)).hops);
        assert_eq!(hops, [3, 5, 6]);
        assert_eq!(alt.levels().iter().map(|level| level.load).collect::<Vec<_>>(), [4, 5, 3]);
    }

    #[test]
    fn cons_answers_from_the_first_aggregator_for_a_day() {
        let world = world();
        let mut cons = Alt::new(&world).caching();
        let hops =
            [0, 86_399, 86_400].map(|time| cons.look_up(world.request(time, "200.1.0.1")).hops);
        assert_eq!(hops, [10, 2, 10]);
    }
}
