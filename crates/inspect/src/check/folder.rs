//! A zone's records, as the nodes of a generated folder would serve them.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use dns_wire::{Name, Record, Rtype};
use eid_tree::{Etrs, Holdings, Node, Origin, PrefixMap, REFERRAL_TTL};
use foldhash::HashMap;
use lisp_tree_input::Progress;
use lisp_wire::Prefix;
use lts_server::{Signer, Zone};
use map_resolver::Mode;
use rayon::prelude::*;
use serde::Deserialize;
use zonegen::{ROOT_HINTS, TRUST_ANCHOR};

use super::cut::Cut;
use super::findings::{Fault, Finding, Kind, list};
use super::replica::Replica;
use super::source::Source;
use super::walk::Walked;
use crate::error::Error;

/// The subfolder that only a managed tree has.
const MANAGEMENT: &str = "_management";

pub(super) struct Folder {
    path: PathBuf,
    is_managed: bool,
    /// There is at least one. The first gives the origin and the port.
    servers: Vec<Server>,
    by_address: HashMap<IpAddr, usize>,
    /// Whether each site prefix allows more-specifics.
    sites: PrefixMap<bool>,
    /// The name of the ETR config that registers each prefix.
    etrs: HashMap<Prefix, String>,
}

impl Folder {
    pub(super) fn read(path: &Path, progress: &Progress) -> Result<Self, Error> {
        let nodes = zonegen::nodes(path).map_err(Error::new)?;
        progress.begin("configs read", Some(nodes.len() as u64));
        let read = nodes.par_iter().map(|(kind, config)| {
            progress.advance(1);
            match kind {
                zonegen::Kind::Lts => Server::lts(config).map(Member::Server),
                zonegen::Kind::MapServer => Server::map_server(config).map(Member::Server),
                zonegen::Kind::Etr => {
                    lisp_tree_input::read_toml(config).map(Member::Etr).map_err(Error::new)
                }
                zonegen::Kind::Resolver => Ok(Member::Resolver),
            }
        });
        let mut folder = Self {
            path: path.into(),
            is_managed: path.join(MANAGEMENT).is_dir(),
            servers: Vec::new(),
            by_address: HashMap::default(),
            sites: PrefixMap::default(),
            etrs: HashMap::default(),
        };
        for member in read.collect::<Result<Vec<_>, _>>()? {
            folder.add(member);
        }
        if folder.servers.is_empty() {
            let path = path.display();
            return Err(Error::new(format!(
                "{path} holds no server; zonegen writes such a folder"
            )));
        }
        Ok(folder)
    }

    fn add(&mut self, member: Member) {
        match member {
            Member::Server(mut server) => {
                let index = self.servers.len();
                self.by_address.extend(server.addresses.iter().map(|&address| (address, index)));
                for (prefix, more_specifics) in std::mem::take(&mut server.site_prefixes) {
                    self.sites.insert(prefix, more_specifics);
                }
                self.servers.push(*server);
            }
            Member::Etr(EtrConfig { name, register }) => {
                let prefixes = register.into_iter().flat_map(|table| table.prefixes);
                self.etrs.extend(prefixes.map(|prefix| (prefix, name.clone())));
            }
            Member::Resolver => {}
        }
    }

    pub(super) fn origin(&self) -> &Origin {
        &self.servers[0].origin
    }

    pub(super) fn is_managed(&self) -> bool {
        self.is_managed
    }

    /// A resolver that starts where the files do. Those of a managed tree are unsigned.
    pub(super) fn resolver_of_files(&self) -> map_resolver::Config {
        self.resolver(Some(self.path.join(TRUST_ANCHOR)).filter(|_| !self.is_managed))
    }

    /// A resolver that starts where the tree's own resolvers do.
    pub(super) fn resolver_of_running_tree(&self) -> map_resolver::Config {
        let folder = if self.is_managed { self.path.join(MANAGEMENT) } else { self.path.clone() };
        self.resolver(Some(folder.join(TRUST_ANCHOR)))
    }

    fn resolver(&self, trust_anchor: Option<PathBuf>) -> map_resolver::Config {
        let mut config = map_resolver::Config::new("check", Vec::new(), Mode::Iterative);
        config.origin = self.servers[0].origin.clone();
        config.dns_port = self.servers[0].dns_port;
        config.root_hints = Some(self.path.join(ROOT_HINTS));
        config.trust_anchor = trust_anchor.filter(|file| file.exists());
        config
    }

    pub(super) fn zone_count(&self) -> u64 {
        self.servers.iter().map(|server| server.apexes.len() as u64).sum()
    }

    /// The instances that any server has a part of.
    pub(super) fn instances(&self) -> Vec<u32> {
        let mut instances = Vec::new();
        for server in &self.servers {
            let apexes = server.apexes.iter().filter_map(|apex| apex.prefix());
            instances.extend(apexes.map(Prefix::instance));
            if let Zones::Derived { holdings, .. } = &server.zones {
                instances.extend(holdings.held().iter().map(|(held, _)| held.instance()));
            }
        }
        instances.sort_unstable();
        instances.dedup();
        instances
    }

    /// Whether `prefix` lies in a site that may register any prefix inside its own.
    pub(super) fn allows_more_specifics(&self, prefix: Prefix) -> bool {
        self.sites.longest_match(prefix).is_some_and(|(_, &allowed)| allowed)
    }

    /// The name of the ETRs in this folder that register `prefix`.
    pub(super) fn etr_of(&self, prefix: Prefix) -> Option<&str> {
        self.etrs.get(&prefix).map(String::as_str)
    }

    /// The name of the server at `address`, and what its files hold of `zone`. There is no
    /// answer for a server that is not here, or that copies the zone from elsewhere.
    pub(super) fn expected(&self, zone: &Name, address: IpAddr) -> Option<(&str, Option<Replica>)> {
        let server = self.server_at(address).filter(|server| !server.copies(zone))?;
        Some((&server.name, server.replica(zone, address)))
    }

    /// The zones that a server has, and that no look-up reaches there.
    pub(super) fn undelegated(&self, walked: &Walked) -> Vec<Finding> {
        let mut findings = Vec::new();
        for server in &self.servers {
            for &apex in &server.apexes {
                let zone = server.origin.name(apex);
                let parent_does = match walked.nearest(&zone) {
                    Some((visit, false)) if visit.is_complete => "does not delegate it".to_owned(),
                    Some((visit, true)) if self.is_bypassed(server, &visit.servers) => {
                        format!("delegates it to {}", list(&visit.servers))
                    }
                    _ => continue,
                };
                let message = format!(
                    "{:?} holds {apex}, but its parent {parent_does}, so no look-up gets there; \
                     put the prefix in the plan, run zonegen and reload the parent",
                    server.name
                );
                let fault = Fault::new(Kind::Undelegated, message);
                findings.push(fault.at(&zone, server.addresses.first().copied()));
            }
        }
        findings
    }

    /// The site prefixes whose holes do not fit one Map-Reply.
    pub(super) fn crowded_sites(&self) -> Vec<Finding> {
        let sites: Vec<_> = self.sites.iter().map(|(prefix, _)| prefix).collect();
        let held = self
            .servers
            .iter()
            .filter_map(Server::holdings)
            .flat_map(|holdings| holdings.held().iter());
        let mut findings = Vec::new();
        for crowded in zonegen::crowded_prefixes(&sites, held.map(|(prefix, _)| prefix)) {
            for server in self.servers.iter().filter(|server| server.lists_all_holes) {
                if let Some(zone) = server.zone_of_site(crowded.prefix) {
                    let fault = Fault::new(Kind::TooManyHoles, crowded.to_string());
                    findings.push(fault.at(&zone, server.addresses.first().copied()));
                }
            }
        }
        findings
    }

    /// Whether a cut leads to another server of this folder, and not to the Map-Server `server`.
    /// An LTS may hold a spare copy of a zone, but a Map-Server's registrations would go unseen.
    fn is_bypassed(&self, server: &Server, cut_leads_to: &[IpAddr]) -> bool {
        let is_other = |&address: &IpAddr| {
            self.server_at(address).is_some() && !server.addresses.contains(&address)
        };
        matches!(server.zones, Zones::Derived { .. })
            && !cut_leads_to.is_empty()
            && cut_leads_to.iter().all(is_other)
    }

    fn server_at(&self, address: IpAddr) -> Option<&Server> {
        self.by_address.get(&address).map(|&index| &self.servers[index])
    }

    fn unknown_address(&self, zone: &Name) -> Fault {
        match self.servers.iter().find(|server| server.has(zone)) {
            Some(Server { name, addresses, .. }) => Fault::new(
                Kind::GlueMismatch,
                format!("no node has this address; {name:?} has the zone, at {addresses:?}"),
            ),
            None => Fault::new(
                Kind::Unchecked,
                "no node here has this address; if someone else runs it, use --live",
            ),
        }
    }
}

impl Source for Folder {
    fn replica(&self, cut: &Cut, address: IpAddr) -> Result<Replica, Fault> {
        let server = self.server_at(address).ok_or_else(|| self.unknown_address(&cut.zone))?;
        let name = &server.name;
        let first = &self.servers[0];
        if server.origin != first.origin || server.dns_port != first.dns_port {
            let message = format!("{name:?} and {:?} differ in origin or dns_port", first.name);
            return Err(Fault::new(Kind::LameDelegation, message));
        }
        server.replica(&cut.zone, address).ok_or_else(|| {
            if server.copies(&cut.zone) {
                Fault::new(Kind::Unchecked, format!("{name:?} copies the zone; use --live"))
            } else {
                Fault::new(Kind::LameDelegation, format!("{name:?} does not have this zone"))
            }
        })
    }
}

/// One node of the folder.
enum Member {
    Server(Box<Server>),
    Etr(EtrConfig),
    Resolver,
}

/// The part of an ETR's config that says what it registers.
#[derive(Deserialize)]
struct EtrConfig {
    name: String,
    #[serde(default)]
    register: Vec<RegisterTable>,
}

#[derive(Deserialize)]
struct RegisterTable {
    prefixes: Vec<Prefix>,
}

struct Server {
    name: String,
    addresses: Vec<IpAddr>,
    origin: Origin,
    dns_port: u16,
    signer: Option<Signer>,
    apexes: Vec<Node>,
    zones: Zones,
    /// Each prefix of its sites, and whether it allows more-specifics.
    site_prefixes: Vec<(Prefix, bool)>,
    /// It is a Map-Server whose config has no `exceptions`.
    lists_all_holes: bool,
}

enum Zones {
    /// An LTS's: those in its files, and the names of those that it copies as a secondary.
    Files { read: HashMap<Name, Zone>, copied: Vec<Name> },
    /// A Map-Server's, as they are before any site has registered.
    Derived { holdings: Box<Holdings>, sites: PrefixMap<Etrs> },
}

impl Server {
    fn lts(file: &Path) -> Result<Box<Self>, Error> {
        let config = lts_server::Config::load(file).map_err(Error::new)?;
        let files = config.zones.as_deref().map(zone_files).transpose()?.unwrap_or_default();
        let read = files.par_iter().map(|file| {
            let zone = Zone::read(file, config.origin.as_name()).map_err(Error::new)?;
            Ok((zone.apex().clone(), zone))
        });
        let read: HashMap<_, _> = read.collect::<Result<_, Error>>()?;
        let mut apexes: Vec<_> = read.keys().filter_map(|apex| config.origin.node(apex)).collect();
        apexes.sort_unstable();
        let copied = config.secondaries.into_iter().flat_map(|group| group.zones).collect();
        // A stock replica copies these same zones.
        let home = file.parent().unwrap_or(file);
        let stock = zonegen::stock_replicas(home).map_err(Error::new)?;
        Ok(Box::new(Self {
            name: config.name,
            addresses: [config.addresses, stock].concat(),
            origin: config.origin,
            dns_port: config.dns_port,
            signer: signer(config.keys)?,
            apexes,
            zones: Zones::Files { read, copied },
            site_prefixes: Vec::new(),
            lists_all_holes: false,
        }))
    }

    fn map_server(file: &Path) -> Result<Box<Self>, Error> {
        let config = map_server::Config::load(file).map_err(Error::new)?;
        let holdings = Holdings::new(
            config.origin.clone(),
            config.addresses.clone(),
            &config.prefixes,
            config.delegations,
        );
        let holdings =
            holdings.map_err(|error| Error::new(format!("{}: {error}", file.display())))?;
        let mut site_prefixes = Vec::new();
        for site in &config.sites {
            site_prefixes.extend(site.prefixes.iter().map(|&prefix| (prefix, site.more_specifics)));
        }
        let sites = site_prefixes.iter().map(|&(prefix, _)| (prefix, Etrs::new())).collect();
        Ok(Box::new(Self {
            name: config.name,
            addresses: config.addresses,
            origin: config.origin,
            dns_port: config.dns_port,
            signer: signer(config.keys)?,
            apexes: holdings.apexes().collect(),
            zones: Zones::Derived { holdings: holdings.into(), sites },
            site_prefixes,
            lists_all_holes: config.exceptions == 0 && !config.narrow,
        }))
    }

    fn holdings(&self) -> Option<&Holdings> {
        match &self.zones {
            Zones::Derived { holdings, .. } => Some(holdings),
            Zones::Files { .. } => None,
        }
    }

    /// The first zone that answers for `site`, if that is one of this server's site prefixes.
    fn zone_of_site(&self, site: Prefix) -> Option<Name> {
        let Zones::Derived { holdings, sites } = &self.zones else { return None };
        sites.get(site)?;
        let mut locations =
            Node::covered_by(site).filter_map(|node| holdings.locate(Node::Prefix(node)));
        locations.next().map(|location| self.origin.name(location.apex))
    }

    fn has(&self, zone: &Name) -> bool {
        match &self.zones {
            Zones::Files { read, .. } => read.contains_key(zone),
            Zones::Derived { holdings, .. } => (self.origin.node(zone))
                .is_some_and(|node| holdings.locate(node).is_some_and(|at| at.apex == node)),
        }
    }

    fn copies(&self, zone: &Name) -> bool {
        matches!(&self.zones, Zones::Files { copied, .. } if copied.contains(zone))
    }

    fn replica(&self, zone: &Name, address: IpAddr) -> Option<Replica> {
        let mut records = Vec::new();
        match &self.zones {
            Zones::Files { read, .. } => {
                records.extend(read.get(zone)?.records().map(Record::into_owned));
            }
            Zones::Derived { holdings, sites } => {
                let apex = self.origin.node(zone).filter(|_| self.has(zone))?;
                let keep = |record: Record<'_>| records.push(record.into_owned());
                holdings.zone(sites, apex).for_each_record(0, keep);
            }
        }
        let keys = self.signer.iter().flat_map(Signer::public_keys).map(|key| key.as_bytes());
        let keys: Vec<_> = keys.collect();
        let filed = records.iter().filter(|record| record.rtype == Rtype::DNSKEY);
        if keys.is_empty() || filed.map(|record| &*record.data).eq(keys.iter().copied()) {
            return Some(Replica::new(address, zone, records));
        }
        // A server whose keys are not those in the file signs the zone afresh when it starts.
        records.retain(|record| record.rtype != Rtype::DNSKEY);
        for key in keys {
            records.push(Record::new(zone.clone(), Rtype::DNSKEY, REFERRAL_TTL, key.to_vec()));
        }
        Some(Replica::new(address, zone, records).yet_to_be_signed())
    }
}

fn signer(keys: Option<PathBuf>) -> Result<Option<Signer>, Error> {
    keys.map(|folder| Signer::load(folder, Signer::LIFETIME)).transpose().map_err(Error::new)
}

fn zone_files(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let unreadable = |error| Error::new(format!("{}: {error}", folder.display()));
    let files = std::fs::read_dir(folder).map_err(unreadable)?.flatten().map(|entry| entry.path());
    let is_zone = |file: &PathBuf| {
        let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        name.ends_with(".zone") && !name.starts_with('.')
    };
    Ok(files.filter(is_zone).collect())
}
