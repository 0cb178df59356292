//! A tree's nodes, reduced to what decides the order of a change.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::path::Path;

use dns_wire::dnssec::{Ds, PublicKey};
use dns_wire::{Name, Rtype};
use eid_tree::{Delegation, Holdings, Node, Origin};
use lisp_tree_input::{TOML_LIMIT, parse_toml, read_text};
use lisp_wire::Prefix;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::files::{self, CONFIG, ZONES};
use crate::keys;
use crate::kind::Kind;
use crate::members::Role;
use crate::tree::Tree;

/// The nodes that one operator runs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    /// Each node by its name. The ETRs of a site have the site's name.
    pub nodes: BTreeMap<String, NodeLayout>,
}

/// One node of a [`Layout`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeLayout {
    /// What it is.
    pub kind: Kind,
    /// One for each replica that runs lisp-tree.
    pub addresses: Vec<IpAddr>,
    /// Whether it has the zone at the origin.
    pub is_root: bool,
    /// The prefix at the apex of each of its other zones.
    pub zones: Vec<Prefix>,
    /// The tags of its signing keys.
    pub keys: BTreeSet<u16>,
    /// A Map-Server's sites, each with the prefixes that it holds of them.
    pub sites: BTreeMap<String, Vec<Prefix>>,
}

impl NodeLayout {
    /// A node without zones, keys or sites.
    pub fn new(kind: Kind, addresses: Vec<IpAddr>) -> Self {
        Self {
            kind,
            addresses,
            is_root: false,
            zones: Vec::new(),
            keys: BTreeSet::new(),
            sites: BTreeMap::new(),
        }
    }

    /// Whether it is an LTS or a Map-Server.
    pub fn is_server(&self) -> bool {
        matches!(self.kind, Kind::Lts | Kind::MapServer)
    }

    fn hold(&mut self, apexes: impl Iterator<Item = Node>) {
        for apex in apexes {
            match apex.prefix() {
                Some(prefix) => self.zones.push(prefix),
                None => self.is_root = true,
            }
        }
        self.zones.sort_unstable();
    }
}

impl Layout {
    pub(crate) fn of(tree: &Tree, keys: &BTreeMap<String, Vec<PublicKey>>) -> Self {
        let mut nodes = BTreeMap::new();
        let sites = tree.sites_by_server();
        for (index, server) in tree.own_servers() {
            let kind = if server.role == Role::Lts { Kind::Lts } else { Kind::MapServer };
            let mut node = NodeLayout::new(kind, server.own_addresses());
            node.hold(tree.holdings(index).apexes());
            node.keys = keys.get(&server.name).into_iter().flatten().map(PublicKey::tag).collect();
            for (site, prefixes) in &sites[index] {
                node.sites.insert(site.name.clone(), prefixes.clone());
            }
            nodes.insert(server.name.clone(), node);
        }
        for resolver in &tree.resolvers {
            let node = NodeLayout::new(Kind::Resolver, resolver.addresses.clone());
            nodes.insert(resolver.name.clone(), node);
        }
        for site in tree.sites.iter().filter(|site| !site.etrs.is_empty()) {
            nodes.insert(site.name.clone(), NodeLayout::new(Kind::Etr, site.etrs.clone()));
        }
        Self { nodes }
    }

    /// The tree that zonegen last wrote into `folder`.
    ///
    /// A server's keys are those that its parent has DS records for. Its own `keys` folder does
    /// not tell, since `lisp-tree key` changes that before zonegen runs.
    pub fn read(folder: &Path) -> Result<Self, Error> {
        let homes = files::entries(folder)?.into_par_iter();
        let homes = homes.filter(|home| files::is_generated(&home.join(CONFIG)));
        let read: Vec<_> = homes.map(|home| ReadNode::new(&home)).collect::<Result<_, _>>()?;

        let vouched: BTreeMap<_, _> = read.iter().flat_map(|node| &node.vouches_for).collect();
        let mut nodes = BTreeMap::new();
        for ReadNode { name, layout, .. } in &read {
            let mut layout = layout.clone();
            if layout.is_root {
                layout.keys = keys::trust_anchor(folder).iter().map(Ds::tag).collect();
            } else if let Some(tags) = layout.zones.iter().find_map(|zone| vouched.get(zone)) {
                layout.keys.clone_from(tags);
            } else if layout.is_server() {
                // Its parent is someone else's, so there is nothing to compare its keys with.
                let own = keys::read(&folder.join(name))?;
                layout.keys = own.iter().map(|(_, key)| key.public().tag()).collect();
            }
            nodes.insert(name.clone(), layout);
        }
        Ok(Self { nodes })
    }
}

/// The part of any node's config that a layout needs.
#[derive(Default, Deserialize)]
#[serde(default)]
struct ConfigFile {
    addresses: Vec<IpAddr>,
    origin: Origin,
    prefixes: Vec<Prefix>,
    delegation: Vec<Delegation>,
    site: Vec<SiteTable>,
}

#[derive(Deserialize)]
struct SiteTable {
    name: String,
    prefixes: Vec<Prefix>,
}

/// One node's folder.
struct ReadNode {
    name: String,
    layout: NodeLayout,
    /// The key tags of the DS records at each of its zone cuts.
    vouches_for: BTreeMap<Prefix, BTreeSet<u16>>,
}

impl ReadNode {
    fn new(home: &Path) -> Result<Self, Error> {
        let name = home.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let file = home.join(CONFIG);
        let text = read_text(&file, TOML_LIMIT)?;
        let config: ConfigFile = parse_toml(&file.display().to_string(), &text)?;
        let kind = Kind::of(&text).map_or_else(|| Kind::read(&file), Ok)?;
        let layout = NodeLayout::new(kind, config.addresses.clone());
        let mut node = Self { name, layout, vouches_for: BTreeMap::new() };
        match kind {
            Kind::Lts => node.read_zones(&home.join(ZONES), &config.origin)?,
            Kind::MapServer => node.read_holdings(config)?,
            Kind::Resolver | Kind::Etr => {}
        }
        Ok(node)
    }

    fn read_zones(&mut self, folder: &Path, origin: &Origin) -> Result<(), Error> {
        let mut apexes = Vec::new();
        for file in files::entries(folder)? {
            let stem = file.file_name().and_then(|name| name.to_str()?.strip_suffix("zone"));
            let name = stem.and_then(|stem| stem.parse::<Name>().ok());
            let Some(apex) = name.and_then(|name| origin.node(&name)) else { continue };
            apexes.push(apex);
            let text = read_text(&file, u64::MAX)?;
            let read = dns_wire::text::read(&text, Some(origin.as_name()), |record| {
                if [Rtype::NS, Rtype::DS].contains(&record.rtype)
                    && let Some(cut) = origin.node(&record.owner).filter(|&node| node != apex)
                    && let Some(cut) = cut.prefix()
                {
                    let tags = self.vouches_for.entry(cut).or_default();
                    if record.rtype == Rtype::DS {
                        tags.extend(Ds::parse(&record.owner, &record.data).as_ref().map(Ds::tag));
                    }
                }
                Ok(())
            });
            read.map_err(|mistake| Error::Node(file.display().to_string(), mistake.to_string()))?;
        }
        self.layout.hold(apexes.into_iter());
        Ok(())
    }

    fn read_holdings(&mut self, config: ConfigFile) -> Result<(), Error> {
        for child in &config.delegation {
            let tags: BTreeSet<_> = child.public_keys.iter().map(PublicKey::tag).collect();
            for cut in child.prefixes.iter().copied().flat_map(Node::covered_by) {
                self.vouches_for.insert(cut, tags.clone());
            }
        }
        let ConfigFile { addresses, origin, prefixes, delegation, site } = config;
        let holdings = Holdings::new(origin, addresses, &prefixes, delegation);
        let holdings =
            holdings.map_err(|error| Error::Node(self.name.clone(), error.to_string()))?;
        self.layout.hold(holdings.apexes());
        self.layout.sites = site.into_iter().map(|site| (site.name, site.prefixes)).collect();
        Ok(())
    }
}
