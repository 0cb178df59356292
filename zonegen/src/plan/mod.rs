//! A plan: who holds which prefixes.

mod family;
mod file;
mod nodes;
mod pieces;
mod remarks;
pub(crate) mod settings;
mod space;

use std::net::IpAddr;
use std::path::Path;

use dns_wire::dnssec::{Ds, PublicKey};
use eid_tree::{Origin, PrefixMap};
use lisp_tree_input::{TOML_LIMIT, read_text};
use lisp_wire::{Algorithm, Key, Prefix};
use map_resolver::Mode;
use toml::Table;

use self::family::Relations;
use self::file::{ResolverEntry, ServerEntry, SiteEntry, values};
use self::remarks::Remarks;
pub use self::remarks::{PlanError, Remark};
use self::space::Space;

/// A whole tree, checked: it has one root, no conflicts, and a Map-Server for every site prefix.
///
/// Servers refer to each other by their index in [`servers`](Self::servers).
#[derive(Clone, Debug)]
pub struct Plan {
    origin: Origin,
    dns_port: u16,
    servers: Vec<Server>,
    resolvers: Vec<Resolver>,
    sites: Vec<Site>,
    warnings: Vec<Remark>,
    root: usize,
    held: PrefixMap<u32>,
    relations: Vec<Relations>,
}

/// What kind of server holds a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It only delegates.
    Lts,
    /// It also takes registrations.
    MapServer,
}

/// An `[[lts]]` or a `[[map_server]]`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Server {
    /// Its name, which is also its folder's.
    pub name: String,
    /// Which of the two it is.
    pub role: Role,
    /// One replica at each.
    pub addresses: Vec<IpAddr>,
    /// What it holds. The root's include each /0, listed or not.
    pub prefixes: Vec<Prefix>,
    /// Whether someone else runs it.
    pub external: bool,
    /// An external server's keys.
    pub public_keys: Vec<PublicKey>,
    /// An external server's DS records.
    pub ds: Vec<Ds>,
    /// Further settings for its generated config.
    pub config: Table,
}

/// A `[[resolver]]`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Resolver {
    /// Its name, which is also its folder's.
    pub name: String,
    /// One replica at each.
    pub addresses: Vec<IpAddr>,
    /// How it walks the tree.
    pub mode: Mode,
    /// Further settings for its generated config.
    pub config: Table,
}

/// A `[[site]]`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Site {
    /// Its name, which is also the folder of its ETRs.
    pub name: String,
    /// What it may register.
    pub prefixes: Vec<Prefix>,
    /// The secret that it shares with its Map-Servers.
    pub key: Key,
    /// Further secrets that its Map-Servers accept.
    pub other_keys: Vec<Key>,
    /// The routers that a lab runs for it, if any.
    pub etrs: Vec<IpAddr>,
    /// How those authenticate.
    pub algorithm: Algorithm,
    /// Whether those ask for proxy replies.
    pub proxy_reply: bool,
    /// Whether it may also register any prefix inside its own.
    pub more_specifics: bool,
    /// How many of those it may have at once, if not the Map-Server's default.
    pub max_registrations: Option<u32>,
    /// Whether its Map-Registers must have rising nonces.
    pub replay_protection: bool,
    /// Further settings for its generated config.
    pub config: Table,
}

impl Plan {
    /// Reads and checks the plan in a file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, PlanError> {
        let path = path.as_ref();
        Self::parse(&path.display().to_string(), &read_text(path, TOML_LIMIT)?)
    }

    /// Checks the plan in `text`. Errors and warnings call it `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self, PlanError> {
        let file = pieces::parse(name, text)?;
        let (mut mistakes, mut warnings) = (Remarks::new(name, text), Remarks::new(name, text));
        nodes::check(&file, &mut mistakes, &mut warnings);
        settings::check(&file, &mut mistakes);
        let space = Space::new(&file, &mut mistakes);
        space.iter().for_each(|space| space.check_sites(&mut mistakes, &mut warnings));
        let mistakes = mistakes.finish();
        let Some(Space { root, held, unlisted, .. }) = space.filter(|_| mistakes.is_empty()) else {
            return Err(PlanError::Mistakes(mistakes));
        };

        let lts = file.lts.into_iter().map(|entry| Server::new(entry, Role::Lts));
        let leaves = file.map_server.into_iter().map(|entry| Server::new(entry, Role::MapServer));
        let mut servers: Vec<_> = lts.chain(leaves).collect();
        servers[root].prefixes.extend(unlisted);
        Ok(Self {
            origin: file.origin,
            dns_port: file.dns_port.map_or(53, u16::from),
            resolvers: file.resolver.into_iter().map(Resolver::new).collect(),
            sites: file.site.into_iter().map(Site::new).collect(),
            warnings: warnings.finish(),
            relations: family::relate(&held, servers.len()),
            servers,
            root,
            held,
        })
    }

    /// The name at the top of the tree.
    pub fn origin(&self) -> &Origin {
        &self.origin
    }

    /// The port on which every server answers DNS.
    pub fn dns_port(&self) -> u16 {
        self.dns_port
    }

    /// The LTSs, then the Map-Servers.
    pub fn servers(&self) -> &[Server] {
        &self.servers
    }

    /// The index of the root.
    pub fn root(&self) -> usize {
        self.root
    }

    /// The Map-Resolvers.
    pub fn resolvers(&self) -> &[Resolver] {
        &self.resolvers
    }

    /// The sites.
    pub fn sites(&self) -> &[Site] {
        &self.sites
    }

    /// What is allowed, but may not be meant.
    pub fn warnings(&self) -> &[Remark] {
        &self.warnings
    }

    /// Every held prefix, with the index of its server.
    pub fn held(&self) -> &PrefixMap<u32> {
        &self.held
    }

    /// The index of the server that holds `prefix`. For a site's prefix that is its Map-Server.
    pub fn holder(&self, prefix: Prefix) -> usize {
        self.held.longest_match(prefix).map_or(self.root, |(_, &server)| server as usize)
    }
}

impl Server {
    fn new(entry: ServerEntry, role: Role) -> Self {
        Self {
            name: entry.name.into_inner(),
            role,
            addresses: values(entry.addresses),
            prefixes: values(entry.prefixes),
            external: entry.external,
            public_keys: entry.public_keys,
            ds: values(entry.ds),
            config: entry.config,
        }
    }
}

impl Resolver {
    fn new(ResolverEntry { name, addresses, mode, config }: ResolverEntry) -> Self {
        Self { name: name.into_inner(), addresses: values(addresses), mode, config }
    }
}

impl Site {
    fn new(entry: SiteEntry) -> Self {
        Self {
            name: entry.name.into_inner(),
            prefixes: values(entry.prefixes),
            key: entry.key,
            other_keys: entry.other_keys,
            etrs: values(entry.etrs),
            algorithm: entry.algorithm,
            proxy_reply: entry.proxy_reply,
            more_specifics: entry.more_specifics,
            max_registrations: entry.max_registrations,
            replay_protection: entry.replay_protection,
            config: entry.config,
        }
    }
}
