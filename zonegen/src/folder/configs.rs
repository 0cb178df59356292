//! Each node's config file.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use dns_wire::Name;
use ipnet::IpNet;
use lisp_tree_daemon::Nat;
use lisp_tree_etr::Register;
use lisp_wire::Prefix;
use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::Table;

use super::secrets::Secrets;
use super::signing::PublicKeys;
use super::stock::Secondary;
use crate::error::Error;
use crate::files::{self, Access, CONFIG, KEYS, ROOT_HINTS, TRUST_ANCHOR, ZONES};
use crate::kind::Kind;
use crate::members::{Resolver, Server, Site};
use crate::settings;
use crate::tree::Tree;

/// The tables of an LTS's or a resolver's config that may hold a secret.
const WITH_SECRETS: [&str; 3] = ["transfer", "secondary", "itr"];

/// A node's config, ready to be written.
pub(super) struct ConfigFile {
    /// Its place, from the top of the folder.
    pub(super) path: PathBuf,
    pub(super) text: String,
    pub(super) access: Access,
}

/// The configs of one LTS.
pub(super) struct LtsFiles {
    pub(super) config: ConfigFile,
    /// Those of its replicas that run a stock DNS server.
    pub(super) stock: Vec<ConfigFile>,
    /// The lifetime that its settings give to the signatures in its zones.
    pub(super) signature_seconds: Option<u32>,
}

/// Makes the configs of one tree.
pub(super) struct Configs<'a> {
    tree: &'a Tree,
    keys: &'a PublicKeys<'a>,
    /// The folder of the last run.
    out: &'a Path,
}

impl<'a> Configs<'a> {
    pub(super) fn new(tree: &'a Tree, keys: &'a PublicKeys<'a>, out: &'a Path) -> Self {
        Self { tree, keys, out }
    }

    pub(super) fn lts(&self, index: usize) -> Result<LtsFiles, Error> {
        let server = &self.tree.servers[index];
        let mut config = lts_server::Config::new(&server.name, server.own_addresses());
        config.nat = own_nat(server);
        config.origin = self.tree.origin.clone();
        config.dns_port = self.tree.dns_port;
        config.zones = Some(ZONES.into());
        config.keys = self.keys_folder();
        config.ddt = self.tree.ddt;
        config.parents = self.parents(index);
        let children = self.tree.delegations(index).map(|(_, child)| child);
        config.map_servers =
            children.filter(|child| child.map_server).flat_map(|child| child.addresses).collect();
        config.allow_recursion = self.recursion_clients(index);
        config.rate_limit.exempt = exemptions(self.tree.clients(index));
        let mut config = complete(&server.name, config, &server.config)?;
        let stock = self.add_stock_replicas(index, &mut config)?;
        let signature_seconds = config.signature_seconds;
        Ok(LtsFiles { config: file(&server.name, Kind::Lts, &config)?, stock, signature_seconds })
    }

    /// Makes an LTS the primary of its stock replicas, and returns their configs.
    fn add_stock_replicas(
        &self,
        index: usize,
        config: &mut lts_server::Config,
    ) -> Result<Vec<ConfigFile>, Error> {
        let server = &self.tree.servers[index];
        if server.stock.is_empty() {
            return Ok(Vec::new());
        }
        let key_name = private_name("transfer", &server.name);
        let secret = Secrets::of(&self.out.join(&server.name)).transfer_key(&key_name.to_string());
        let key = Table::from_iter([
            ("name".into(), key_name.to_string().into()),
            ("secret".into(), secret.clone().into()),
        ]);
        let key = key.try_into().map_err(|_| {
            Error::Node(
                server.name.clone(),
                "the secret of its transfer key is damaged; delete its config".into(),
            )
        })?;
        // The first key signs NOTIFY messages.
        config.transfer.keys.insert(0, key);
        let port = self.tree.dns_port;
        config
            .transfer
            .notify
            .extend(server.stock.keys().map(|&address| SocketAddr::new(address, port)));
        if !config.transfer.allow.is_empty() {
            config.transfer.allow.extend(server.stock.keys().copied().map(IpNet::from));
        }
        let catalog = config.catalog.get_or_insert_with(|| private_name("catalog", &server.name));

        let holdings = self.tree.holdings(index);
        let zones: Vec<_> = holdings.apexes().map(|apex| self.tree.origin.name(apex)).collect();
        let mut stock = Vec::new();
        for (&address, &software) in &server.stock {
            let mut primaries = server.own_addresses();
            primaries.retain(|primary| primary.is_ipv4() == address.is_ipv4());
            let listen = server.nat.get(&address).copied().unwrap_or(address);
            let secondary = Secondary {
                listen,
                port,
                primaries,
                catalog,
                zones: &zones,
                key_name: &key_name,
                secret: &secret,
            };
            let about = format!("{software} as a replica of {}", server.name);
            stock.push(ConfigFile {
                path: files::stock_file(&server.name, address),
                text: files::generated("#", &about, &secondary.config(software)),
                access: Access::Private,
            });
        }
        Ok(stock)
    }

    pub(super) fn map_server(
        &self,
        index: usize,
        sites: Vec<(&Site, Vec<Prefix>)>,
    ) -> Result<ConfigFile, Error> {
        let server = &self.tree.servers[index];
        let addresses = server.addresses.clone();
        let mut config = map_server::Config::new(&server.name, addresses, server.prefixes.clone());
        config.origin = self.tree.origin.clone();
        config.dns_port = self.tree.dns_port;
        config.keys = self.keys_folder();
        config.delegations = self.keys.delegations(index);
        if !config.delegations.is_empty() {
            config.allow_recursion = self.recursion_clients(index);
        }
        config.rate_limit.exempt = exemptions(self.tree.clients(index));
        config.proxy_etrs.clone_from(&self.tree.proxy_etrs);
        config.ddt = self.tree.ddt;
        config.subscribers.clone_from(&self.tree.subscribers);
        config.exceptions = server.exceptions;
        config.narrow = server.narrow;
        config.nat = own_nat(server);
        config.parents = self.parents(index);
        config.rtrs.clone_from(&self.tree.rtrs);
        config.rtr_key.clone_from(&self.tree.rtr_key);
        if server.addresses.len() > 1 {
            config.replica_key = Some(Secrets::of(&self.out.join(&server.name)).replica_key());
        }
        config.announce = self.tree.resolvers.iter().any(|resolver| resolver.shortcut);
        if sites.iter().flat_map(|(_, prefixes)| prefixes).any(is_multicast) {
            let resolvers = self.tree.resolvers.iter();
            config.resolvers = resolvers.flat_map(|resolver| resolver.addresses.clone()).collect();
        }
        config.sites = sites.into_iter().map(|(site, held)| site_entry(site, held)).collect();
        file(&server.name, Kind::MapServer, &complete(&server.name, config, &server.config)?)
    }

    pub(super) fn resolver(&self, resolver: &Resolver) -> Result<ConfigFile, Error> {
        let Resolver { name, addresses, mode, .. } = resolver;
        let mut config = map_resolver::Config::new(name, addresses.clone(), *mode);
        config.origin = self.tree.origin.clone();
        config.dns_port = self.tree.dns_port;
        config.exceptions = resolver.exceptions;
        config.narrow = resolver.narrow;
        config.rtrs.clone_from(&self.tree.rtrs);
        config.nat = Nat::from_iter(resolver.nat.clone());
        config.shortcut = resolver.shortcut;
        config.proxy_etrs.clone_from(&self.tree.proxy_etrs);
        config.rate_limit.exempt = exemptions(self.multicast_map_servers());
        let roots = Path::new("..");
        let validating = !self.keys.trust_anchor().is_empty();
        config.root_hints = Some(roots.join(ROOT_HINTS));
        config.trust_anchor = validating.then(|| roots.join(TRUST_ANCHOR));
        file(name, Kind::Resolver, &complete(name, config, &resolver.config)?)
    }

    pub(super) fn etr(&self, site: &Site) -> Result<ConfigFile, Error> {
        file(&site.name, Kind::Etr, &complete(&site.name, etr(self.tree, site), &site.config)?)
    }

    fn keys_folder(&self) -> Option<PathBuf> {
        self.keys.is_signed().then(|| KEYS.into())
    }

    /// Whom a signing server asks whether its keys fit their DS records.
    fn parents(&self, server: usize) -> Vec<IpAddr> {
        if self.keys.is_signed() { self.tree.parent_addresses(server) } else { Vec::new() }
    }

    fn recursion_clients(&self, server: usize) -> Vec<IpNet> {
        self.tree.recursion_clients(server).into_iter().map(IpNet::from).collect()
    }

    /// The Map-Servers that ask the resolvers where multicast sources are.
    fn multicast_map_servers(&self) -> Vec<IpAddr> {
        let prefixes = self.tree.sites.iter().flat_map(|site| &site.prefixes);
        let groups = prefixes.filter(|prefix| is_multicast(prefix));
        let servers = groups.map(|&group| &self.tree.servers[self.tree.hierarchy.holder(group)]);
        servers.flat_map(|server| server.addresses.clone()).collect()
    }
}

fn file(name: &str, kind: Kind, config: &impl Serialize) -> Result<ConfigFile, Error> {
    let body =
        toml::to_string(config).map_err(|error| Error::Node(name.into(), error.to_string()))?;
    let has_secrets = matches!(kind, Kind::MapServer | Kind::Etr)
        || WITH_SECRETS.iter().any(|table| body.contains(&format!("[{table}")));
    let command = format!("lisp-tree {} --config {name}/{CONFIG}", kind.command());
    let body = format!(
        "# The next run overwrites any change: edit the plan.\n# Run with: {command}\n\n{body}\n"
    );
    Ok(ConfigFile {
        path: Path::new(name).join(CONFIG),
        text: files::generated("#", &format!("the config of {name}"), &body),
        access: if has_secrets { Access::Private } else { Access::Public },
    })
}

/// The config of each site that has ETRs.
pub(crate) fn etr_configs(tree: &Tree) -> Result<Vec<lisp_tree_etr::Config>, Error> {
    let sites = tree.sites.iter().filter(|site| !site.etrs.is_empty());
    sites.map(|site| complete(&site.name, etr(tree, site), &site.config)).collect()
}

fn etr(tree: &Tree, site: &Site) -> lisp_tree_etr::Config {
    let mut config = lisp_tree_etr::Config::new(&site.name, site.etrs.clone(), site.key.clone());
    config.algorithm = site.algorithm;
    config.proxy_reply = site.proxy_reply;
    config.lisp_sec = site.lisp_sec;
    for (server, prefixes) in tree.prefixes_by_server(site) {
        config.register.push(Register::new(tree.servers[server].addresses.clone(), prefixes));
    }
    config
}

/// What a Map-Server that holds `prefixes` of `site` is told about it.
fn site_entry(site: &Site, prefixes: Vec<Prefix>) -> map_server::Site {
    let mut entry = map_server::Site::new(&site.name, prefixes, site.key.clone());
    entry.other_keys.clone_from(&site.other_keys);
    entry.more_specifics = site.more_specifics;
    entry.signed_locators = site.signed_locators;
    entry.replay_protection = site.replay_protection;
    entry.max_registrations = site.max_registrations;
    entry
}

fn complete<C>(name: &str, config: C, settings: &Table) -> Result<C, Error>
where
    C: Serialize + DeserializeOwned,
{
    settings::apply(config, settings).map_err(|error| Error::Node(name.into(), error.to_string()))
}

/// The fewest networks that hold exactly `clients`. Loopback is never limited, and is left out.
fn exemptions(clients: Vec<IpAddr>) -> Vec<IpNet> {
    let limited = clients.into_iter().filter(|client| !client.is_loopback());
    IpNet::aggregate(&limited.map(IpNet::from).collect())
}

/// The NAT of the replicas that run lisp-tree.
fn own_nat(server: &Server) -> Nat {
    server.nat.clone().into_iter().filter(|(named, _)| !server.stock.contains_key(named)).collect()
}

/// A name for something of `server` that is no part of any tree (RFC 6761 section 6.4).
fn private_name(purpose: &str, server: &str) -> Name {
    const MAX_LABEL: usize = 63;
    let label: String =
        server.to_ascii_lowercase().replace('.', "-").chars().take(MAX_LABEL).collect();
    format!("{purpose}.{label}.invalid.").parse().expect("a node's name has only plain characters")
}

fn is_multicast(prefix: &Prefix) -> bool {
    prefix.address().is_multicast()
}
