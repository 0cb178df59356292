//! The management port: bounded connections, each with a client certificate and one request.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use lisp_tree_daemon::{Connections, Excess, listen_tcp};
use lisp_tree_node::Now;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::board::Outcome;
use super::context::Context;
use super::routes::{self, Peer};
use crate::client::within;
use crate::error::Error;

const MAX_CONNECTIONS: usize = 256;
const MAX_HEAD_BYTES: usize = 16 << 10;
/// For the handshake, and again for the request's head.
const OPENING_WAIT: Duration = Duration::from_secs(10);
const CONNECTION_WAIT: Duration = Duration::from_secs(660);

/// One listener for each of the node's addresses that this process has.
pub(super) struct Listeners {
    addresses: Vec<IpAddr>,
    connections: Connections,
    tasks: JoinSet<()>,
}

impl Listeners {
    pub(super) fn new() -> Self {
        let connections = Connections::new(MAX_CONNECTIONS, Excess::Newest);
        Self { addresses: Vec::new(), connections, tasks: JoinSet::new() }
    }

    /// Starts to listen on the addresses that are new.
    pub(super) async fn update(&mut self, context: &Arc<Context>) -> Result<(), Error> {
        let state = context.board.state();
        for address in state.own_addresses(context.listen) {
            if self.addresses.contains(&address) {
                continue;
            }
            let socket = SocketAddr::new(state.spec.local_address(address), context.client.port());
            let listener = listen_tcp(socket).await.map_err(Error::load)?;
            let context = context.clone();
            let handle = move |stream, peer: SocketAddr| {
                let connection = serve(stream, peer.ip(), context.clone());
                async move {
                    if timeout(CONNECTION_WAIT, connection).await.is_err() {
                        tracing::debug!(%peer, "a management connection took too long");
                    }
                }
            };
            self.tasks.spawn(self.connections.clone().serve(listener, handle));
            self.addresses.push(address);
        }
        Ok(())
    }
}

async fn serve(stream: TcpStream, address: IpAddr, context: Arc<Context>) {
    let handshake = async {
        let credentials = context.client.credentials(Now::real().unix());
        credentials.map_err(std::io::Error::other)?.acceptor.accept(stream).await
    };
    let stream = match within(OPENING_WAIT, handshake).await {
        Ok(stream) => stream,
        Err(error) => {
            context.board.count(Outcome::Unauthenticated);
            tracing::debug!(peer = %address, %error, "no TLS session on the management port");
            return;
        }
    };
    let Some([certificate, ..]) = stream.get_ref().1.peer_certificates() else {
        context.board.count(Outcome::Unauthenticated);
        return;
    };
    let peer = Peer::identify(certificate, address, &context.board.state().spec);
    // A request runs in a task of its own, so that a client that goes away cannot leave a change
    // half done.
    let respond = |request| tokio::spawn(routes::respond(context.clone(), peer.clone(), request));
    let served = http1::Builder::new()
        .keep_alive(false)
        .max_buf_size(MAX_HEAD_BYTES)
        .timer(TokioTimer::new())
        .header_read_timeout(OPENING_WAIT)
        .serve_connection(TokioIo::new(stream), service_fn(respond));
    if let Err(error) = served.await {
        tracing::debug!(peer = %address, %error, "a management connection broke off");
    }
}
