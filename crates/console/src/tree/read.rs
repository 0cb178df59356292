//! Reading the configs of a generated folder. Only the keys that the console shows are taken, so
//! no secret gets past this file.

use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use eid_tree::{Delegation, Holdings, Origin};
use lisp_tree_daemon::admin::{AdminConfig, Role};
use lisp_tree_input::defaults::number;
use lisp_tree_input::read_toml;
use lisp_wire::Prefix;
use map_resolver::Mode;
use serde::Deserialize;
use zonegen::Kind;

use super::node::{Apex, Node, Routers};
use crate::error::Error;

/// The configs of a folder, each with the time of its last change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Stamps(Vec<Stamp>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stamp {
    file: PathBuf,
    modified: Option<SystemTime>,
    /// An LTS can gain or lose a zone without a change to its config.
    zones_modified: Option<SystemTime>,
}

impl Stamps {
    /// Lists `folder`. `zonegen::nodes` is not used, since it may finish a run that was killed.
    pub(crate) fn take(folder: &Path) -> Result<Self, Error> {
        let homes = entries(folder).map_err(|error| Error::Folder { folder: folder.into(), error });
        let modified = |path: &Path| fs::metadata(path).and_then(|found| found.modified()).ok();
        let mut stamps = Vec::new();
        for home in homes? {
            let file = home.join("config.toml");
            if file.is_file() {
                let zones_modified = modified(&home.join("zones"));
                stamps.push(Stamp { modified: modified(&file), file, zones_modified });
            }
        }
        stamps.sort_unstable();
        Ok(Self(stamps))
    }

    pub(super) fn files(&self) -> &[Stamp] {
        &self.0
    }
}

impl Stamp {
    pub(super) fn file(&self) -> &Path {
        &self.file
    }
}

pub(super) enum Member {
    Node(Box<Node>),
    Routers(Routers),
}

/// The keys that matter here, of any kind of config.
#[derive(Deserialize)]
struct ConfigFile {
    name: String,
    addresses: Vec<IpAddr>,
    #[serde(default)]
    admin: AdminConfig,
    #[serde(default)]
    origin: Origin,
    #[serde(default = "number::<_, 53>")]
    dns_port: u16,
    #[serde(default)]
    mode: Mode,
    keys: Option<PathBuf>,
    trust_anchor: Option<PathBuf>,
    zones: Option<PathBuf>,
    #[serde(default)]
    secondary: Vec<SecondaryTable>,
    #[serde(default)]
    prefixes: Vec<Prefix>,
    #[serde(default)]
    delegation: Vec<Delegation>,
    #[serde(default)]
    site: Vec<SiteTable>,
    #[serde(default)]
    backups: Vec<IpAddr>,
    #[serde(default)]
    register: Vec<RegisterTable>,
}

#[derive(Deserialize)]
struct SecondaryTable {
    #[serde(default)]
    zones: Vec<String>,
}

#[derive(Deserialize)]
struct SiteTable {
    name: String,
}

#[derive(Deserialize)]
struct RegisterTable {
    map_servers: Vec<IpAddr>,
}

pub(super) fn read_member(file: &Path) -> Result<Member, Error> {
    let config: ConfigFile = read_toml(file)?;
    let home = file.parent().unwrap_or(file);
    let Some(role) = Kind::read(file)?.admin_role() else {
        return Ok(Member::Routers(config.into_routers()));
    };
    let apexes = match role {
        Role::LtsServer => config.apexes_of_zone_files(home),
        Role::MapServer => config.apexes_of_prefixes(),
        _ => Ok(Vec::new()),
    };
    let mut apexes = apexes.map_err(|reason| Error::Config { file: file.into(), reason })?;
    apexes.sort_unstable();
    Ok(Member::Node(Box::new(Node {
        name: config.name,
        role,
        config_file: file.into(),
        addresses: config.addresses,
        stock_replicas: zonegen::stock_replicas(home)?,
        admin: config.admin,
        origin: config.origin,
        dns_port: config.dns_port,
        has_keys: config.keys.is_some() || config.trust_anchor.is_some(),
        mode: config.mode,
        apexes,
        sites: config.site.into_iter().map(|site| site.name).collect(),
    })))
}

impl ConfigFile {
    fn into_routers(self) -> Routers {
        Routers {
            name: self.name,
            addresses: [self.addresses, self.backups].concat(),
            map_servers: self.register.into_iter().flat_map(|table| table.map_servers).collect(),
        }
    }

    /// zonegen names each file after its zone, which spares reading thousands of them.
    fn apexes_of_zone_files(&self, home: &Path) -> Result<Vec<Apex>, String> {
        let files = match &self.zones {
            Some(zones) => entries(&home.join(zones)).map_err(|error| format!("zones: {error}"))?,
            None => Vec::new(),
        };
        let filed =
            files.iter().filter_map(|file| file.file_name()?.to_str()?.strip_suffix("zone"));
        let copied = self.secondary.iter().flat_map(|table| &table.zones).map(String::as_str);
        let apex = |name: &str| self.origin.node(&name.parse().ok()?);
        Ok(filed.chain(copied).filter_map(apex).collect())
    }

    fn apexes_of_prefixes(&self) -> Result<Vec<Apex>, String> {
        let holdings = Holdings::new(
            self.origin.clone(),
            self.addresses.clone(),
            &self.prefixes,
            self.delegation.clone(),
        );
        Ok(holdings.map_err(|error| error.to_string())?.apexes().collect())
    }
}

fn entries(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect()
}
