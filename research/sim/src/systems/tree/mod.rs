//! LISP-TREE, as the product runs it.

mod host;
mod layout;
mod nodes;
mod paths;

use lisp_tree_report::{Branch, count};
use lisp_wire::Prefix;
use map_resolver::{Config, Mode};
use zonegen::Plan;

pub(crate) use self::layout::Layout;
use self::nodes::Nodes;
use crate::model::{Answer, Model, Request};
use crate::results::{Level, NodeUse};
use crate::world::World;
use crate::{Error, Options};

pub(super) struct Tree<'a> {
    world: &'a World,
    layout: &'a Layout,
    nodes: Nodes<'a>,
}

impl<'a> Tree<'a> {
    pub(super) fn new(world: &'a World, layout: &'a Layout, mode: Mode) -> Result<Self, Error> {
        let config = Config::new("simulated", Vec::new(), mode);
        Ok(Self { world, layout, nodes: Nodes::new(world, layout, config)? })
    }

    /// Iterative, with requests forwarded to a Map-Server that the resolver knows.
    pub(super) fn with_shortcut(world: &'a World, layout: &'a Layout) -> Result<Self, Error> {
        let mut config = Config::new("simulated", Vec::new(), Mode::Iterative);
        config.shortcut = true;
        Ok(Self { world, layout, nodes: Nodes::new(world, layout, config)? })
    }

    /// Iterative, with every site's mapping in its Map-Server's answer.
    pub(super) fn with_proxy_replies(world: &'a World, layout: &'a Layout) -> Result<Self, Error> {
        let mut tree = Self::new(world, layout, Mode::Iterative)?;
        tree.nodes.proxy_all_sites();
        Ok(tree)
    }

    fn load(&self, server: usize) -> u64 {
        self.nodes.received[server].queries + self.nodes.received[server].map_requests
    }

    fn branch(&self, number: usize, children: &[Vec<usize>]) -> Branch {
        let server = &self.layout.servers[number];
        let load = self.load(number);
        let detail = format!("load {}, state {}", count(load), count(server.state() as u64));
        let below = children[number].iter().map(|&child| self.branch(child, children));
        below.fold(Branch::new(&server.name, &detail, load), Branch::child)
    }
}

impl Model for Tree<'_> {
    fn look_up(&mut self, request: Request) -> Answer {
        let (answer, mapping) = self.nodes.look_up(request.time, request.eid);
        let site = self.world.site_of(request.scope).prefix;
        let right =
            mapping.is_some_and(|mapping| site.contains(mapping) && mapping.contains(request.eid));
        Answer { mapped: right, ..answer }
    }

    fn levels(&self) -> Vec<Level> {
        let servers = &self.layout.servers;
        let level = |depth: usize| {
            let on_level =
                || servers.iter().enumerate().filter(move |(_, server)| server.level == depth);
            let has = |map_server| on_level().any(|(_, server)| server.is_map_server == map_server);
            let name = match (depth, has(false), has(true)) {
                (0, ..) => "root",
                (_, true, true) => "LTSs, Map-Servers",
                (_, _, false) => "LTSs",
                (_, false, true) => "Map-Servers",
            };
            let nodes = on_level()
                .map(|(at, server)| NodeUse { load: self.load(at), state: server.state() as u64 });
            let side_queries =
                on_level().map(|(number, _)| self.nodes.received[number].side_queries).sum();
            Level { side_queries, ..Level::new(name, nodes) }
        };
        (0..self.layout.depth()).map(level).collect()
    }

    fn drawing(&self) -> Option<Branch> {
        let mut children = vec![Vec::new(); self.layout.servers.len()];
        for (number, server) in self.layout.servers.iter().enumerate() {
            if let Some(parent) = server.parent {
                children[parent].push(number);
            }
        }
        Some(self.branch(self.layout.root, &children))
    }
}

/// The DNS queries that a tree's servers received, for EIDs and for `delegated=` records.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Queries {
    /// From the root down. A server's level is the fewest referrals that lead to it.
    pub by_level: Vec<u64>,
    /// In the order of the plan's servers.
    pub by_server: Vec<u64>,
}

/// Looks up `eids` one after another in a plan's tree, unsigned, from a resolver that starts cold.
pub fn count_queries(plan: &Plan, mode: Mode, eids: &[Prefix]) -> Result<Queries, Error> {
    let world = World::of_plan(plan, &Options::default())?;
    let layout = Layout::of_plan(&world, plan);
    let mut nodes = Tree::new(&world, &layout, mode)?.nodes;
    for &eid in eids {
        nodes.look_up(0, eid);
    }
    let by_server: Vec<_> =
        nodes.received.iter().map(|received| received.queries + received.side_queries).collect();
    let mut by_level = vec![0; layout.depth()];
    for (server, load) in layout.servers.iter().zip(&by_server) {
        by_level[server.level] += load;
    }
    Ok(Queries { by_level, by_server })
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: u64 = 86_400;
    /// Seconds between look-ups: longer than the resolver reuses an ETR's reply.
    const APART: u64 = 4;

    fn world() -> World {
        World::of(&["1.0.0.0/16", "2.1.0.0/16", "2.1.4.0/24", "2.2.0.0/22", "3.0.0.0/8"])
    }

    fn loads(tree: &Tree) -> Vec<u64> {
        tree.levels().iter().map(|level| level.load).collect()
    }

    #[test]
    fn an_iterative_walk_starts_as_low_as_its_cache_allows() {
        let world = world();
        let layout = Layout::of_paper(&world);
        let mut tree = Tree::new(&world, &layout, Mode::Iterative).unwrap();
        let mut look_up = |time, eid| tree.look_up(world.request(time, eid));
        let hops =
            [(0, "2.1.0.1"), (APART, "2.2.0.1"), (2 * APART, "2.2.1.1"), (3 * APART, "3.0.0.1")]
                .map(|(time, eid)| look_up(time, eid).hops);
        assert_eq!(hops, [8, 6, 6, 6]);
        let itr = world.itr();
        let etr = world.sites[1].place;
        let warm =
            Answer { latency: world.along(&[itr, etr, itr, etr, itr]), hops: 4, mapped: true };
        assert_eq!(look_up(DAY - 1, "2.1.9.9"), warm);
        assert_eq!(look_up(DAY + APART, "2.1.9.9").hops, 8);
        // The /22 costs its LTS a referral for each /24 that is used, and the `delegated=` record.
        assert_eq!((loads(&tree), tree.levels()[1].side_queries), (vec![3, 4, 6], 1));
    }

    #[test]
    fn the_shortcut_takes_a_triangle_once_the_map_server_is_known() {
        let world = world();
        let layout = Layout::of_paper(&world);
        let mut tree = Tree::with_shortcut(&world, &layout).unwrap();
        assert_eq!(tree.look_up(world.request(0, "2.1.0.1")).hops, 8);
        let [itr, map_server, etr] = [0, 1, 2].map(|site| world.sites[site].place);
        let latency = world.along(&[itr, map_server, etr, itr]);
        let answer = tree.look_up(world.request(9, "2.1.4.1"));
        assert_eq!(answer, Answer { latency, hops: 3, mapped: true });
    }

    #[test]
    fn a_proxied_site_takes_one_round_trip_to_its_map_server() {
        let world = world();
        let layout = Layout::of_paper(&world);
        let mut tree = Tree::with_proxy_replies(&world, &layout).unwrap();
        assert_eq!(tree.look_up(world.request(0, "2.1.0.1")).hops, 6);
        let [itr, map_server] = [0, 1].map(|site| world.sites[site].place);
        let latency = world.along(&[itr, map_server, itr]);
        let answer = tree.look_up(world.request(9, "2.1.4.1"));
        assert_eq!(answer, Answer { latency, hops: 2, mapped: true });
    }

    #[test]
    fn a_recursive_walk_passes_every_level_every_time() {
        let world = world();
        let layout = Layout::of_paper(&world);
        let mut tree = Tree::new(&world, &layout, Mode::Recursive).unwrap();
        let itr = world.itr();
        let root = layout.replicas[0].1;
        let lts = layout.replicas[3].1;
        let leaf = world.sites[1].place;
        let etr = world.sites[2].place;
        let latency = world.along(&[itr, root, lts, leaf, lts, root, itr, etr, itr]);
        for time in [0, APART, 2 * APART] {
            let answer = tree.look_up(world.request(time, "2.1.4.1"));
            assert_eq!(answer, Answer { latency, hops: 8, mapped: true });
        }
        assert_eq!(loads(&tree), [3, 3, 3]);
    }

    #[test]
    fn the_resolver_narrows_each_mapping_to_the_scope_that_the_itr_caches() {
        let world = world();
        let layout = Layout::of_paper(&world);
        for mode in [Mode::Iterative, Mode::Recursive] {
            let mut nodes = Tree::new(&world, &layout, mode).unwrap().nodes;
            for scope in world.scopes.all() {
                assert_eq!(nodes.look_up(0, scope.prefix.last()).1, Some(scope.prefix));
            }
        }
    }
}
