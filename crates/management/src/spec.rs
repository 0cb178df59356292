//! What one node should run: all that the plan says about it, and none of its keys.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use dns_wire::Name;
use eid_tree::{Delegation, Holder, Holdings, HoldingsError, Node, Origin, PrefixMap};
use lisp_tree_rollover::Schedule;
use lisp_wire::Prefix;
use map_server::Site;
use serde::{Deserialize, Serialize};
use toml::{Table, Value};
use zonegen::Plan;

use crate::error::Error;
use crate::files;
use crate::settings::{KeyPolicy, Settings};

/// Keys of a generated config that a [`Spec`] holds in fields, or that the agent sets.
const NOT_SETTINGS: [&str; 6] =
    ["prefixes", "delegation", "zones", "keys", "root_hints", "trust_anchor"];

/// The kinds of node that can be managed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// A server that only delegates.
    LtsServer,
    /// A server that takes registrations.
    MapServer,
    /// A Map-Resolver.
    MapResolver,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Spec {
    pub(crate) name: String,
    pub(crate) role: Role,
    pub(crate) origin: Origin,
    pub(crate) dns_port: u16,
    /// The addresses that the node's zones and answers name.
    pub(crate) addresses: Vec<IpAddr>,
    /// Those of `addresses` at which a stock secondary runs, and no agent.
    pub(crate) stock: Vec<IpAddr>,
    /// The addresses whose agents share the node's keys. The first leads rollovers.
    pub(crate) replicas: Vec<IpAddr>,
    pub(crate) prefixes: Vec<Prefix>,
    /// Prefixes inside its own that have zones of their own during a change, because a parent
    /// refers to those zones before or after it. No plan has any.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) interim_zones: Vec<Prefix>,
    pub(crate) children: Vec<Child>,
    pub(crate) parents: Vec<Parent>,
    pub(crate) sites: Vec<Site>,
    /// Who may use the sites API.
    pub(crate) site_clients: Vec<String>,
    /// A resolver's root hints.
    pub(crate) root_addresses: Vec<IpAddr>,
    pub(crate) keys: KeyPolicy,
    /// The rest of the node's config.
    pub(crate) settings: Table,
}

/// A server that holds prefixes inside this one's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Child {
    pub(crate) name: String,
    /// It has keys only if the child is external, and the plan gives them.
    pub(crate) delegation: Delegation,
}

/// A server that has the DS records of some of this one's zones.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Parent {
    pub(crate) name: String,
    pub(crate) addresses: Vec<IpAddr>,
    pub(crate) zones: Vec<Name>,
}

impl Spec {
    /// The spec of each node that the plan's operator runs. `configs` has what zonegen writes.
    pub(crate) fn all(
        plan: &Plan,
        settings: &Settings,
        configs: &BTreeMap<String, String>,
    ) -> Result<Vec<Self>, Error> {
        let start = |name: &String, role, addresses: &Vec<IpAddr>| {
            let config = configs.get(name).map_or("", String::as_str);
            let mut table: Table = lisp_tree_input::parse_toml(name, config)?;
            let sites =
                table.remove("site").map(Value::try_into).transpose().map_err(Error::load)?;
            let own =
                table.remove("addresses").map(Value::try_into).transpose().map_err(Error::load)?;
            let own: Vec<IpAddr> = own.unwrap_or_default();
            table.retain(|key, _| !NOT_SETTINGS.contains(&key));
            Ok::<_, Error>(Self {
                name: name.clone(),
                role,
                origin: plan.origin().clone(),
                dns_port: plan.dns_port(),
                addresses: addresses.clone(),
                stock: addresses.iter().copied().filter(|address| !own.contains(address)).collect(),
                replicas: own,
                prefixes: Vec::new(),
                interim_zones: Vec::new(),
                children: Vec::new(),
                parents: Vec::new(),
                sites: sites.unwrap_or_default(),
                site_clients: settings.clients_of(name),
                root_addresses: Vec::new(),
                keys: settings.keys.clone(),
                settings: table,
            })
        };
        let mut specs = Vec::new();
        for (index, (server, parents)) in plan.servers().iter().zip(parents(plan)).enumerate() {
            if server.external {
                continue;
            }
            let role = match server.role {
                zonegen::Role::Lts => Role::LtsServer,
                zonegen::Role::MapServer => Role::MapServer,
            };
            let child = |(other, delegation): (usize, Delegation)| Child {
                name: plan.servers()[other].name.clone(),
                delegation,
            };
            specs.push(Self {
                prefixes: server.prefixes.clone(),
                children: plan.delegations(index).map(child).collect(),
                parents,
                ..start(&server.name, role, &server.addresses)?
            });
        }
        for resolver in plan.resolvers() {
            specs.push(Self {
                root_addresses: plan.servers()[plan.root()].addresses.clone(),
                ..start(&resolver.name, Role::MapResolver, &resolver.addresses)?
            });
        }
        Ok(specs)
    }

    pub(crate) fn is_same_node(&self, other: &Self) -> bool {
        self.name == other.name && self.role == other.role
    }

    /// The addresses that the node's own processes serve on.
    pub(crate) fn served_addresses(&self) -> Vec<IpAddr> {
        self.addresses.iter().copied().filter(|address| !self.stock.contains(address)).collect()
    }

    pub(crate) fn has_zones(&self) -> bool {
        self.role != Role::MapResolver
    }

    pub(crate) fn is_root(&self) -> bool {
        self.prefixes.iter().any(|prefix| prefix.length() == 0)
    }

    pub(crate) fn schedule(&self) -> Schedule {
        self.keys.schedule(self.is_root())
    }

    pub(crate) fn digest(&self) -> String {
        files::digest(&serde_json::to_vec(self).expect("a spec has only text as keys"))
    }

    /// The address on which the replica named by `address` listens. They differ behind a NAT.
    pub(crate) fn local_address(&self, address: IpAddr) -> IpAddr {
        let nat = self.settings.get("nat").and_then(Value::as_table).into_iter().flatten();
        nat.filter(|(named, _)| named.parse() == Ok(address))
            .find_map(|(_, local)| local.as_str()?.parse().ok())
            .unwrap_or(address)
    }

    /// Its prefixes, and those of its interim zones.
    pub(crate) fn held_prefixes(&self) -> Vec<Prefix> {
        let further = self.interim_zones.iter().filter(|prefix| !self.prefixes.contains(prefix));
        self.prefixes.iter().chain(further).copied().collect()
    }

    /// The delegation of the interim zones to the node itself, without its keys.
    pub(crate) fn own_delegation(&self) -> Option<Delegation> {
        let delegation = || Delegation::new(self.addresses.clone(), self.interim_zones.clone());
        (!self.interim_zones.is_empty()).then(delegation)
    }

    /// The node's part of the tree. `delegations` are those of its children, and then its own.
    pub(crate) fn holdings_with(
        &self,
        delegations: Vec<Delegation>,
    ) -> Result<Holdings, HoldingsError> {
        let prefixes = self.held_prefixes();
        Holdings::new(self.origin.clone(), self.addresses.clone(), &prefixes, delegations)
    }

    pub(crate) fn holdings(&self) -> Result<Holdings, HoldingsError> {
        let children = self.children.iter().map(|child| child.delegation.clone());
        self.holdings_with(children.chain(self.own_delegation()).collect())
    }

    /// The apex of each of the node's zones.
    pub(crate) fn zones(&self) -> Vec<Name> {
        let Ok(holdings) = self.holdings() else {
            return Vec::new();
        };
        holdings.apexes().map(|apex| self.origin.name(apex)).collect()
    }

    /// Each zone cut, and the index of the child that has the zone below it.
    pub(crate) fn cuts(&self) -> Vec<(Name, usize)> {
        self.holdings().as_ref().map(cuts).unwrap_or_default()
    }

    pub(crate) fn space(&self) -> Space {
        let mut is_own = PrefixMap::default();
        for &prefix in self.children.iter().flat_map(|child| &child.delegation.prefixes) {
            is_own.insert(prefix, false);
        }
        for &prefix in &self.prefixes {
            is_own.insert(prefix, true);
        }
        Space { is_own }
    }

    pub(crate) fn site_prefixes(&self) -> impl Iterator<Item = Prefix> {
        self.sites.iter().flat_map(|site| site.prefixes.iter().copied())
    }
}

/// The prefixes that a server holds or delegates.
pub(crate) struct Space {
    is_own: PrefixMap<bool>,
}

impl Space {
    /// Whether the server holds or delegates exactly `prefix`.
    pub(crate) fn lists(&self, prefix: Prefix) -> bool {
        self.is_own.get(prefix).is_some()
    }

    /// Whether the server refers to a child for exactly `prefix`. A child's prefix that ends
    /// within the same hex digit as the server's own is only a hole, and has no cut here.
    pub(crate) fn delegates(&self, prefix: Prefix) -> bool {
        let digits = |prefix: Prefix| prefix.length().div_ceil(4);
        self.is_own.get(prefix) == Some(&false)
            && self.own_around(prefix).any(|own| digits(own) < digits(prefix))
    }

    /// The server's own prefix by which it answers for `prefix`, unless it refers or refuses.
    pub(crate) fn answers_by(&self, prefix: Prefix) -> Option<Prefix> {
        self.is_own.longest_match(prefix).filter(|(_, is_own)| **is_own).map(|(own, _)| own)
    }

    pub(crate) fn holds(&self, prefix: Prefix) -> bool {
        self.answers_by(prefix).is_some()
    }

    /// The server's own prefixes around `prefix`, the shortest first.
    pub(crate) fn own_around(&self, prefix: Prefix) -> impl Iterator<Item = Prefix> {
        self.is_own.covering(prefix).filter(|(_, is_own)| **is_own).map(|(own, _)| own)
    }
}

fn cuts(holdings: &Holdings) -> Vec<(Name, usize)> {
    let mut cuts = Vec::new();
    for (prefix, &holder) in holdings.held().iter() {
        let Holder::Other(child) = holder else { continue };
        for node in Node::covered_by(prefix) {
            let location = holdings.locate(Node::Prefix(node));
            if location.is_some_and(|location| location.cut == Some((node, child))) {
                cuts.push((holdings.origin().name(Node::Prefix(node)), child as usize));
            }
        }
    }
    cuts.sort();
    cuts.dedup();
    cuts
}

/// The parents of each server of the plan.
fn parents(plan: &Plan) -> Vec<Vec<Parent>> {
    let mut parents = vec![Vec::new(); plan.servers().len()];
    for (index, server) in plan.servers().iter().enumerate() {
        let children: Vec<usize> = plan.delegations(index).map(|(child, _)| child).collect();
        let mut zones_by_child = BTreeMap::<usize, Vec<Name>>::new();
        for (zone, child) in cuts(&plan.holdings(index)) {
            zones_by_child.entry(children[child]).or_default().push(zone);
        }
        for (child, zones) in zones_by_child {
            let addresses = server.addresses.clone();
            parents[child].push(Parent { name: server.name.clone(), addresses, zones });
        }
    }
    parents
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::LtsServer => "lts-server",
            Self::MapServer => "map-server",
            Self::MapResolver => "map-resolver",
        })
    }
}
