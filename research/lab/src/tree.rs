//! All nodes of a generated folder, in one process.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use lisp_tree_daemon::Network;
use lisp_tree_etr::{self as etr, Progress};
use map_resolver::MapResolver;
use tempfile::TempDir;
use zonegen::{Plan, WriteOptions};

use crate::Error;
use crate::member::{Config, Member, ReloadOrder};

/// How long to wait for one more prefix to register.
const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(20);

/// A config that a node has yet to load.
struct PendingConfig {
    order: ReloadOrder,
    path: PathBuf,
    config: Config,
}

/// Every node of a generated folder, running in this process. Dropping it stops them.
pub struct Tree {
    folder: PathBuf,
    network: Network,
    /// The servers and resolvers, by the path of their config.
    members: BTreeMap<PathBuf, Member>,
    etrs: Option<etr::Server>,
    temporary: Option<TempDir>,
}

impl Tree {
    /// Starts the nodes in `folder`, and waits until its ETRs have registered.
    pub async fn start(folder: impl Into<PathBuf>, network: Network) -> Result<Self, Error> {
        Self::begin(folder.into(), None, Vec::new(), network).await
    }

    /// As [`start`](Self::start), for a folder that is deleted with the tree, and with the ETRs of
    /// further `sites`. Registrations stay in memory.
    pub async fn start_temporary(
        folder: TempDir,
        sites: Vec<etr::Config>,
        network: Network,
    ) -> Result<Self, Error> {
        Self::begin(folder.path().into(), Some(folder), sites, network).await
    }

    async fn begin(
        folder: PathBuf,
        temporary: Option<TempDir>,
        sites: Vec<etr::Config>,
        network: Network,
    ) -> Result<Self, Error> {
        let mut tree = Self { folder, network, members: BTreeMap::new(), etrs: None, temporary };
        tree.reload_with(sites).await?;
        Ok(tree)
    }

    /// Writes `plan` to a temporary folder, which is deleted with the tree, and starts its nodes.
    pub async fn from_plan(
        plan: &Plan,
        options: &WriteOptions,
        network: Network,
    ) -> Result<Self, Error> {
        let temporary = TempDir::with_prefix("lisp-tree-").map_err(Error::Temporary)?;
        plan.write(&temporary, options)?;
        Self::start_temporary(temporary, Vec::new(), network).await
    }

    /// Where the nodes' files are.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The resolver of this name.
    pub fn resolver(&self, name: &str) -> Option<&MapResolver> {
        match self.members.get(&self.folder.join(name).join("config.toml"))? {
            Member::Resolver(resolver) => Some(resolver),
            _ => None,
        }
    }

    /// How many of the ETRs' prefixes are registered.
    pub fn progress(&self) -> Progress {
        self.etrs.as_ref().map(etr::Server::progress).unwrap_or_default()
    }

    /// Follows the folder: starts new nodes, reloads the others and stops those that are gone,
    /// in an order that keeps a moving prefix in service. A config that cannot be read changes nothing.
    pub async fn reload(&mut self) -> Result<(), Error> {
        self.reload_with(Vec::new()).await
    }

    /// As [`reload`](Self::reload), with the ETRs of `sites` beside those in the folder.
    pub async fn reload_with(&mut self, mut sites: Vec<etr::Config>) -> Result<(), Error> {
        let mut configs = BTreeMap::new();
        for (kind, path) in zonegen::nodes(&self.folder)? {
            match Config::load(kind, &path, self.temporary.is_none())? {
                Some(config) => {
                    configs.insert(path, config);
                }
                None => sites.push(etr::Config::load(path)?),
            }
        }
        if configs.is_empty() && sites.is_empty() {
            return Err(Error::Empty(self.folder.clone()));
        }
        let is_kept = |path: &PathBuf| configs.contains_key(path);
        let gone: Vec<_> = self.members.keys().filter(|path| !is_kept(path)).cloned().collect();

        let mut first = Vec::new();
        let mut later = Vec::new();
        for (path, config) in configs {
            let running = self.members.get(&path);
            let order = running.map_or(ReloadOrder::First, |member| member.reload_order(&config));
            let list = if order == ReloadOrder::First { &mut first } else { &mut later };
            list.push(PendingConfig { order, path, config });
        }
        later.sort_by_key(|pending| pending.order);
        self.load_configs(first, false).await?;
        self.register(sites).await?;
        if let Some(etrs) = self.etrs.as_ref().filter(|_| !later.is_empty()) {
            // The wait is short and may fail, since some ETRs need a Map-Server that reloads later.
            let _ = etrs.registered(REGISTRATION_TIMEOUT / 10).await;
        }
        self.load_configs(later, !gone.is_empty()).await?;
        for member in gone.iter().filter_map(|path| self.members.remove(path)) {
            member.stop().await;
        }
        if let Some(etrs) = &self.etrs {
            etrs.registered(REGISTRATION_TIMEOUT).await.map_err(Error::Unregistered)?;
        }
        Ok(())
    }

    /// Reloads or starts a node for each config. `restart_resolvers` empties the resolvers' caches,
    /// whose referrals may lead to servers that are about to stop.
    async fn load_configs(
        &mut self,
        configs: Vec<PendingConfig>,
        restart_resolvers: bool,
    ) -> Result<(), Error> {
        for PendingConfig { order, path, config } in configs {
            let restart = restart_resolvers && order == ReloadOrder::Resolver;
            match self.members.get_mut(&path) {
                Some(member) if member.is_for(&config) && !restart => member.reload(config).await?,
                _ => {
                    if let Some(old) = self.members.remove(&path) {
                        old.stop().await;
                    }
                    let member = Member::start(config, self.network.clone()).await?;
                    self.members.insert(path, member);
                }
            }
        }
        Ok(())
    }

    async fn register(&mut self, sites: Vec<etr::Config>) -> Result<(), Error> {
        if let Some(etrs) = self.etrs.as_ref().filter(|_| !sites.is_empty()) {
            match etrs.reload(sites.clone()) {
                Err(etr::Error::AddressesChanged) => {}
                reloaded => return Ok(reloaded?),
            }
        }
        if let Some(old) = self.etrs.take() {
            old.stop().await;
        }
        if !sites.is_empty() {
            self.etrs = Some(etr::Server::start(sites, None, self.network.clone()).await?);
        }
        Ok(())
    }

    /// Stops every node, and waits until their sockets are closed.
    pub async fn stop(mut self) {
        if let Some(etrs) = self.etrs.take() {
            etrs.stop().await;
        }
        for member in std::mem::take(&mut self.members).into_values() {
            member.stop().await;
        }
    }
}
