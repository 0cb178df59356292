//! DNS over TCP and TLS, on hickory's `Server`.
//!
//! hickory does not bound its connections. So it runs on a thread and a runtime of its own, whose
//! tasks can be counted, and is started afresh when they are too many.

mod handler;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use hickory_server::Server;
use lisp_tree_daemon::{Handle, ListenError, Node, listen_tcp};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio::runtime;
use tokio::sync::{Semaphore, oneshot};

use self::handler::Handler;
use crate::Error;
use crate::policy::Policy;
use crate::primary::Primary;

const COUNT_EVERY: Duration = Duration::from_millis(100);
const QUEUED_MESSAGES: usize = 32;
const PARALLEL_TRANSFERS: usize = 64;

/// The running listeners. Dropping this stops them.
pub(crate) struct Streams {
    stop: oneshot::Sender<()>,
    stopped: oneshot::Receiver<()>,
}

struct Listeners<N> {
    /// For each address, the TCP listener and the TLS one.
    sockets: Vec<(TcpListener, Option<TcpListener>)>,
    worker: Handle<N>,
    primary: Arc<Primary>,
    transfer_slots: Arc<Semaphore>,
}

async fn listen(address: SocketAddr) -> Result<TcpListener, ListenError> {
    listen_tcp(address).await?.into_std().map_err(|error| ListenError::Bind(address, error))
}

impl Streams {
    pub(crate) async fn start<N: Node>(
        worker: Handle<N>,
        primary: Arc<Primary>,
    ) -> Result<Self, Error> {
        let (policy, mut sockets) = (primary.policy.load_full(), Vec::new());
        for &address in policy.sources.addresses() {
            let tls = match policy.tls {
                Some((port, _)) => Some(listen(SocketAddr::new(address, port)).await?),
                None => None,
            };
            sockets.push((listen(SocketAddr::new(address, policy.dns_port)).await?, tls));
        }
        let transfer_slots = Arc::new(Semaphore::new(PARALLEL_TRANSFERS));
        let listeners = Listeners { sockets, worker, primary, transfer_slots };
        let ((stop, stopping), (done, stopped)) = (oneshot::channel(), oneshot::channel());
        let serve = move || {
            match runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => {
                    runtime.block_on(async {
                        tokio::select! { _ = stopping => {}, () = listeners.run() => {} }
                    });
                    runtime.shutdown_background();
                }
                Err(error) => tracing::error!(%error, "cannot serve TCP"),
            }
            let _ = done.send(());
        };
        let thread = std::thread::Builder::new().name("dns-streams".into()).spawn(serve);
        thread
            .map_err(|error| Error::Settings(format!("cannot start a thread for TCP: {error}")))?;
        Ok(Self { stop, stopped })
    }

    /// Waits until the listeners are closed.
    pub(crate) async fn stop(self) {
        drop(self.stop);
        let _ = self.stopped.await;
    }
}

fn idle_time(policy: &Policy) -> Duration {
    let limits = policy.limits;
    let seconds =
        if policy.transfer.is_open() { limits.transfer_seconds } else { limits.idle_seconds };
    Duration::from_secs(seconds.max(1).into())
}

impl<N: Node> Listeners<N> {
    async fn run(self) {
        let tasks = || runtime::Handle::current().metrics().num_alive_tasks();
        loop {
            let idle = idle_time(&self.primary.policy.load());
            let servers =
                self.sockets.iter().map(|(tcp, tls)| self.server(tcp, tls.as_ref(), idle));
            let servers = servers.collect::<io::Result<Vec<_>>>();
            let listening = tasks().min(2 * self.sockets.len());
            loop {
                tokio::time::sleep(COUNT_EVERY).await;
                let (policy, open) =
                    (self.primary.policy.load(), tasks().saturating_sub(listening));
                match &servers {
                    Err(error) => tracing::error!(%error, "cannot serve TCP"),
                    Ok(_) if open > policy.limits.connections => {
                        tracing::warn!(open, "too many TCP and TLS connections; all are closed");
                    }
                    Ok(_) if idle == idle_time(&policy) => continue,
                    Ok(_) => {}
                }
                break;
            }
        }
    }

    fn server(
        &self,
        tcp: &TcpListener,
        tls: Option<&TcpListener>,
        idle: Duration,
    ) -> io::Result<Server<Handler<N>>> {
        let adopt =
            |listener: &TcpListener| tokio::net::TcpListener::from_std(listener.try_clone()?);
        let mut server = Server::new(Handler {
            worker: self.worker.clone(),
            local: tcp.local_addr()?,
            primary: self.primary.clone(),
            transfer_slots: self.transfer_slots.clone(),
        });
        server.register_listener(adopt(tcp)?, idle, QUEUED_MESSAGES);
        if let Some(tls) = tls {
            server.register_tls_listener(
                adopt(tls)?,
                idle,
                Arc::new(Identity(self.primary.clone())),
            )?;
        }
        Ok(server)
    }
}

/// The certificate of the policy in force, so that a reload renews it.
struct Identity(Arc<Primary>);

impl ResolvesServerCert for Identity {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.0.policy.load().tls.as_ref().map(|(_, identity)| identity.clone())
    }
}

impl std::fmt::Debug for Identity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Identity")
    }
}
