//! A plan: who holds which prefixes.

mod family;
mod file;
mod members;
mod nodes;
mod pieces;
mod remarks;
pub(crate) mod settings;
mod space;

use std::net::IpAddr;
use std::path::Path;

use eid_tree::{Origin, PrefixMap};
use lisp_tree_input::{TOML_LIMIT, read_text};
use lisp_wire::Prefix;
use map_resolver::Mode;

use self::family::Relations;
pub use self::members::{Resolver, Role, Server, Site};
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
    pub(crate) everywhere: Everywhere,
}

/// The settings that go to every node that has a use for them.
#[derive(Clone, Debug)]
pub(crate) struct Everywhere {
    pub(crate) proxy_etrs: Vec<IpAddr>,
    pub(crate) ddt: bool,
    pub(crate) subscribers: Vec<map_server::Subscriber>,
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

        let resolvers = file.resolver.into_iter().map(|it| Resolver::new(it, file.exceptions));
        let resolvers: Vec<_> = resolvers.collect();
        // A resolver can only pass on the holes that a Map-Server lists.
        let listed = resolvers.iter().map(|it| it.exceptions).fold(file.exceptions, u8::max);
        let lts = file.lts.into_iter().map(|entry| Server::new(entry, Role::Lts, 0));
        let leaves = file.map_server.into_iter().map(|it| Server::new(it, Role::MapServer, listed));
        let (proxy_etrs, ddt, subscribers) = (file.proxy_etrs, file.ddt, file.subscriber);
        let mut servers: Vec<_> = lts.chain(leaves).collect();
        servers[root].prefixes.extend(unlisted);
        Ok(Self {
            origin: file.origin,
            dns_port: file.dns_port.map_or(53, u16::from),
            everywhere: Everywhere { proxy_etrs, ddt, subscribers },
            resolvers,
            sites: Site::all(file.site, &held),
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
