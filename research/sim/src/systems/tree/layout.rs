//! Which servers a tree has, what they hold and where they stand.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use lisp_wire::Prefix;
use rand::seq::IndexedRandom;
use zonegen::{Plan, Role};

use crate::latency::Place;
use crate::random::{Purpose, stream};
use crate::world::{BLOCK_LENGTH, World};

#[derive(Default)]
pub(crate) struct Layout {
    pub(super) servers: Vec<Server>,
    pub(super) root: usize,
    /// Each replica's server and place.
    pub(super) replicas: Vec<(usize, Place)>,
    /// For each site, whether its Map-Server replies for it.
    pub(super) proxied: Vec<bool>,
}

#[derive(Default)]
pub(super) struct Server {
    pub(super) name: String,
    pub(super) is_map_server: bool,
    pub(super) level: usize,
    /// One of the servers that refer to it, on the level above.
    pub(super) parent: Option<usize>,
    pub(super) replicas: Range<usize>,
    pub(super) prefixes: Vec<Prefix>,
    /// Other servers, with their prefixes that border on this one's.
    pub(super) delegations: Vec<(usize, Vec<Prefix>)>,
    pub(super) sites: Vec<usize>,
}

impl Server {
    /// The number of delegated and registered prefixes that the server holds.
    pub(super) fn state(&self) -> usize {
        self.sites.len()
            + self.delegations.iter().map(|(_, prefixes)| prefixes.len()).sum::<usize>()
    }
}

impl Layout {
    /// One root, an LTS for each /8, and a Map-Server beside the ETR of each top-level prefix.
    pub(crate) fn of_paper(world: &World) -> Self {
        let mut layout = Self { proxied: vec![false; world.sites.len()], ..Self::default() };
        let spaces: BTreeSet<_> = world.sites.iter().map(|site| site.prefix.truncate(0)).collect();
        let nearest = world.latency.core().min_by_key(|&core| world.along(&[world.itr(), core]));
        let prefixes = spaces.into_iter().collect();
        layout.add(Server { name: "root".to_owned(), prefixes, ..Server::default() }, nearest);
        let mut lts = None;
        let mut leaf = None;
        for (number, site) in world.sites.iter().enumerate() {
            let holds = |&server: &usize| layout.servers[server].prefixes[0].contains(site.prefix);
            lts = lts.filter(holds);
            leaf = leaf.filter(holds);
            let map_server = *leaf.get_or_insert_with(|| {
                // A prefix has one holder, so the root delegates a whole /8 to its Map-Server.
                let block = site.prefix.truncate(BLOCK_LENGTH);
                let mut parent = layout.root;
                if block != site.prefix {
                    let new = || layout.delegate(parent, block, false, world.host_of(block));
                    parent = *lts.get_or_insert_with(new);
                }
                layout.delegate(parent, site.prefix, true, site.place)
            });
            layout.servers[map_server].sites.push(number);
        }
        layout
    }

    /// The root's replicas stand at core points, and any other at one of the sites below it.
    pub(crate) fn of_plan(world: &World, plan: &Plan) -> Self {
        let proxied = vec![false; world.sites.len()];
        let mut layout = Self { root: plan.root(), proxied, ..Self::default() };
        let mut random = stream(world.seed, Purpose::Servers);
        let core: Vec<_> = world.latency.core().collect();
        for (number, planned) in plan.servers().iter().enumerate() {
            let below = planned.prefixes.iter().flat_map(|&prefix| world.sites_within(prefix));
            let hosts: Vec<_> = below.map(|site| site.place).collect();
            let place = |replica: usize| match hosts.choose(&mut random) {
                Some(&host) if number != plan.root() => host,
                _ => core[replica % core.len()],
            };
            let server = Server {
                name: planned.name.clone(),
                is_map_server: planned.role == Role::MapServer,
                prefixes: planned.prefixes.clone(),
                delegations: plan
                    .delegations(number)
                    .map(|(to, delegation)| (to, delegation.prefixes))
                    .collect(),
                ..Server::default()
            };
            layout.add(server, (0..planned.addresses.len()).map(place));
        }
        for planned in plan.sites() {
            for &prefix in &planned.prefixes {
                let site = world.sites.partition_point(|site| site.prefix < prefix);
                layout.proxied[site] = planned.proxy_reply;
                layout.servers[plan.holder(prefix)].sites.push(site);
            }
        }
        layout.find_levels(plan);
        layout
    }

    pub(super) fn depth(&self) -> usize {
        self.servers.iter().map(|server| server.level + 1).max().unwrap_or(0)
    }

    /// A server's level is the fewest referrals that lead to it.
    fn find_levels(&mut self, plan: &Plan) {
        let mut children = vec![Vec::new(); self.servers.len()];
        for child in (0..self.servers.len()).filter(|&child| child != self.root) {
            for parent in plan.parents(child) {
                children[parent].push(child);
            }
        }
        let mut queue = VecDeque::from([(self.root, 0)]);
        while let Some((parent, level)) = queue.pop_front() {
            for &child in &children[parent] {
                let server = &mut self.servers[child];
                if server.parent.is_none() {
                    server.parent = Some(parent);
                    server.level = level + 1;
                    queue.push_back((child, level + 1));
                }
            }
        }
    }

    fn delegate(&mut self, parent: usize, prefix: Prefix, is_map_server: bool, at: Place) -> usize {
        let server = Server {
            name: prefix.to_string(),
            is_map_server,
            level: 1 + usize::from(is_map_server),
            parent: Some(parent),
            prefixes: vec![prefix],
            ..Server::default()
        };
        let number = self.add(server, [at]);
        self.servers[parent].delegations.push((number, vec![prefix]));
        number
    }

    fn add(&mut self, server: Server, places: impl IntoIterator<Item = Place>) -> usize {
        let number = self.servers.len();
        let first = self.replicas.len();
        self.replicas.extend(places.into_iter().map(|place| (number, place)));
        self.servers.push(Server { replicas: first..self.replicas.len(), ..server });
        number
    }
}
