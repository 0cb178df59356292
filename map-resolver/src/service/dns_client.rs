//! DNS exchanges through hickory-resolver: TCP, TLS, and queries to stock upstreams.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::StreamExt;
use hickory_resolver::config::{ConnectionConfig, ResolverOpts};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::net::xfer::{DnsExchange, DnsHandle};
use hickory_resolver::proto::op::{DnsRequest, DnsRequestOptions, Message};
use hickory_resolver::{ConnectionProvider, PoolContext, TlsConfig};
use lisp_tree_daemon::{DnsClient, Host, Reply};
use lisp_tree_node::{Route, Via};
use lru::LruCache;
use parking_lot::Mutex;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::sync::{OnceCell, Semaphore};

use crate::config::error::Error;
use crate::config::file::Tls;
use crate::config::roots::FILE_LIMIT;

const OPEN_CONNECTIONS: NonZeroUsize = NonZeroUsize::new(256).unwrap();
/// Queries in flight on one connection.
const PIPELINE: usize = 32;
/// Connections to one recursive server. It may answer each connection's queries in order, and
/// one that waits for a silent subtree would then hold up all behind it.
const CONNECTIONS_PER_SERVER: u8 = 32;
const TIMEOUT: Duration = Duration::from_secs(4);

type Exchange = DnsExchange<TokioRuntimeProvider>;

/// Both ends of a connection, its transport, and its number among those that share them.
type Key = (IpAddr, SocketAddr, Via, u8);

struct Connection {
    exchange: OnceCell<Exchange>,
    pipeline: Semaphore,
}

/// The connections made under one TLS config.
pub(super) struct Pool {
    /// Owns the tasks of the connections.
    provider: TokioRuntimeProvider,
    context: PoolContext,
    host: Host,
    server_name: Option<Arc<str>>,
    open: Mutex<LruCache<Key, Arc<Connection>>>,
}

/// A DNS client whose pool a reload can replace.
pub(super) struct HickoryClient(ArcSwap<Pool>);

impl HickoryClient {
    pub(super) fn new(pool: Pool) -> Self {
        Self(ArcSwap::from_pointee(pool))
    }

    /// Makes later exchanges use `pool`. Those in flight end on the old one.
    pub(super) fn replace_pool(&self, pool: Pool) {
        self.0.store(Arc::new(pool));
    }
}

impl DnsClient for HickoryClient {
    fn exchange(&self, route: Route, query: Vec<u8>) -> Reply {
        let pool = self.0.load_full();
        Box::pin(async move { pool.exchange(route, &query).await })
    }
}

impl Pool {
    pub(super) fn new(tls: Option<&Tls>, host: Host) -> Result<Self, Error> {
        let server_name = tls.and_then(|tls| tls.server_name.as_deref());
        if let Some(name) = server_name.filter(|&name| ServerName::try_from(name).is_err()) {
            return Err(Error::Settings(format!("tls.server_name {name:?} is not a host name")));
        }
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .expect("the provider supports the default versions")
            .with_root_certificates(tls.map_or(Ok(RootCertStore::empty()), authorities)?)
            .with_no_client_auth();
        let mut options = ResolverOpts::default();
        options.timeout = TIMEOUT;
        options.os_port_selection = true;
        options.max_active_requests = 2 * PIPELINE;
        Ok(Self {
            provider: TokioRuntimeProvider::new(),
            context: PoolContext::new(options, TlsConfig { config }),
            host,
            server_name: server_name.map(Arc::from),
            open: Mutex::new(LruCache::new(OPEN_CONNECTIONS)),
        })
    }

    async fn connect(&self, route: Route) -> io::Result<Exchange> {
        let mut config = match route.via {
            Via::Tls => ConnectionConfig::tls(
                self.server_name.clone().unwrap_or_else(|| route.peer.ip().to_string().into()),
            ),
            Via::Tcp => ConnectionConfig::tcp(),
            _ => ConnectionConfig::udp(),
        };
        config.port = route.peer.port();
        config.bind_addr = Some(self.host.bind_address(SocketAddr::new(route.local.ip(), 0)));
        let connecting = self.provider.new_connection(route.peer.ip(), &config, &self.context);
        connecting.map_err(io::Error::other)?.await.map_err(|error| {
            if route.via == Via::Tls {
                tracing::warn!(server = %route.peer, %error, "cannot open a TLS connection");
            }
            io::Error::other(error)
        })
    }

    /// The least busy of `count` connections along `route`. It may not be open yet.
    fn choose(&self, route: Route, count: u8) -> (Key, Arc<Connection>) {
        let mut open = self.open.lock();
        let key = |number| (route.local.ip(), route.peer, route.via, number);
        // The pool holds one reference, and each query another.
        let load = |&number: &u8| open.peek(&key(number)).map_or(1, Arc::strong_count);
        let key = key((0..count).min_by_key(load).unwrap_or(0));
        let new = || Connection { exchange: OnceCell::new(), pipeline: Semaphore::new(PIPELINE) };
        (key, open.get_or_insert(key, || Arc::new(new())).clone())
    }

    async fn exchange(&self, route: Route, query: &[u8]) -> io::Result<Vec<u8>> {
        let query = Message::from_vec(query).map_err(io::Error::other)?;
        let may_wait = query.metadata.recursion_desired && route.via != Via::Stub;
        loop {
            let (key, connection) =
                self.choose(route, if may_wait { CONNECTIONS_PER_SERVER } else { 1 });
            let reused = connection.exchange.initialized();
            let exchange = connection.exchange.get_or_try_init(|| self.connect(route)).await?;
            if route.via == Via::Stub {
                return send(exchange, query.clone()).await;
            }
            let _permit = connection.pipeline.acquire().await;
            let response = send(exchange, query.clone()).await;
            if response.is_err() {
                let mut open = self.open.lock();
                if open.peek(&key).is_some_and(|current| Arc::ptr_eq(current, &connection)) {
                    open.pop(&key);
                }
            }
            // The server may have closed a connection that stood idle.
            if response.is_ok() || !reused {
                return response;
            }
        }
    }
}

async fn send(exchange: &Exchange, mut message: Message) -> io::Result<Vec<u8>> {
    let id = std::mem::replace(&mut message.metadata.id, rand::random());
    // The resolver decides when to ask again, and whom.
    let mut options = DnsRequestOptions::default();
    options.retry_interval = 2 * TIMEOUT;
    let response = exchange.send(DnsRequest::new(message, options)).next().await;
    let response = response.ok_or(io::ErrorKind::TimedOut)?.map_err(io::Error::other)?;
    let mut response = response.into_buffer();
    response[..2].copy_from_slice(&id.to_be_bytes());
    Ok(response)
}

fn authorities(tls: &Tls) -> Result<RootCertStore, Error> {
    let wrong = |reason: String| Error::Content { file: tls.ca_file.clone(), reason };
    let pem = lisp_tree_input::read_text(&tls.ca_file, FILE_LIMIT)?;
    let mut store = RootCertStore::empty();
    for certificate in CertificateDer::pem_slice_iter(pem.as_bytes()) {
        let certificate = certificate.map_err(|error| wrong(format!("not PEM: {error}")))?;
        store.add(certificate).map_err(|error| wrong(error.to_string()))?;
    }
    if store.is_empty() {
        Err(wrong("there is no PEM certificate in it".into()))
    } else {
        Ok(store)
    }
}
