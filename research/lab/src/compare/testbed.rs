//! A copy of a plan on spare loopback addresses, with each node in a city.

use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use lisp_tree_report::geo::CITIES;
use zonegen::{Plan, PlanError, Role};

use super::options::{Options, System};
use lisp_tree_lig::Reply;

/// The city of the ITR and its resolvers.
const HOME: usize = 0;

/// What stands at an address.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Host {
    /// A replica of the server with this index.
    Server(usize),
    Resolver,
    Itr,
    Etr,
}

/// The role and the city of each address.
#[derive(Clone, Debug)]
pub(super) struct Topology {
    /// The first address. The others follow it.
    first: u32,
    /// For each address, what stands there and its index in `CITIES`.
    hosts: Vec<(Host, usize)>,
    delay_scale: f64,
}

impl Topology {
    fn add(&mut self, host: Host, city: usize) -> IpAddr {
        self.hosts.push((host, city));
        Ipv4Addr::from(self.first + self.hosts.len() as u32 - 1).into()
    }

    fn at(&self, address: IpAddr) -> Option<(Host, usize)> {
        let IpAddr::V4(address) = address else { return None };
        self.hosts.get(address.to_bits().checked_sub(self.first)? as usize).copied()
    }

    pub(super) fn host(&self, address: IpAddr) -> Option<Host> {
        self.at(address).map(|(host, _)| host)
    }

    /// The one-way delay between two addresses, which is zero within a city.
    pub(super) fn delay(&self, from: IpAddr, to: IpAddr) -> Duration {
        let [from, to] = [from, to].map(|end| self.at(end).map_or(HOME, |(_, city)| city));
        let round_trip = CITIES[from].coordinates.round_trip(CITIES[to].coordinates);
        if from == to { Duration::ZERO } else { round_trip.mul_f64(self.delay_scale / 2.0) }
    }
}

/// The plan that a comparison runs.
pub(super) struct Testbed {
    /// The original plan's servers in their order, and one resolver for each system.
    pub(super) plan: Plan,
    pub(super) topology: Topology,
    /// The source addresses of the cold and of the warm pass.
    pub(super) itrs: [IpAddr; 2],
    /// An ETR in each other city, for hosts to move to.
    pub(super) visited_etrs: Vec<IpAddr>,
    /// The replicas that die after the cold pass.
    pub(super) dead: Vec<IpAddr>,
}

/// What differs between the copies of a plan that one comparison runs.
#[derive(Clone, Copy)]
pub(super) struct Variant {
    /// The first of the copy's addresses.
    pub(super) first_address: u32,
    pub(super) signed: bool,
    /// Every site has proxy replies, whatever the plan says.
    pub(super) all_proxied: bool,
}

/// A place in the upper half of 127/8, so that neither `up` nor another run is in the way.
pub(super) fn spare_addresses() -> u32 {
    Ipv4Addr::new(127, 128, 0, 0).to_bits() + rand::random_range(..1u32 << 22)
}

impl Testbed {
    /// Keeps who holds what, and leaves out the settings that are tied to real hosts.
    pub(super) fn new(plan: &Plan, options: &Options, variant: Variant) -> Result<Self, PlanError> {
        let Options { ref systems, delay_scale, ref faults, .. } = *options;
        let first = variant.first_address;
        let mut topology = Topology { first, hosts: Vec::new(), delay_scale };
        let mut text = format!("origin = '{}'\ndns_port = 10053\n", plan.origin());
        text += &format!("ddt = {}\n", systems.contains(&System::Ddt));
        let mut roots = Vec::new();

        for (index, (server, cities)) in plan.servers().iter().zip(cities(plan)).enumerate() {
            let replicas = cities.into_iter().map(|city| topology.add(Host::Server(index), city));
            let replicas: Vec<_> = replicas.collect();
            if index == plan.root() {
                roots.clone_from(&replicas);
            }
            let kind = if server.role == Role::Lts { "lts" } else { "map_server" };
            text += &format!("[[{kind}]]\nname = 'server-{index}'\nconfig.admin = false\n");
            text += &(list("addresses", replicas) + &list("prefixes", &server.prefixes));
        }
        for (index, system) in systems.iter().enumerate() {
            text += &format!("[[resolver]]\nname = 'resolver-{index}'\nconfig.admin = false\n");
            text += &list("addresses", [topology.add(Host::Resolver, HOME)]);
            // Looking up a prefix's holes would add queries that are no part of the look-up's path.
            text += "config.exceptions = 0\n";
            if !faults.drop_messages() {
                // A second try would only add to the counts.
                text += "config.limits.retry_ms = 2000\n";
            }
            text += &match system {
                System::Iterative | System::Proxy => String::new(),
                System::Recursive => "mode = 'recursive'\n".into(),
                System::Shortcut => "shortcut = true\n".into(),
                System::Ddt => {
                    let spaces = plan.servers()[plan.root()]
                        .prefixes
                        .iter()
                        .filter(|prefix| prefix.length() == 0);
                    let spaces = list("prefixes", spaces);
                    let roots = list("roots", &roots);
                    format!("[[resolver.config.ddt]]\n{spaces}{roots}")
                }
            };
        }
        let cities = cities(plan);
        let mut etrs = HashMap::new();
        for (index, site) in plan.sites().iter().enumerate() {
            // As in the paper, an ETR stands beside its Map-Server.
            let city = cities[plan.holder(site.prefixes[0])][0];
            let moved = site.etrs.iter().map(|&address| {
                *etrs.entry((address, city)).or_insert_with(|| topology.add(Host::Etr, city))
            });
            text += &format!("[[site]]\nname = 'site-{index}'\nkey = '{first}-{index}'\n");
            text += &(list("etrs", moved) + &list("prefixes", &site.prefixes));
            text += &format!("proxy_reply = {}\n", site.proxy_reply || variant.all_proxied);
            text += &format!("more_specifics = {}\n", faults.moving > 0.0);
        }
        let itrs = [(); 2].map(|()| topology.add(Host::Itr, HOME));
        let other_cities = HOME + 1..CITIES.len();
        let visited_etrs = other_cities.map(|city| topology.add(Host::Etr, city)).collect();
        let staged = Plan::parse("the staged plan", &text)?;
        let dead = faults.dead_replicas(plan).into_iter();
        let dead = dead.map(|dead| staged.servers()[dead.server].addresses[dead.index]).collect();
        Ok(Self { plan: staged, topology, itrs, visited_etrs, dead })
    }

    /// The round trip to the reply's first locator, or `None` if that is in the ITR's own city.
    pub(super) fn round_trip_to_etr(&self, reply: &Reply) -> Option<Duration> {
        let etr = reply.best()?.locators.first()?.address.parse().ok()?;
        Some(self.topology.delay(self.itrs[0], etr) * 2).filter(|time| !time.is_zero())
    }
}

fn list(key: &str, values: impl IntoIterator<Item = impl ToString>) -> String {
    let values: Vec<_> = values.into_iter().map(|value| value.to_string()).collect();
    format!("{key} = {values:?}\n")
}

/// The city of each replica of each server.
fn cities(plan: &Plan) -> Vec<Vec<usize>> {
    let mut other_cities = (HOME + 1..CITIES.len()).cycle();
    let replicas = plan.servers().iter().map(|server| server.addresses.len());
    replicas.map(|count| other_cities.by_ref().take(count).collect()).collect()
}

/// A server as results show it.
#[derive(Clone, Debug)]
pub(super) struct ServerInfo {
    pub(super) name: String,
    pub(super) city: &'static str,
    /// The fewest delegations that lead to it from the root.
    pub(super) level: usize,
    /// The server that makes the last of those delegations.
    pub(super) parent: Option<usize>,
    /// The prefixes that it delegates, and those of its sites.
    pub(super) entries: usize,
}

pub(super) fn server_infos(plan: &Plan) -> Vec<ServerInfo> {
    let described = plan.servers().iter().zip(cities(plan)).map(|(server, cities)| ServerInfo {
        name: server.name.clone(),
        city: CITIES[cities[0]].name,
        level: 0,
        parent: None,
        entries: 0,
    });
    let mut servers: Vec<_> = described.collect();
    let mut waiting = VecDeque::from([plan.root()]);
    while let Some(parent) = waiting.pop_front() {
        for (child, delegation) in plan.delegations(parent) {
            servers[parent].entries += delegation.prefixes.len();
            let is_new = child != plan.root() && servers[child].parent.is_none();
            if is_new && plan.parents(child).any(|other| other == parent) {
                servers[child].level = servers[parent].level + 1;
                servers[child].parent = Some(parent);
                waiting.push_back(child);
            }
        }
    }
    let prefixes = plan.sites().iter().flat_map(|site| &site.prefixes);
    for &prefix in prefixes {
        servers[plan.holder(prefix)].entries += 1;
    }
    servers
}
