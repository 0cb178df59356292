//! A zone's records, as the nodes of a generated folder would serve them.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use dns_wire::{Name, Record, Rtype};
use eid_tree::{Holdings, NoSite, PrefixMap, REFERRAL_TTL};
use foldhash::HashMap;
use lts_server::{Signer, Zone};
use map_resolver::{Config, Mode};
use rayon::prelude::*;
use zonegen::{ROOT_HINTS, TRUST_ANCHOR};

use super::{Cut, Fault, Kind, Replica, Source};
use crate::Error;

pub(super) struct Folder {
    /// A resolver of this tree.
    pub(super) root: Config,
    servers: Vec<Server>,
    by_address: HashMap<IpAddr, usize>,
}

struct Server {
    /// A resolver with the server's name, addresses, origin and port.
    view: Config,
    signer: Option<Signer>,
    zones: Zones,
}

enum Zones {
    Files { read: HashMap<Name, Zone>, copied: Vec<Name> },
    Derived(Box<Holdings>),
}

impl Folder {
    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        let nodes = zonegen::nodes(path).map_err(Error::new)?;
        let servers = nodes.par_iter().filter_map(|(kind, config)| match kind {
            zonegen::Kind::Lts => Some(Server::lts(config)),
            zonegen::Kind::MapServer => Some(Server::map_server(config)),
            _ => None,
        });
        let servers = servers.collect::<Result<Vec<_>, _>>()?;
        let empty =
            || Error(format!("{} holds no server; zonegen writes such a folder", path.display()));
        let mut root = servers.first().ok_or_else(empty)?.view.clone();
        root.root_hints = Some(path.join(ROOT_HINTS));
        root.trust_anchor = Some(path.join(TRUST_ANCHOR)).filter(|file| file.exists());
        let mut by_address = HashMap::default();
        for (index, server) in servers.iter().enumerate() {
            by_address.extend(server.view.addresses.iter().map(|&address| (address, index)));
        }
        Ok(Self { root, servers, by_address })
    }

    /// The instances that any server has a part of.
    pub(super) fn instances(&self) -> Vec<u32> {
        let mut instances = Vec::new();
        for server in &self.servers {
            match &server.zones {
                Zones::Derived(holdings) => {
                    instances.extend(holdings.held().iter().map(|(held, _)| held.instance()));
                }
                Zones::Files { read, .. } => {
                    let nodes = read.keys().filter_map(|apex| self.root.origin.node(apex));
                    instances.extend(nodes.filter_map(|node| Some(node.prefix()?.instance())));
                }
            }
        }
        instances.sort_unstable();
        instances.dedup();
        instances
    }
}

impl Source for Folder {
    fn replica(&self, cut: &Cut, address: IpAddr) -> Result<Replica, Fault> {
        let Some(server) = self.by_address.get(&address).map(|&index| &self.servers[index]) else {
            return Err(match self.servers.iter().find(|server| server.has(&cut.zone)) {
                Some(Server { view: Config { name, addresses, .. }, .. }) => (
                    Kind::GlueMismatch,
                    format!("no node has this address; {name:?} has the zone, at {addresses:?}"),
                ),
                None => (
                    Kind::Unchecked,
                    "no node here has this address; if someone else runs it, use --live".into(),
                ),
            });
        };
        let name = &server.view.name;
        if (&server.view.origin, server.view.dns_port) != (&self.root.origin, self.root.dns_port) {
            let other = &self.root.name;
            let message = format!("{name:?} and {other:?} differ in origin or dns_port");
            return Err((Kind::LameDelegation, message));
        }
        server.replica(&cut.zone, address).ok_or_else(|| match &server.zones {
            Zones::Files { copied, .. } if copied.contains(&cut.zone) => {
                (Kind::Unchecked, format!("{name:?} copies the zone; use --live"))
            }
            _ => (Kind::LameDelegation, format!("{name:?} does not have this zone")),
        })
    }
}

impl Server {
    fn lts(file: &Path) -> Result<Self, Error> {
        let config = lts_server::Config::load(file).map_err(Error::new)?;
        let files = config.zones.as_deref().map(zone_files).transpose()?.unwrap_or_default();
        let read = files.par_iter().map(|file| {
            let zone = Zone::read(file, config.origin.as_name()).map_err(Error::new)?;
            Ok((zone.apex().clone(), zone))
        });
        let read = read.collect::<Result<_, Error>>()?;
        let copied = config.secondaries.into_iter().flat_map(|group| group.zones).collect();
        let mut view = Config::new(config.name, config.addresses, Mode::Iterative);
        (view.origin, view.dns_port) = (config.origin, config.dns_port);
        Ok(Self { view, signer: signer(config.keys)?, zones: Zones::Files { read, copied } })
    }

    fn map_server(file: &Path) -> Result<Self, Error> {
        let config = map_server::Config::load(file).map_err(Error::new)?;
        let mut view = Config::new(config.name, config.addresses.clone(), Mode::Iterative);
        (view.origin, view.dns_port) = (config.origin.clone(), config.dns_port);
        let holdings =
            Holdings::new(config.origin, config.addresses, &config.prefixes, config.delegations);
        let holdings = holdings.map_err(|error| Error(format!("{}: {error}", file.display())))?;
        Ok(Self { view, signer: signer(config.keys)?, zones: Zones::Derived(holdings.into()) })
    }

    fn has(&self, zone: &Name) -> bool {
        match &self.zones {
            Zones::Files { read, .. } => read.contains_key(zone),
            Zones::Derived(holdings) => (holdings.origin().node(zone))
                .is_some_and(|node| holdings.locate(node).is_some_and(|at| at.apex == node)),
        }
    }

    fn replica(&self, zone: &Name, address: IpAddr) -> Option<Replica> {
        let mut records = Vec::new();
        match &self.zones {
            Zones::Files { read, .. } => {
                records.extend(read.get(zone)?.records().map(Record::into_owned));
            }
            Zones::Derived(holdings) => {
                let apex = holdings.origin().node(zone).filter(|_| self.has(zone))?;
                let no_sites = PrefixMap::<NoSite>::default();
                let keep = |record: Record<'_>| records.push(record.into_owned());
                holdings.zone(&no_sites, apex).for_each_record(0, keep);
            }
        }
        // A server whose keys are not those in the file signs the zone afresh when it starts.
        let keys = self.signer.iter().flat_map(Signer::public_keys).map(|key| key.as_bytes());
        let keys: Vec<_> = keys.collect();
        let filed = records.iter().filter(|record| record.rtype == Rtype::DNSKEY);
        let signs_on_demand = !keys.is_empty() && !filed.map(|r| &*r.data).eq(keys.iter().copied());
        if signs_on_demand {
            records.retain(|record| record.rtype != Rtype::DNSKEY);
            let key =
                |key: &[u8]| Record::new(zone.clone(), Rtype::DNSKEY, REFERRAL_TTL, key.to_vec());
            records.extend(keys.into_iter().map(key));
        }
        Some(Replica { signs_on_demand, ..Replica::new(address, zone, records) })
    }
}

fn signer(keys: Option<PathBuf>) -> Result<Option<Signer>, Error> {
    keys.map(|folder| Signer::load(folder, Signer::LIFETIME)).transpose().map_err(Error::new)
}

fn zone_files(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let unreadable = |error| Error(format!("{}: {error}", folder.display()));
    let files = std::fs::read_dir(folder).map_err(unreadable)?.flatten().map(|entry| entry.path());
    let is_zone = |file: &PathBuf| {
        let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        name.ends_with(".zone") && !name.starts_with('.')
    };
    Ok(files.filter(is_zone).collect())
}
