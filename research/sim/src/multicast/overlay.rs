//! Joins in the routers' own mapping system.

use super::joins::{Farthest, Group, Joins};
use super::network::Network;
use super::results::{Cost, Outcome};
use crate::chord::Ring;

/// How a router learns its neighbours' delays to a group's members.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Selection {
    Probes,
    Coordinates,
}

pub(super) struct Overlay<'a> {
    network: &'a Network<'a>,
    ring: &'a Ring,
    /// Without selection, a group stays with its owner on the ring.
    selection: Option<Selection>,
    /// For each router, those that have it as a finger, in ascending order.
    followers: Vec<Vec<u32>>,
}

/// One group as it grows.
struct Membership<'a> {
    overlay: &'a Overlay<'a>,
    members: &'a [u32],
    /// The successor of the group's key on the ring.
    owner: u32,
    /// The router that stores the group's members.
    mapping_router: u32,
    measured: Farthest,
    estimated: Farthest,
}

impl<'a> Overlay<'a> {
    pub(super) fn new(network: &'a Network, ring: &'a Ring, selection: Option<Selection>) -> Self {
        let mut followers = vec![Vec::new(); ring.size() as usize];
        for router in 0..ring.size() {
            for &finger in ring.fingers(router) {
                followers[finger as usize].push(router);
            }
        }
        Self { network, ring, selection, followers }
    }

    pub(super) fn run(&self, joins: &Joins) -> Outcome {
        let mut outcome = Outcome::default();
        let costs = joins.groups.iter().flat_map(|group| self.grow(group));
        for (startup, replication) in costs {
            outcome.record(startup, replication);
        }
        outcome
    }

    /// The start-up and the replication of each join.
    fn grow(&'a self, group: &'a Group) -> impl Iterator<Item = (Cost, Cost)> {
        let owner = self.ring.owner(group.key);
        let mut membership = Membership {
            overlay: self,
            members: &[],
            owner,
            mapping_router: owner,
            measured: Farthest::default(),
            estimated: Farthest::default(),
        };
        group.members.iter().enumerate().map(move |(earlier, &member)| {
            membership.members = &group.members[..=earlier];
            let mut startup = membership.request(member, group.key);
            startup.ms += membership.farthest(membership.mapping_router, Selection::Probes);
            (startup, self.selection.map(|how| membership.replicate(how)).unwrap_or_default())
        })
    }
}

impl Membership<'_> {
    /// The routers that know the way to the mapping router, besides the owner.
    fn informed(&self) -> &[u32] {
        let followers = &self.overlay.followers[self.owner as usize];
        if self.mapping_router == self.owner { &[] } else { followers }
    }

    /// Follows the ring until it meets the mapping router or a router that knows the way there.
    fn request(&self, from: u32, key: u128) -> Cost {
        let network = self.overlay.network;
        let mut cost = Cost::default();
        let mut at = from;
        let mut route = self.overlay.ring.route(from, key);
        while at != self.mapping_router {
            let by_ring = route.next().filter(|_| self.informed().binary_search(&at).is_err());
            let next = by_ring.unwrap_or(self.mapping_router);
            cost.add(network.one_way(at, next), 1);
            at = next;
        }
        cost
    }

    fn farthest(&mut self, from: u32, how: Selection) -> f32 {
        let network = self.overlay.network;
        let members = self.members;
        match how {
            Selection::Probes => self.measured.of(from, members, |to| network.one_way(from, to)),
            Selection::Coordinates => {
                self.estimated.of(from, members, |to| network.estimate(from, to))
            }
        }
    }

    /// Passes the group from neighbour to neighbour while that brings its farthest member nearer.
    fn replicate(&mut self, how: Selection) -> Cost {
        let network = self.overlay.network;
        let before = self.mapping_router;
        let mut cost = Cost::default();
        while let Some(better) = self.better_neighbour(how, &mut cost) {
            cost.add(network.one_way(self.mapping_router, better), 1);
            self.mapping_router = better;
        }
        if self.mapping_router != before {
            // The old mapping router drops its copy, and the owner and its followers learn the new way.
            let mut told = self.overlay.followers[self.owner as usize].clone();
            told.extend([before, self.owner]);
            told.sort_unstable();
            told.dedup();
            told.retain(|&router| router != self.mapping_router);
            let delays = told.iter().map(|&router| network.one_way(self.mapping_router, router));
            cost.add(delays.fold(0.0, f32::max), told.len());
        }
        cost
    }

    fn better_neighbour(&mut self, how: Selection, cost: &mut Cost) -> Option<u32> {
        let network = self.overlay.network;
        let mapping_router = self.mapping_router;
        let neighbours = &network.neighbours[mapping_router as usize];
        let own = self.farthest(mapping_router, how);
        let mut best = None;
        let mut least = own;
        let mut slowest_report = 0.0_f32;
        for &neighbour in neighbours {
            let farthest = self.farthest(neighbour, how);
            slowest_report =
                slowest_report.max(network.one_way(mapping_router, neighbour) + farthest);
            if farthest < least {
                best = Some(neighbour);
                least = farthest;
            }
        }
        if how == Selection::Probes {
            // The mapping router pings the members, and then has all neighbours do so at once.
            let exchanges = neighbours.len() + (neighbours.len() + 1) * self.members.len();
            cost.add(2.0 * (own + slowest_report), 2 * exchanges);
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::super::vivaldi::Coordinate;
    use super::*;
    use crate::random::Random;

    /// Four routers in a line, 10 ms apart, whose fingers are the next two on the ring.
    /// Routers 1 and 3 join a group that router 0 owns. Gives each join's `(ms, messages)`.
    fn costs(selection: Option<Selection>) -> Vec<[(f32, usize); 2]> {
        let line = (0..4).map(|at| Coordinate { x: 20.0 * at as f32, y: 0.0, height: 0.0 });
        let network = Network::at(line.collect(), &mut Random::seed_from_u64(1));
        let ring = Ring::of_ids((0..4).map(|id| id << 126).collect(), 128);
        let group = Group { key: 0, members: vec![1, 3], servers: [0; 3] };
        let overlay = Overlay::new(&network, &ring, selection);
        overlay.grow(&group).map(|(a, b)| [a, b].map(|cost| (cost.ms, cost.messages))).collect()
    }

    #[test]
    fn a_join_follows_the_ring_and_waits_for_the_farthest_member() {
        assert_eq!(costs(None), [[(60.0, 2), (0.0, 0)], [(60.0, 1), (0.0, 0)]]);
    }

    #[test]
    fn the_group_moves_to_the_middle_and_requests_take_the_short_way() {
        let expected = [[(60.0, 2), (30.0, 4)], [(40.0, 1), (30.0, 4)]];
        assert_eq!(costs(Some(Selection::Coordinates)), expected);
    }

    #[test]
    fn probes_find_the_same_router_at_a_greater_cost() {
        let costs = costs(Some(Selection::Probes));
        assert_eq!(costs[0][1], (30.0 + 120.0 + 80.0, 4 + 2 * 14));
        assert_eq!(costs[1][0], (40.0, 1));
    }
}
