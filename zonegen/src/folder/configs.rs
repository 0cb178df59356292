//! Each node's config file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use lisp_tree_etr::Register;
use lisp_wire::Prefix;
use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::Table;

use super::staging::{self, Access, MARK};
use super::{CONFIG, Error, KEYS, Writer, ZONES};
use crate::plan::{Everywhere, settings};
use crate::{Plan, ROOT_HINTS, Resolver, Site, TRUST_ANCHOR};

/// Which command a config is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// `lts-server`.
    Lts,
    /// `map-server`.
    MapServer,
    /// `map-resolver`.
    Resolver,
    /// `etr`.
    Etr,
}

impl Kind {
    /// Reads which kind the config file at `path` is.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let kind = Self::of(&lisp_tree_input::read_text(path, lisp_tree_input::TOML_LIMIT)?);
        let unknown = "it has none of zones, prefixes, root_hints and [[register]]";
        kind.ok_or_else(|| Error::Node(path.display().to_string(), unknown.into()))
    }

    /// The subcommand that runs such a node.
    pub fn command(self) -> &'static str {
        match self {
            Self::Lts => "lts-server",
            Self::MapServer => "map-server",
            Self::Resolver => "map-resolver",
            Self::Etr => "etr",
        }
    }

    /// Tells by the keys that only one kind has, so that a config may be edited or made by hand.
    fn of(text: &str) -> Option<Self> {
        let starts = text.lines().filter_map(|line| line.split(['=', '#']).next());
        let words: Vec<_> = starts.map(str::trim).collect();
        let has = |keys: &[&str]| keys.iter().any(|key| words.contains(key));
        [
            (Self::Etr, has(&["[[register]]", "register"])),
            (Self::Resolver, has(&["root_hints", "upstreams", "[[ddt]]"])),
            (Self::Lts, has(&["zones"])),
            (Self::MapServer, has(&["prefixes"])),
        ]
        .into_iter()
        .find_map(|(kind, fits)| fits.then_some(kind))
    }
}

/// The config file of each node in a generated folder.
pub fn nodes(folder: impl AsRef<Path>) -> Result<Vec<(Kind, PathBuf)>, Error> {
    staging::finish(folder.as_ref())?;
    let configs = staging::entries(folder.as_ref())?.into_iter().map(|node| node.join(CONFIG));
    let classify = |path: PathBuf| Ok((Kind::read(&path)?, path));
    configs.filter(|path| path.is_file()).map(classify).collect()
}

impl Plan {
    /// For each server, its sites with the prefixes that it holds of them.
    pub(super) fn sites_by_server(&self) -> Vec<Vec<(&Site, Vec<Prefix>)>> {
        let mut servers = vec![Vec::new(); self.servers().len()];
        for site in self.sites() {
            for (server, prefixes) in self.by_holder(&site.prefixes) {
                servers[server].push((site, prefixes));
            }
        }
        servers
    }

    /// The config of each site that has ETRs, as [`write`](Self::write) would write it.
    pub fn etr_configs(&self) -> Result<Vec<lisp_tree_etr::Config>, Error> {
        let complete = |site: &Site| {
            let failed = |reason| Error::Node(site.name.clone(), reason);
            settings::apply(self.etr(site), &site.config).map_err(failed)
        };
        self.sites().iter().filter(|site| !site.etrs.is_empty()).map(complete).collect()
    }

    fn etr(&self, site: &Site) -> lisp_tree_etr::Config {
        let mut config =
            lisp_tree_etr::Config::new(&site.name, site.etrs.clone(), site.key.clone());
        (config.algorithm, config.proxy_reply) = (site.algorithm, site.proxy_reply);
        for (server, prefixes) in self.by_holder(&site.prefixes) {
            config.register.push(Register::new(self.servers()[server].addresses.clone(), prefixes));
        }
        config
    }

    fn by_holder(&self, prefixes: &[Prefix]) -> BTreeMap<usize, Vec<Prefix>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        prefixes
            .iter()
            .for_each(|&prefix| groups.entry(self.holder(prefix)).or_default().push(prefix));
        groups
    }
}

impl Writer<'_> {
    pub(super) fn lts(&self, index: usize) -> Result<lts_server::Config, Error> {
        let server = &self.plan.servers()[index];
        let mut config = lts_server::Config::new(&server.name, server.addresses.clone());
        (config.origin, config.dns_port) = (self.plan.origin().clone(), self.plan.dns_port());
        (config.zones, config.ddt) = (Some(ZONES.into()), self.plan.everywhere.ddt);
        config.keys = self.signed.then(|| KEYS.into());
        config.allow_recursion.extend(self.recursion_clients(index));
        self.config(&server.name, Kind::Lts, config, &server.config)
    }

    pub(super) fn map_server(
        &self,
        index: usize,
        sites: Vec<(&Site, Vec<Prefix>)>,
    ) -> Result<(), Error> {
        let server = &self.plan.servers()[index];
        let (addresses, prefixes) = (server.addresses.clone(), server.prefixes.clone());
        let mut config = map_server::Config::new(&server.name, addresses, prefixes);
        (config.origin, config.dns_port) = (self.plan.origin().clone(), self.plan.dns_port());
        config.keys = self.signed.then(|| KEYS.into());
        config.delegations = self.delegations(index);
        if !config.delegations.is_empty() {
            config.allow_recursion.extend(self.recursion_clients(index));
        }
        let Everywhere { proxy_etrs, ddt, subscribers } = self.plan.everywhere.clone();
        (config.proxy_etrs, config.ddt, config.subscribers) = (proxy_etrs, ddt, subscribers);
        config.exceptions = server.exceptions;
        let resolvers = self.plan.resolvers().iter();
        config.announce = resolvers.clone().any(|resolver| resolver.shortcut);
        if sites.iter().flat_map(|(_, prefixes)| prefixes).any(|it| it.address().is_multicast()) {
            config.resolvers = resolvers.flat_map(|resolver| resolver.addresses.clone()).collect();
        }
        for (site, prefixes) in sites {
            let mut entry = map_server::Site::new(&site.name, prefixes, site.key.clone());
            entry.other_keys.clone_from(&site.other_keys);
            entry.more_specifics = site.more_specifics;
            entry.replay_protection = site.replay_protection;
            entry.max_registrations = site.max_registrations;
            config.sites.push(entry);
        }
        self.config(&server.name, Kind::MapServer, config, &server.config).map(drop)
    }

    fn recursion_clients(&self, server: usize) -> impl Iterator<Item = ipnet::IpNet> {
        self.plan.recursion_clients(server).into_iter().map(Into::into)
    }

    pub(super) fn resolver(&self, resolver: &Resolver, validating: bool) -> Result<(), Error> {
        let Resolver { name, addresses, mode, .. } = resolver;
        let mut config = map_resolver::Config::new(name, addresses.clone(), *mode);
        (config.origin, config.dns_port) = (self.plan.origin().clone(), self.plan.dns_port());
        (config.exceptions, config.shortcut) = (resolver.exceptions, resolver.shortcut);
        config.proxy_etrs.clone_from(&self.plan.everywhere.proxy_etrs);
        config.root_hints = Some(Path::new("..").join(ROOT_HINTS));
        config.trust_anchor = validating.then(|| Path::new("..").join(TRUST_ANCHOR));
        self.config(name, Kind::Resolver, config, &resolver.config).map(drop)
    }

    pub(super) fn etr(&self, site: &Site) -> Result<(), Error> {
        self.config(&site.name, Kind::Etr, self.plan.etr(site), &site.config).map(drop)
    }

    /// Writes `config` with the plan's further `settings`, and returns it so.
    fn config<C: Serialize + DeserializeOwned>(
        &self,
        name: &str,
        kind: Kind,
        config: C,
        settings: &Table,
    ) -> Result<C, Error> {
        let failed = |reason| Error::Node(name.into(), reason);
        let config = settings::apply(config, settings).map_err(failed)?;
        let body = toml::to_string(&config).map_err(|error| failed(error.to_string()))?;
        let text = format!(
            "# {MARK}, which will overwrite any change: edit the plan.\n\
             # Run with: lisp-tree {} --config {name}/{CONFIG}\n\n{body}",
            kind.command()
        );
        let has_secrets = matches!(kind, Kind::MapServer | Kind::Etr)
            || ["transfer", "secondary"].iter().any(|key| settings.contains_key(*key));
        let access = if has_secrets { Access::Private } else { Access::Public };
        self.staging.write(&Path::new(name).join(CONFIG), &text, access)?;
        Ok(config)
    }
}
