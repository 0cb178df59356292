//! A whole Map-Server: its state, store and sockets.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use lisp_tree_authority::{Error, Policy, Service, blocking};
use lisp_tree_daemon::admin::{Admin, Endpoint, Role};
use lisp_tree_daemon::{Host, Network, Sources};
use lisp_tree_node::{Node, Now, Packet};
use lisp_wire::{CONTROL_PORT, Prefix};

use crate::config::Config;
use crate::handover::{self, Handover};
use crate::observe::Observer;
use crate::replication::{Replication, SharedReplication};
use crate::state::{Shared, State};
use crate::store::{Store, Writer};
use crate::worker::{Upkeep, Worker};
use crate::zones::Snapshots;

/// A running Map-Server. Dropping this stops it.
pub struct MapServer {
    service: Service<Worker>,
    state: Shared,
    host: Host,
    replication: SharedReplication,
    listen: Option<IpAddr>,
    store_path: Option<PathBuf>,
    writer: Option<Writer>,
    admin: Admin,
}

fn policy(config: &Config, sources: Sources) -> Result<Policy, Error> {
    let mut policy = Policy::new(Vec::new(), config.dns_port, &config.rate_limit);
    policy.sources = sources;
    policy.parents = config.parents.clone();
    policy.allow_recursion = config.allow_recursion.clone();
    policy.limits = config.limits;
    policy.open(&config.transfer, config.tls.as_ref())?;
    Ok(policy)
}

/// Replicas that run from one config on one machine each get a file with their address in its name.
fn store_path(config: &Config, listen: Option<IpAddr>) -> Option<PathBuf> {
    let path = config.store.as_ref().filter(|path| !path.as_os_str().is_empty())?;
    Some(match listen.filter(|_| config.addresses.len() > 1) {
        Some(address) => {
            path.with_extension(format!("{}.redb", address.to_string().replace(':', "-")))
        }
        None => path.clone(),
    })
}

/// Fills `state` from the store at `path`, if there is one. This may take long.
fn open_store(mut state: State, path: Option<PathBuf>) -> Result<(Shared, Option<Store>), Error> {
    let store = path.map(|path| Store::open(&path, &mut state, Now::real())).transpose()?;
    Ok((state.into_shared(), store))
}

/// Starts the store's thread, which sends through a worker the Map-Notifies that waited for it.
fn start_writer(store: Store, state: Shared, service: &Service<Worker>) -> Result<Writer, Error> {
    let worker = service.watch().workers.swap_remove(0);
    store.start(state, move |notifies: Vec<Packet>| {
        worker.with(|_, _, out| {
            for (route, notify) in &notifies {
                out.send(*route, notify);
            }
        });
    })
}

impl MapServer {
    /// Reads the store and starts to serve: on `listen`, or else on each address that is local.
    pub async fn start(
        config: &Config,
        listen: Option<IpAddr>,
        mut network: Network,
    ) -> Result<Self, Error> {
        let host = Host::find(&config.addresses, listen, &config.nat)?;
        network.host = Some(host.clone());
        let addresses = host.addresses();
        let policy = policy(config, host.sources())?;
        let state = State::new(config, Now::real())?;
        let store_path = store_path(config, listen);
        let path = store_path.clone();
        let (state, store) = blocking(move || open_store(state, path)).await?;

        let replication = Replication::start(config, &addresses, state.clone(), Now::real());
        let mut upkeep = Some(Upkeep::new(Now::real()));
        let worker =
            |policy| Worker::new(config, state.clone(), replication.clone(), policy, upkeep.take());
        let snapshots = Arc::new(Snapshots::new(state.clone()));
        let workers = (config.threads, Some(CONTROL_PORT));
        let service = Service::start(policy, snapshots, workers, &network, worker).await?;
        let writer = store.map(|store| start_writer(store, state.clone(), &service)).transpose()?;

        let observer = Observer::new(state.clone(), replication.clone(), service.watch());
        let admin =
            Admin::start(&config.admin, Role::MapServer, &config.name, &addresses, observer)
                .await?;
        admin.endpoint().attach(Arc::new(host.clone()));
        Ok(Self { service, state, replication, host, listen, store_path, writer, admin })
    }

    /// Takes up `config` and reads the keys again. Registrations stay, as far as their sites still
    /// have their prefixes. After an error nothing has changed.
    pub async fn reload(&self, config: &Config) -> Result<(), Error> {
        self.reload_with(config, &[], 0).await
    }

    /// Like [`reload`](Self::reload), and answers from `imports` from the first moment. They last
    /// for `seconds`, or until a router registers or withdraws their prefix.
    #[doc(hidden)]
    pub async fn reload_with(
        &self,
        config: &Config,
        imports: &[Handover],
        seconds: u32,
    ) -> Result<(), Error> {
        let imports = handover::decode(imports, seconds, Now::real())?;
        if store_path(config, self.listen) != self.store_path {
            return Err(Error::Settings("store has changed; that needs a restart".into()));
        }
        let owned_config = config.clone();
        let mut new = blocking(move || State::new(&owned_config, Now::real())).await?;
        let policy = policy(config, self.host.sources())?;
        self.service.check_reload(&policy, config.threads)?;
        self.host.reload(&config.addresses, &config.nat)?;
        self.service.reload(policy, config.threads)?;
        let shared = self.state.clone();
        let replication = self.replication.clone();
        let config = config.clone();
        let addresses = self.addresses();
        blocking(move || {
            let mut replication = replication.lock();
            let mut state = shared.write();
            new.take_over(&mut state, Now::real());
            // This drops the copies from a replica that has left, which would keep imports out.
            replication.configure(&config, &addresses, &mut new, Now::real());
            for (prefix, site, registration) in imports {
                new.import(prefix, &site, registration, Now::real());
            }
            // The old state is freed after the lock is released.
            std::mem::swap(&mut *state, &mut new);
        })
        .await;
        Ok(())
    }

    /// The registrations that it answers from inside `within`, for another server to import.
    #[doc(hidden)]
    pub fn export(&self, within: &[Prefix]) -> Vec<Handover> {
        handover::export(&self.state.read(), within, Now::real())
    }

    /// The imports that are still in force, because their routers have not registered here.
    #[doc(hidden)]
    pub fn awaited(&self) -> Vec<Handover> {
        handover::awaited(&self.state.read(), Now::real())
    }

    /// The addresses that it serves on.
    pub fn addresses(&self) -> Vec<IpAddr> {
        self.host.addresses()
    }

    /// How many prefixes are registered.
    pub fn registered(&self) -> usize {
        self.state.read().registry().registered()
    }

    /// The server's status pages.
    #[doc(hidden)]
    pub fn endpoint(&self) -> &Endpoint {
        self.admin.endpoint()
    }

    /// Stops, and waits until the sockets and the store are closed.
    pub async fn stop(self) {
        self.admin.stop().await;
        self.service.stop().await;
        if let Some(writer) = self.writer {
            blocking(move || writer.finish()).await;
        }
    }

    /// The server of `config` as a node for virtual time, without a store or transfers.
    pub fn node(config: &Config, now: Now) -> Result<impl Node + use<>, Error> {
        Self::replica_node(config, &config.addresses, now)
    }

    /// Like [`node`](Self::node), for the replica at `addresses`.
    #[doc(hidden)]
    pub fn replica_node(
        config: &Config,
        addresses: &[IpAddr],
        now: Now,
    ) -> Result<impl Node + use<>, Error> {
        let policy =
            Arc::new(ArcSwap::from_pointee(policy(config, Sources::new(addresses.to_vec()))?));
        let state = State::new(config, now)?.into_shared();
        let replication = Replication::start(config, addresses, state.clone(), now);
        Ok(Worker::new(config, state, replication, policy, Some(Upkeep::new(now))))
    }
}
