//! A whole Map-Server: its registry, store and sockets.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use lisp_tree_daemon::admin::{Admin, Role};
use lisp_tree_daemon::{Network, Node, Now, Packet, local_addresses};
use lisp_wire::CONTROL_PORT;
use lts_server::parts::{Policy, Service, blocking};

use crate::registry::Registry;
use crate::status::Status;
use crate::store::{Store, Writer};
use crate::worker::Worker;
use crate::zones::Shared;
use crate::{Config, Error};

/// A running Map-Server. Dropping this stops it.
pub struct MapServer {
    service: Service<Worker>,
    registry: Shared,
    listen: Option<IpAddr>,
    store: Option<(PathBuf, Writer)>,
    admin: Admin,
}

fn policy(config: &Config, addresses: Vec<IpAddr>) -> Result<Policy, Error> {
    let mut policy = Policy::new(addresses, config.dns_port, &config.rate_limit);
    (policy.allow_recursion, policy.limits) = (config.allow_recursion.clone(), config.limits);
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

impl MapServer {
    /// Reads the store and starts to serve: on `listen`, or else on each address that is local.
    pub async fn start(
        config: &Config,
        listen: Option<IpAddr>,
        network: Network,
    ) -> Result<Self, Error> {
        let policy = policy(config, local_addresses(&config.addresses, listen)?)?;
        let (mut registry, path) =
            (Registry::new(config, Now::real())?, store_path(config, listen));
        let opening = path.clone();
        let open = move || {
            let store =
                opening.map(|path| Store::open(&path, &mut registry, Now::real())).transpose();
            store.map(|store| (Shared::new(registry), store))
        };
        let (registry, store) = blocking(open).await?;

        let mut upkeep = Some(Now::real());
        let worker = |policy| Worker::new(config, registry.clone(), policy, upkeep.take());
        let (originals, workers) =
            (Arc::new(registry.clone()), (config.threads, Some(CONTROL_PORT)));
        let service = Service::start(policy, originals, workers, &network, worker).await?;
        let sender = service.watch().workers.swap_remove(0);
        let send = move |notifies: Vec<Packet>| {
            sender.with(|_, _, out| {
                notifies.iter().for_each(|(route, notify)| out.send(*route, notify))
            });
        };
        let store = path.zip(store.map(|store| store.start(registry.clone(), send)).transpose()?);

        let (status, policy) =
            (Status { registry: registry.clone(), service: service.watch() }, service.policy());
        let admin = Admin::start(
            &config.admin,
            Role::MapServer,
            &config.name,
            policy.sources.addresses(),
            status,
        )
        .await?;
        Ok(Self { service, registry, listen, store, admin })
    }

    /// Takes up `config` and reads the keys again. Registrations stay, as far as their sites still
    /// have their prefixes. After an error nothing has changed.
    pub async fn reload(&self, config: &Config) -> Result<(), Error> {
        if store_path(config, self.listen).as_ref() != self.store.as_ref().map(|(path, _)| path) {
            return Err(Error::Settings("store has changed; that needs a restart".into()));
        }
        let (owned, shared) = (config.clone(), self.registry.clone());
        let mut new = blocking(move || Registry::new(&owned, Now::real())).await?;
        self.service.reload(
            policy(config, local_addresses(&config.addresses, self.listen)?)?,
            config.threads,
        )?;
        blocking(move || {
            let mut registry = shared.write();
            new.succeed(&mut registry, Now::real());
            std::mem::swap(&mut *registry, &mut new);
        })
        .await;
        Ok(())
    }

    /// The addresses that it serves on.
    pub fn addresses(&self) -> Vec<IpAddr> {
        self.service.policy().sources.addresses().to_vec()
    }

    /// How many prefixes are registered.
    pub fn registered(&self) -> usize {
        self.registry.read().registered
    }

    /// Stops, and waits until the sockets and the store are closed.
    pub async fn stop(self) {
        self.admin.stop().await;
        self.service.stop().await;
        if let Some((_, writer)) = self.store {
            blocking(move || writer.finish()).await;
        }
    }

    /// The server of `config` as a node for virtual time, without a store or transfers.
    pub fn node(config: &Config, now: Now) -> Result<impl Node + use<>, Error> {
        let policy = Arc::new(ArcSwap::from_pointee(policy(config, config.addresses.clone())?));
        Ok(Worker::new(config, Shared::new(Registry::new(config, now)?), policy, Some(now)))
    }
}
