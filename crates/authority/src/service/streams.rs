//! DNS over TCP (RFC 7766) and TLS (RFC 7858). Queries go to a worker, and transfers to the primary.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use arc_swap::ArcSwap;
use dns_wire::Message;
use lisp_tree_daemon::{Handle, stream};
use lisp_tree_node::{Node, Now, Route, Via};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{ProtocolVersion, ServerConfig};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::primary::{Primary, Security};
use crate::policy::Policy;
use crate::tls;
use crate::transfer::{self, Messages};

/// What every connection of a server uses.
pub(super) struct Streams<N> {
    worker: Handle<N>,
    policy: Arc<ArcSwap<Policy>>,
    primary: Arc<Primary>,
    acceptor: Option<TlsAcceptor>,
}

impl<N: Node> Streams<N> {
    pub(super) fn new(
        worker: Handle<N>,
        policy: Arc<ArcSwap<Policy>>,
        primary: Arc<Primary>,
    ) -> Self {
        let acceptor = policy.load().tls_port().map(|_| acceptor(policy.clone()));
        Self { worker, policy, primary, acceptor }
    }

    /// Serves a connection from `peer` to `local`, until it ends or has been idle for too long.
    pub(super) async fn serve(
        self: Arc<Self>,
        tcp: TcpStream,
        local: SocketAddr,
        peer: SocketAddr,
    ) {
        keep_unsent_queue_short(&tcp);
        let route = Route { local, peer, via: Via::Accepted };
        let is_tls = Some(local.port()) == self.policy.load().tls_port();
        let result = match self.acceptor.as_ref().filter(|_| is_tls) {
            Some(acceptor) => self.serve_tls(acceptor, tcp, route).await,
            None => self.serve_queries(tcp, route, Security::Plain).await,
        };
        if let Err(error) = result {
            tracing::debug!(%peer, %error, "the connection has failed");
        }
    }

    async fn serve_tls(
        &self,
        acceptor: &TlsAcceptor,
        tcp: TcpStream,
        route: Route,
    ) -> io::Result<()> {
        let tls = timeout(self.idle_time(), acceptor.accept(tcp)).await??;
        let (_, session) = tls.get_ref();
        let is_old = session.protocol_version() == Some(ProtocolVersion::TLSv1_2);
        self.serve_queries(tls, route, if is_old { Security::Tls12 } else { Security::Tls13 }).await
    }

    async fn serve_queries(
        &self,
        mut connection: impl AsyncRead + AsyncWrite + Unpin,
        route: Route,
        security: Security,
    ) -> io::Result<()> {
        while let Ok(Ok(bytes)) = timeout(self.idle_time(), stream::read(&mut connection)).await {
            // A Map-Server's worker serves its replicas itself, one message at a time.
            if !transfer::is_between_replicas(&bytes)
                && let Some(query) = Message::parse(&bytes).ok().filter(transfer::is_transfer)
            {
                self.transfer(&mut connection, route.peer, security, &query).await?;
                continue;
            }
            // The worker has counted why a message gets no response.
            let Some(response) = self.worker.call(route, &bytes).await else { break };
            timeout(self.idle_time(), stream::write(&mut connection, &response)).await??;
        }
        timeout(self.idle_time(), connection.shutdown()).await?
    }

    async fn transfer(
        &self,
        connection: &mut (impl AsyncWrite + Unpin),
        peer: SocketAddr,
        security: Security,
        query: &Message<'_>,
    ) -> io::Result<()> {
        let policy = self.policy.load_full();
        let mut tsig = policy.keys().verify(query, Now::real().unix());
        let reply = self.primary.reply(&policy, peer.ip(), security, query, tsig.as_ref()).await;
        let messages: Box<dyn Iterator<Item = Vec<u8>> + Send> = match &reply {
            Ok((reply, _permit)) => Box::new(Messages::new(query, reply.records())),
            Err(rcode) => Box::new([transfer::error_response(query, *rcode)].into_iter()),
        };
        let stall_time = seconds(policy.limits.transfer_seconds);
        for mut message in messages {
            if let Some(tsig) = &mut tsig {
                tsig.sign(&mut message, Now::real().unix());
            }
            let sent = timeout(stall_time, stream::write(connection, &message)).await;
            sent.inspect_err(|_| tracing::warn!(%peer, "a transfer has stalled, and is ended"))??;
            // A worker may share this thread.
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    fn idle_time(&self) -> Duration {
        seconds(self.policy.load().limits.idle_seconds)
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.max(1).into())
}

/// Linux wakes a writer only when a third of its buffer is free, and that may be megabytes. A peer
/// that reads slowly would look stalled.
#[cfg(target_os = "linux")]
fn keep_unsent_queue_short(tcp: &TcpStream) {
    let _ = socket2::SockRef::from(tcp).set_tcp_notsent_lowat(32 << 10);
}

#[cfg(not(target_os = "linux"))]
fn keep_unsent_queue_short(_: &TcpStream) {}

fn acceptor(policy: Arc<ArcSwap<Policy>>) -> TlsAcceptor {
    let mut config = ServerConfig::builder_with_provider(Arc::new(tls::provider()))
        .with_safe_default_protocol_versions()
        .expect("the provider has these versions")
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(CurrentCertificate(policy)));
    config.alpn_protocols = vec![tls::ALPN.to_vec()];
    Arc::new(config).into()
}

/// The certificate of the policy in force, so that a reload renews it.
struct CurrentCertificate(Arc<ArcSwap<Policy>>);

impl ResolvesServerCert for CurrentCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.0.load().certificate()
    }
}

impl fmt::Debug for CurrentCertificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CurrentCertificate")
    }
}
