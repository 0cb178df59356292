//! The node's server, whichever its role.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use dns_wire::{Flags, Message, Rcode, UDP_PAYLOAD, Writer};
use lisp_tree_daemon::Network;
use lisp_tree_daemon::admin::Endpoint;
use lts_server::LtsServer;
use map_resolver::MapResolver;
use map_server::{Handover, MapServer};
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use crate::error::Error;
use crate::spec::Role;

/// Registrations from another Map-Server, and for how many seconds they wait for their routers.
#[derive(Clone, Copy, Default)]
pub(super) struct Import<'a> {
    pub(super) registrations: &'a [Handover],
    pub(super) seconds: u32,
}

#[derive(Default)]
pub(super) enum Server {
    #[default]
    Stopped,
    Lts(Box<LtsServer>),
    Map {
        server: Box<MapServer>,
        listen: Option<IpAddr>,
    },
    Resolver {
        resolver: Box<MapResolver>,
        /// The addresses in the config with which it started.
        configured: Vec<IpAddr>,
    },
    /// A retired server. A resolver with a cached referral asks the parent again as soon as it is
    /// refused, where silence would cost it a timeout.
    Refusing(JoinSet<()>),
}

impl Server {
    pub(super) async fn start(
        role: Role,
        file: &Path,
        listen: Option<IpAddr>,
    ) -> Result<Self, Error> {
        match role {
            Role::LtsServer => {
                let config = lts_server::Config::load(file).map_err(Error::load)?;
                let server =
                    LtsServer::start(&config, listen, Network::with_reader_threads()).await;
                Ok(Self::Lts(Box::new(server.map_err(Error::load)?)))
            }
            Role::MapServer => {
                let config = map_server_config(file, listen)?;
                let server =
                    MapServer::start(&config, listen, Network::with_reader_threads()).await;
                Ok(Self::Map { server: Box::new(server.map_err(Error::load)?), listen })
            }
            Role::MapResolver => {
                let config = map_resolver::Config::load(file).map_err(Error::load)?;
                let resolver = MapResolver::start_on(&config, listen, Network::default()).await;
                let resolver = Box::new(resolver.map_err(Error::load)?);
                Ok(Self::Resolver { resolver, configured: config.addresses })
            }
        }
    }

    pub(super) async fn refusing(addresses: Vec<SocketAddr>) -> Self {
        let mut tasks = JoinSet::new();
        for address in addresses {
            match UdpSocket::bind(address).await {
                Ok(socket) => drop(tasks.spawn(refuse_queries(socket))),
                Err(error) => tracing::warn!(%address, %error, "cannot refuse queries here"),
            }
        }
        Self::Refusing(tasks)
    }

    pub(super) fn is_serving(&self) -> bool {
        !matches!(self, Self::Stopped | Self::Refusing(_))
    }

    pub(super) fn endpoint(&self) -> Option<&Endpoint> {
        match self {
            Self::Stopped | Self::Refusing(_) => None,
            Self::Lts(server) => Some(server.endpoint()),
            Self::Map { server, .. } => Some(server.endpoint()),
            Self::Resolver { resolver, .. } => resolver.endpoint(),
        }
    }

    pub(super) fn map_server(&self) -> Option<&MapServer> {
        match self {
            Self::Map { server, .. } => Some(server),
            _ => None,
        }
    }

    /// Takes up `file`, in which this process has the addresses `own`. After an error nothing has
    /// changed.
    pub(super) async fn reload(
        &self,
        file: &Path,
        own: &[IpAddr],
        import: Import<'_>,
    ) -> Result<(), Error> {
        match self {
            Self::Stopped | Self::Refusing(_) => Ok(()),
            Self::Lts(server) => {
                let config = lts_server::Config::load(file).map_err(Error::load)?;
                server.reload(&config).await.map_err(Error::load)
            }
            Self::Map { server, listen } => {
                let config = map_server_config(file, *listen)?;
                let reloaded = server.reload_with(&config, import.registrations, import.seconds);
                reloaded.await.map_err(Error::load)
            }
            Self::Resolver { resolver, configured } => {
                let mut config = map_resolver::Config::load(file).map_err(Error::load)?;
                // A resolver restarts for any change of its addresses, but has no use for those of
                // its other replicas.
                if resolver.addresses() == own {
                    config.addresses.clone_from(configured);
                    let nat = config.nat.iter().filter(|(named, _)| configured.contains(named));
                    config.nat = nat.collect();
                }
                resolver.reload(&config).map_err(Error::load)
            }
        }
    }

    /// Stops, and waits until the sockets are closed.
    pub(super) async fn stop(&mut self) {
        match std::mem::take(self) {
            Self::Stopped => {}
            Self::Lts(server) => server.stop().await,
            Self::Map { server, .. } => server.stop().await,
            Self::Resolver { resolver, .. } => resolver.stop().await,
            Self::Refusing(mut tasks) => tasks.shutdown().await,
        }
    }
}

/// A Map-Server with `listen` puts that address in the name of its store once it has other
/// replicas. Here the store has that name from the start, so that adding a replica needs no restart.
fn map_server_config(file: &Path, listen: Option<IpAddr>) -> Result<map_server::Config, Error> {
    let mut config = map_server::Config::load(file).map_err(Error::load)?;
    let store = config.store.as_mut().filter(|store| !store.as_os_str().is_empty());
    if let (Some(store), Some(address), 1) = (store, listen, config.addresses.len()) {
        let named = store.with_extension(format!("{}.redb", address.to_string().replace(':', "-")));
        if store.exists() && !named.exists() {
            std::fs::rename(&store, &named).map_err(|error| Error::file(store, error))?;
        }
        *store = named;
    }
    Ok(config)
}

/// A refusal is no larger than its query, so it needs no rate limit.
async fn refuse_queries(socket: UdpSocket) {
    let mut buffer = [0; UDP_PAYLOAD as usize];
    let mut response = Vec::new();
    loop {
        let Ok((length, peer)) = socket.recv_from(&mut buffer).await else { continue };
        let query = Message::parse(&buffer[..length]);
        let Some(query) = query.ok().filter(|query| !query.flags.has(Flags::RESPONSE)) else {
            continue;
        };
        response.clear();
        let mut writer = Writer::response(&mut response, &query);
        writer.set_rcode(Rcode::REFUSED);
        writer.finish(UDP_PAYLOAD.into());
        if let Err(error) = socket.send_to(&response, peer).await {
            tracing::debug!(%peer, %error, "cannot send a refusal");
        }
    }
}
