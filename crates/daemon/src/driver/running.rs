//! Starting, calling and stopping a node.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use lisp_tree_node::{Node, Now, Route, Transport};

use super::network::Network;
use super::worker::Worker;
use crate::batch::Socket;
use crate::error::ListenError;
use crate::host::Host;
use crate::sockets::bind_udp;

/// How long a message on an accepted connection waits for the node's reply.
const ACCEPTED_WAIT: Duration = Duration::from_secs(10);

/// A node at work on real sockets. Dropping this stops it.
pub struct Running<N> {
    worker: Arc<Worker<N>>,
}

impl<N: Node> Running<N> {
    /// Starts `node` on the current tokio runtime, with a UDP socket on each of `addresses`.
    pub fn start(node: N, addresses: &[SocketAddr], network: Network) -> Result<Self, ListenError> {
        Self::start_one_of(1, node, addresses, network)
    }

    /// Starts `count` workers that share `addresses`; the system deals the datagrams out.
    pub fn start_workers(
        count: usize,
        mut worker: impl FnMut() -> N,
        addresses: &[SocketAddr],
        network: &Network,
    ) -> Result<Vec<Self>, ListenError> {
        let count = if cfg!(unix) { count.max(1) } else { 1 };
        if count > 1 {
            // A shared socket would silently join those of a server that runs there already.
            for &address in addresses {
                bind(network.bind_address(address), false)?;
            }
        }
        (0..count)
            .map(|_| Self::start_one_of(count, worker(), addresses, network.clone()))
            .collect()
    }

    fn start_one_of(
        workers: usize,
        node: N,
        addresses: &[SocketAddr],
        network: Network,
    ) -> Result<Self, ListenError> {
        let is_shared = workers > 1;
        let sockets = addresses.iter().map(|&local| bind(network.bind_address(local), is_shared));
        let sockets = sockets.collect::<Result<Vec<_>, _>>()?;
        let host = network.host.clone();
        let worker = Worker::start(node, network);
        for (&local, socket) in addresses.iter().zip(sockets) {
            worker.with_outbox(|outbox| outbox.listen(local, socket));
        }
        if let Some(host) = host {
            for address in addresses {
                host.note_udp_port(address.port(), workers);
            }
            let bound = addresses.iter().copied().collect();
            let following = bind_late_addresses(Arc::downgrade(&worker), host, bound, is_shared);
            worker.with_outbox(|outbox| outbox.tasks().spawn(following));
        }
        Ok(Self { worker })
    }

    /// Calls into the node between two batches of messages.
    pub fn with<R>(&self, work: impl FnOnce(&mut N, Now, &mut dyn Transport) -> R) -> R {
        self.worker.with(|node, now, outbox| work(node, now, outbox))
    }

    /// A reference to the node that does not keep it running.
    pub fn handle(&self) -> Handle<N> {
        Handle(Arc::downgrade(&self.worker))
    }

    /// Stops the node, and waits until its sockets are closed.
    pub async fn stop(self) {
        let tasks = self.worker.with_outbox(|outbox| outbox.tasks().take());
        drop(self);
        tasks.stop().await;
    }
}

fn bind(address: SocketAddr, is_shared: bool) -> Result<Socket, ListenError> {
    bind_udp(address, is_shared).map_err(|error| ListenError::Bind(address, error))
}

/// Opens the ports of `bound` on each further address that `host` gets.
async fn bind_late_addresses<N: Node>(
    worker: Weak<Worker<N>>,
    host: Host,
    mut bound: BTreeSet<SocketAddr>,
    is_shared: bool,
) {
    let ports: BTreeSet<_> = bound.iter().map(SocketAddr::port).collect();
    let mut scans = host.follow();
    while scans.changed().await.is_ok() {
        let Some(worker) = worker.upgrade() else { return };
        let mut wanted = BTreeSet::new();
        for address in host.addresses() {
            wanted.extend(ports.iter().map(|&port| SocketAddr::new(address, port)));
        }
        for local in &wanted - &bound {
            let result = bind(host.bind_address(local), is_shared);
            host.note_late_bind(format_args!("{local}/udp"), &result);
            if let Ok(socket) = result {
                worker.with_outbox(|outbox| outbox.listen(local, socket));
                bound.insert(local);
            }
        }
    }
}

/// A reference to a [`Running`] node.
pub struct Handle<N>(Weak<Worker<N>>);

impl<N: Node> Handle<N> {
    /// Calls into the node, unless it has stopped.
    pub fn with<R>(&self, work: impl FnOnce(&mut N, Now, &mut dyn Transport) -> R) -> Option<R> {
        Some(self.0.upgrade()?.with(|node, now, outbox| work(node, now, outbox)))
    }

    /// Gives the node a message from a connection that a peer opened, and waits for its reply.
    pub async fn call(&self, route: Route, message: &[u8]) -> Option<Vec<u8>> {
        let _call = Call { handle: self, route };
        let response = self.0.upgrade()?.with(|node, now, outbox| {
            let response = outbox.await_response(route);
            node.receive(now, route, message, outbox);
            response
        });
        tokio::time::timeout(ACCEPTED_WAIT, response).await.ok()?.ok()
    }
}

impl<N> Clone for Handle<N> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// Takes a connection out of the outbox when its call ends, also if the call is cancelled.
struct Call<'a, N: Node> {
    handle: &'a Handle<N>,
    route: Route,
}

impl<N: Node> Drop for Call<'_, N> {
    fn drop(&mut self) {
        if let Some(worker) = self.handle.0.upgrade() {
            worker.with_outbox(|outbox| outbox.forget_if_closed(self.route));
        }
    }
}
