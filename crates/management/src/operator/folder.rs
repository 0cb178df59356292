//! What a managed tree adds to the folder that zonegen writes.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dns_wire::dnssec::Ds;
use lisp_tree_node::Now;
use serde::{Deserialize, Serialize};
use zonegen::{Plan, TRUST_ANCHOR};

use crate::bundle::Bundle;
use crate::client::Client;
use crate::error::Error;
use crate::files::{self, Care};
use crate::learnt_ds::{Entry, LearntDs};
use crate::settings::Settings;
use crate::spec::Spec;
use crate::tls::{Authority, Identity};

/// No node can have this name, which starts with neither a letter nor a digit.
const FOLDER: &str = "_management";
const ANCHOR_LIMIT: u64 = 1 << 20;
/// A third of the lifetime of a site client's certificate.
const CLIENT_RENEWAL: Duration = Duration::from_secs(120 * 86_400);

pub(super) struct Folder {
    out: PathBuf,
}

/// What earlier runs know, and the nodes cannot always tell.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Inventory {
    /// The TCP port of the agents.
    pub(super) port: u16,
    /// The server whose keys are in the trust anchor.
    pub(super) root: Option<String>,
    /// Every replica that has been seen and not retired, also if the plan no longer has it.
    pub(super) replicas: BTreeMap<IpAddr, Known>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Known {
    pub(super) node: String,
    pub(super) has_zones: bool,
    /// The digest of the spec that it was left with, unless a run may have stopped halfway.
    pub(super) applied: Option<String>,
}

/// Whether zonegen wrote the folder `out` for a managed plan.
pub fn is_managed_tree(out: &Path) -> bool {
    Folder::new(out).path("authority.json").exists()
}

/// The file in which `apply` keeps the root's DS records, as it last saw them.
pub fn trust_anchor(out: &Path) -> PathBuf {
    Folder::new(out).path(TRUST_ANCHOR)
}

/// Checks the `[management]` table of a managed `plan`, and returns warnings about it.
pub fn check_settings(plan: &Plan) -> Result<Vec<String>, Error> {
    Ok(Settings::of(plan)?.warnings())
}

/// Completes the folder `out` that zonegen has written for a managed `plan`: makes the certificate
/// authority if there is none, and gives each node what it needs for its first start.
pub fn write_folders(plan: &Plan, out: &Path) -> Result<(), Error> {
    let settings = Settings::of(plan)?;
    let folder = Folder::new(out);
    let _lock = folder.lock()?;
    if !is_managed_tree(out) {
        files::write_json(&folder.path("authority.json"), &Authority::generate()?)?;
    }
    folder.write(&Spec::all(plan, &settings, &plan.configs(out)?)?, &settings)
}

impl Client {
    /// A client with the operator's rights, for the tree that was generated into `out`.
    pub fn open(out: &Path) -> Result<Self, Error> {
        let folder = Folder::new(out);
        folder.client(folder.inventory()?.port)
    }
}

impl Folder {
    pub(super) fn new(out: &Path) -> Self {
        Self { out: out.into() }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.out.join(FOLDER).join(name)
    }

    pub(super) fn lock(&self) -> Result<File, Error> {
        files::lock(&self.out.join(FOLDER))
    }

    /// What the nodes' locks call this folder. A run that follows a killed one has the same name,
    /// and so need not wait; [`lock`](Self::lock) keeps two with the same name apart.
    pub(super) fn holder(&self) -> String {
        let host = gethostname::gethostname();
        let path = self.out.canonicalize().unwrap_or_else(|_| self.out.clone());
        format!("{}:{}", host.display(), path.display())
    }

    fn authority(&self) -> Result<Authority, Error> {
        files::read_json(&self.path("authority.json"))?
            .ok_or_else(|| Error::NoAuthority(self.out.clone()))
    }

    pub(super) fn client(&self, port: u16) -> Result<Client, Error> {
        let authority = self.authority()?;
        Client::new(port, move |now| authority.operator(now))
    }

    pub(super) fn inventory(&self) -> Result<Inventory, Error> {
        Ok(files::read_json(&self.path("inventory.json"))?.unwrap_or_default())
    }

    pub(super) fn store_inventory(&self, inventory: &Inventory) -> Result<(), Error> {
        files::write_json(&self.path("inventory.json"), inventory)
    }

    /// The root's DS records as last seen, or as they were before the tree became managed.
    pub(super) fn recorded_anchors(&self) -> Result<Vec<Ds>, Error> {
        let candidates = [self.path(TRUST_ANCHOR), self.out.join(TRUST_ANCHOR)];
        let Some(file) = candidates.iter().find(|file| file.exists()) else {
            return Ok(Vec::new());
        };
        let text = lisp_tree_input::read_text(file, ANCHOR_LIMIT)?;
        let records =
            text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with(';'));
        records.map(|line| line.parse().map_err(|error| Error::file(file, error))).collect()
    }

    pub(super) fn record_anchors(&self, anchors: &[Ds]) -> Result<(), Error> {
        let lines: String = anchors.iter().map(|ds| format!("{ds}\n")).collect();
        let text =
            format!("; Written by lisp-tree apply: the root's keys, as it last saw them.\n{lines}");
        files::write(&self.path(TRUST_ANCHOR), &text, Care::Public)?;
        files::remove(&self.out.join(TRUST_ANCHOR))
    }

    /// Removes the private keys that `node` had here before the tree became managed.
    pub(super) fn remove_keys(&self, node: &str) -> Result<(), Error> {
        files::remove(&self.out.join(node).join("keys"))
    }

    /// Removes the certificate of a node that has left the plan.
    pub(super) fn remove_bundle(&self, node: &str) -> Result<(), Error> {
        let folder = self.out.join(node);
        files::remove(&Bundle::path(&folder))?;
        let _only_if_empty = fs::remove_dir(folder);
        Ok(())
    }

    /// Brings the nodes' bundles and the site clients' certificates up to date.
    pub(super) fn write(&self, specs: &[Spec], settings: &Settings) -> Result<(), Error> {
        let authority = self.authority()?;
        files::write(&self.path("ca.pem"), authority.certificate(), Care::Public)?;
        self.store_inventory(&Inventory { port: settings.port.get(), ..self.inventory()? })?;
        let anchors = self.recorded_anchors()?;
        for spec in specs {
            let folder = self.out.join(&spec.name);
            let present = Bundle::read(&folder)?.map(|bundle| bundle.issuer);
            let issuer = match present
                .filter(|issuer| issuer.fits(&authority, &spec.name, &spec.addresses))
            {
                Some(issuer) => issuer,
                None => authority.node_issuer(&spec.name, &spec.addresses)?,
            };
            let bundle = Bundle {
                port: settings.port.get(),
                issuer,
                spec: spec.clone(),
                ds: self.ds_from_old_keys(spec)?,
                trust_anchors: if spec.has_zones() { Vec::new() } else { anchors.clone() },
            };
            bundle.write(&folder)?;
        }
        self.write_client_certificates(&authority, settings)
    }

    /// The DS records of the children whose keys are still here, from before the tree was managed.
    fn ds_from_old_keys(&self, spec: &Spec) -> Result<LearntDs, Error> {
        let mut keys = Vec::new();
        for child in &spec.children {
            let folder = self.out.join(&child.name);
            keys.push(if folder.exists() { zonegen::keys::list(&folder)? } else { Vec::new() });
        }
        let mut learnt = LearntDs::default();
        for (cut, child) in spec.cuts().into_iter().filter(|&(_, child)| !keys[child].is_empty()) {
            let ds = keys[child].iter().map(|key| key.public_key.ds(&cut)).collect();
            let entry = Entry::new(&cut, &spec.children[child], ds, 0);
            learnt.insert(cut, entry);
        }
        Ok(learnt)
    }

    fn write_client_certificates(
        &self,
        authority: &Authority,
        settings: &Settings,
    ) -> Result<(), Error> {
        let clients = self.path("clients");
        files::retain(&clients, |name| settings.site_clients.contains_key(name))?;
        for (client, map_servers) in &settings.site_clients {
            let folder = clients.join(client);
            files::retain(&folder, |name| {
                map_servers.iter().any(|server| name == format!("{server}.pem"))
            })?;
            for map_server in map_servers {
                let file = folder.join(format!("{map_server}.pem"));
                if age(&file).is_none_or(|age| age > CLIENT_RENEWAL) {
                    let pem = authority
                        .issue(Identity::SiteClient { client, map_server }, Now::real().unix())?;
                    files::write(&file, &pem, Care::Private)?;
                }
            }
        }
        Ok(())
    }
}

fn age(file: &Path) -> Option<Duration> {
    fs::metadata(file).ok()?.modified().ok()?.elapsed().ok()
}
