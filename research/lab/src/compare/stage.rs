//! A copy of a plan on spare loopback addresses, with each node in a city.

use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use lisp_tree_report::geo::CITIES;
use zonegen::{Plan, PlanError, Role};

use super::System;
use crate::Reply;

/// The city of the ITR and its resolvers.
const HOME: usize = 0;

/// What stands at an address.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Station {
    /// A replica of the server with this index.
    Server(usize),
    Resolver,
    Itr,
    Etr,
}

/// Where everything is.
#[derive(Clone, Debug)]
pub(super) struct Map {
    first: u32,
    stations: Vec<(Station, usize)>,
    delay_scale: f64,
}

impl Map {
    fn add(&mut self, station: Station, city: usize) -> IpAddr {
        self.stations.push((station, city));
        Ipv4Addr::from(self.first + self.stations.len() as u32 - 1).into()
    }

    fn at(&self, address: IpAddr) -> Option<(Station, usize)> {
        let IpAddr::V4(address) = address else { return None };
        self.stations.get(address.to_bits().checked_sub(self.first)? as usize).copied()
    }

    pub(super) fn station(&self, address: IpAddr) -> Option<Station> {
        self.at(address).map(|(station, _)| station)
    }

    /// One way. Within a city there is none.
    pub(super) fn delay(&self, from: IpAddr, to: IpAddr) -> Duration {
        let [from, to] = [from, to].map(|end| self.at(end).map_or(HOME, |(_, city)| city));
        let round_trip = CITIES[from].coordinates.round_trip(CITIES[to].coordinates);
        if from == to { Duration::ZERO } else { round_trip.mul_f64(self.delay_scale / 2.0) }
    }
}

pub(super) struct Stage {
    /// Has the original's servers in their order, and one resolver for each system.
    pub(super) plan: Plan,
    pub(super) map: Map,
    pub(super) itrs: [IpAddr; 2],
}

impl Stage {
    /// Keeps who holds what, and leaves out the settings that are tied to real hosts.
    pub(super) fn new(
        plan: &Plan,
        systems: &[System],
        delay_scale: f64,
    ) -> Result<Self, PlanError> {
        // Anywhere in the upper half of 127/8, so that neither `up` nor another run is in the way.
        let first = Ipv4Addr::new(127, 128, 0, 0).to_bits() + rand::random_range(..1u32 << 22);
        let mut map = Map { first, stations: Vec::new(), delay_scale };
        let mut text = format!("origin = '{}'\ndns_port = 10053\n", plan.origin());
        text += &format!("ddt = {}\n", systems.contains(&System::Ddt));
        let mut roots = Vec::new();

        for (index, (server, cities)) in plan.servers().iter().zip(cities(plan)).enumerate() {
            let replicas = cities.into_iter().map(|city| map.add(Station::Server(index), city));
            let replicas: Vec<_> = replicas.collect();
            roots.extend(replicas.iter().copied().filter(|_| index == plan.root()));
            let kind = if server.role == Role::Lts { "lts" } else { "map_server" };
            text += &format!("[[{kind}]]\nname = 'server-{index}'\nconfig.admin = false\n");
            text += &(list("addresses", replicas) + &list("prefixes", &server.prefixes));
        }
        for (index, system) in systems.iter().enumerate() {
            text += &format!("[[resolver]]\nname = 'resolver-{index}'\nconfig.admin = false\n");
            text += &list("addresses", [map.add(Station::Resolver, HOME)]);
            // No link loses anything, so a second try would only add to the counts.
            text += "config.limits.retry_ms = 2000\n";
            text += &match system {
                System::Iterative => String::new(),
                System::Recursive => "mode = 'recursive'\n".into(),
                System::Shortcut => "shortcut = true\n".into(),
                System::Ddt => {
                    let spaces =
                        plan.servers()[plan.root()].prefixes.iter().filter(|it| it.length() == 0);
                    let (spaces, roots) = (list("prefixes", spaces), list("roots", &roots));
                    format!("[[resolver.config.ddt]]\n{spaces}{roots}")
                }
            };
        }
        let (cities, mut etrs) = (cities(plan), HashMap::new());
        for (index, site) in plan.sites().iter().enumerate() {
            // As in the paper, an ETR stands beside its Map-Server.
            let city = cities[plan.holder(site.prefixes[0])][0];
            let moved = site.etrs.iter().map(|&address| {
                *etrs.entry((address, city)).or_insert_with(|| map.add(Station::Etr, city))
            });
            text += &format!("[[site]]\nname = 'site-{index}'\nkey = '{first}-{index}'\n");
            text += &(list("etrs", moved) + &list("prefixes", &site.prefixes));
            text += &format!("proxy_reply = {}\n", site.proxy_reply);
        }
        let itrs = [(); 2].map(|()| map.add(Station::Itr, HOME));
        Ok(Self { plan: Plan::parse("the staged plan", &text)?, map, itrs })
    }

    /// How long a packet to the reply's first locator and back would take, unless that is no time.
    pub(super) fn round_trip_to_etr(&self, reply: &Reply) -> Option<Duration> {
        let etr = reply.best()?.locators.first()?.address.parse().ok()?;
        Some(self.map.delay(self.itrs[0], etr) * 2).filter(|time| !time.is_zero())
    }
}

fn list(key: &str, values: impl IntoIterator<Item = impl ToString>) -> String {
    let values: Vec<_> = values.into_iter().map(|value| value.to_string()).collect();
    format!("{key} = {values:?}\n")
}

/// The city of each replica of each server.
fn cities(plan: &Plan) -> Vec<Vec<usize>> {
    let mut abroad = (HOME + 1..CITIES.len()).cycle();
    let replicas = plan.servers().iter().map(|server| server.addresses.len());
    replicas.map(|count| abroad.by_ref().take(count).collect()).collect()
}

/// A server as results show it.
#[derive(Clone, Debug)]
pub(super) struct Outlined {
    pub(super) name: String,
    pub(super) city: &'static str,
    /// The fewest delegations from the root, and the server that makes the last of them.
    pub(super) level: usize,
    pub(super) parent: Option<usize>,
    /// The prefixes that it delegates, and those of its sites.
    pub(super) entries: usize,
}

pub(super) fn outline(plan: &Plan) -> Vec<Outlined> {
    let outlined = plan.servers().iter().zip(cities(plan)).map(|(server, cities)| Outlined {
        name: server.name.clone(),
        city: CITIES[cities[0]].name,
        level: 0,
        parent: None,
        entries: 0,
    });
    let mut servers: Vec<_> = outlined.collect();
    let mut waiting = VecDeque::from([plan.root()]);
    while let Some(parent) = waiting.pop_front() {
        for (child, delegation) in plan.delegations(parent) {
            servers[parent].entries += delegation.prefixes.len();
            let is_new = child != plan.root() && servers[child].parent.is_none();
            if is_new && plan.parents(child).any(|other| other == parent) {
                (servers[child].level, servers[child].parent) =
                    (servers[parent].level + 1, Some(parent));
                waiting.push_back(child);
            }
        }
    }
    let prefixes = plan.sites().iter().flat_map(|site| &site.prefixes);
    prefixes.for_each(|&prefix| servers[plan.holder(prefix)].entries += 1);
    servers
}
