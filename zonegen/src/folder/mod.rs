//! A plan written out: a folder for each node, and what resolvers start from.

mod configs;
pub(crate) mod error;
mod exchange;
pub(crate) mod staging;
mod zones;

use std::path::{Path, PathBuf};

use dns_wire::Record;
use dns_wire::dnssec::{Algorithm, Ds, PublicKey, SigningKey};
use dns_wire::text::write_record;
use eid_tree::{Node, Owner, REFERRAL_TTL};
use lisp_tree_daemon::Now;
use rayon::prelude::*;
use serde::Serialize;

pub use self::configs::{Kind, nodes};
pub use self::error::Error;
use self::staging::{Access, MARK, Staging};
use crate::{Plan, ROOT_HINTS, Role, Site, TRUST_ANCHOR, keys};

const CONFIG: &str = "config.toml";
const ZONES: &str = "zones";
pub(crate) const KEYS: &str = "keys";

/// How to write a plan out.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WriteOptions {
    /// Make keys for the servers that have none, and sign. A folder that has keys stays signed.
    pub sign: bool,
    /// The algorithm of new keys; Ed25519 by default.
    pub algorithm: Option<Algorithm>,
    /// Write no folders for sites. A lab that has [`Plan::etr_configs`] saves most files so.
    pub without_etrs: bool,
}

/// What a run of [`Plan::write`] did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Written {
    /// Whether the tree is signed.
    pub signed: bool,
    /// The files that are new, changed or gone, from the top of the folder.
    pub changed: Vec<PathBuf>,
    /// What may not be as meant.
    pub warnings: Vec<String>,
}

/// One run.
struct Writer<'a> {
    plan: &'a Plan,
    staging: Staging,
    signed: bool,
    /// Each server's. They are empty in an unsigned tree, unless the plan gives them.
    public_keys: Vec<Vec<PublicKey>>,
    warnings: Vec<String>,
}

impl Plan {
    /// Writes the zones, keys and configs of every node into `out`: all of them, or on an error
    /// none. Keys that are there are kept, and a zone's serial rises only if the zone changes.
    pub fn write(&self, out: impl AsRef<Path>, options: &WriteOptions) -> Result<Written, Error> {
        let staging = Staging::begin(out.as_ref())?;
        let (public_keys, warnings) = (Vec::new(), Vec::new());
        let mut writer = Writer { plan: self, staging, signed: false, public_keys, warnings };
        let keys = writer.keys(options)?;
        let validating = writer.root_files()?;
        let (sites, now) = (self.sites_by_server(), Now::real().unix());
        let servers = self.servers().par_iter().zip(keys).zip(sites).enumerate();
        servers.try_for_each(|(index, ((server, keys), sites))| match server.role {
            _ if server.external => Ok(()),
            Role::Lts => writer.zones(index, keys, writer.lts(index)?, now),
            Role::MapServer => writer.map_server(index, sites),
        })?;
        self.resolvers().iter().try_for_each(|resolver| writer.resolver(resolver, validating))?;
        let has_folder = |site: &&Site| !options.without_etrs && !site.etrs.is_empty();
        self.sites().par_iter().filter(has_folder).try_for_each(|site| writer.etr(site))?;
        let Writer { staging, signed, warnings, .. } = writer;
        Ok(Written { signed, changed: staging.commit()?, warnings })
    }
}

impl Writer<'_> {
    /// Each server's private keys: those in its folder, or else a new one.
    fn keys(&mut self, options: &WriteOptions) -> Result<Vec<Vec<SigningKey>>, Error> {
        let servers = self.plan.servers();
        let mut all = Vec::new();
        for server in servers {
            let folder = self.staging.path(&server.name);
            let found = if server.external { Vec::new() } else { keys::read(&folder)? };
            all.push(found.into_iter().map(|(_, key)| key).collect::<Vec<_>>());
        }
        self.signed = options.sign || all.iter().any(|keys| !keys.is_empty());
        if self.signed && !options.sign {
            self.warnings.push("the folder has keys, so the tree stays signed".into());
        }
        let is_other = |key: &SigningKey| {
            options.algorithm.is_some_and(|wanted| wanted as u8 != key.public().algorithm())
        };
        if all.iter().flatten().any(is_other) {
            let cure = "`lisp-tree key add` starts a rollover";
            self.warnings.push(format!("keys of another algorithm are kept; {cure}"));
        }
        for (server, keys) in servers.iter().zip(&mut all) {
            if self.signed && !server.external && keys.is_empty() {
                let (file, pem, key) = keys::generate(options.algorithm.unwrap_or_default());
                self.staging.write_key(&Path::new(&server.name).join(file), &pem)?;
                keys.push(key);
            }
            let own = keys.iter().map(|key| key.public().clone());
            let public: Vec<_> = own.chain(server.public_keys.iter().cloned()).collect();
            if self.signed && public.is_empty() && server.ds.is_empty() {
                let name = &server.name;
                let cure = "give its public_keys or ds";
                self.warnings.push(format!("what {name:?} holds is not validated; {cure}"));
            }
            self.public_keys.push(public);
        }
        Ok(all)
    }

    /// Writes the root hints, and the trust anchor if the root has keys. Tells whether it has.
    fn root_files(&self) -> Result<bool, Error> {
        let (origin, root) = (self.plan.origin(), &self.plan.servers()[self.plan.root()]);
        let mut hints = format!("; {MARK}: where the root is.\n");
        for (number, &address) in (1..).zip(&root.addresses) {
            let (apex, name) = (origin.as_name(), origin.name(Owner::Server(Node::Origin, number)));
            let ns = Record::new(apex.clone(), dns_wire::Rtype::NS, REFERRAL_TTL, name.as_bytes());
            write_record(&ns, None, &mut hints);
            write_record(
                &Record::for_address(name.clone(), REFERRAL_TTL, address),
                None,
                &mut hints,
            );
        }
        self.staging.write(Path::new(ROOT_HINTS), &hints, Access::Public)?;

        let digests = self.public_keys[self.plan.root()].iter().map(|key| key.ds(origin.as_name()));
        let line = |ds: Ds| format!("{ds}\n");
        let anchors: String = digests.chain(root.ds.iter().cloned()).map(line).collect();
        if !anchors.is_empty() {
            let text = format!("; {MARK}: the root's keys.\n{anchors}");
            self.staging.write(Path::new(TRUST_ANCHOR), &text, Access::Public)?;
        }
        Ok(!anchors.is_empty())
    }

    /// The servers that border on `server`, each with its keys.
    fn delegations(&self, server: usize) -> Vec<eid_tree::Delegation> {
        let with_keys = |(other, mut delegation): (usize, eid_tree::Delegation)| {
            delegation.public_keys.clone_from(&self.public_keys[other]);
            delegation
        };
        self.plan.delegations(server).map(with_keys).collect()
    }
}
