//! The accept loop of every TCP listener, with a bound on connections that is fair to sources.

mod table;

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::task::JoinSet;

pub use self::table::Excess;
use self::table::{Key, Table};
use crate::error::ListenError;
use crate::host::Host;
use crate::sockets::listen_tcp;

/// The pause after a failed `accept`. The process is most likely out of files, and trying again
/// at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The connections of one or more listeners, under one limit. Clones share them.
///
/// Past the limit, the source that has the most connections loses one. No other source's
/// connection is ever closed, and a source that has few always gets in.
#[derive(Clone, Debug)]
pub struct Connections(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    /// Dropping a sender closes its connection.
    open: Table<oneshot::Sender<()>>,
    limit: usize,
    excess: Excess,
    refused: u64,
}

/// A connection's entry in the table, which it leaves when this is dropped.
struct Admission {
    connections: Connections,
    key: Key,
    revoked: oneshot::Receiver<()>,
}

impl Connections {
    /// Room for `limit` connections.
    pub fn new(limit: usize, excess: Excess) -> Self {
        Self(Arc::new(Mutex::new(State { open: Table::new(), limit, excess, refused: 0 })))
    }

    /// Changes the limit. Open connections stay, even if they are now too many.
    pub fn set_limit(&self, limit: usize) {
        self.0.lock().limit = limit;
    }

    /// How many connections are open.
    pub fn open(&self) -> usize {
        self.0.lock().open.len()
    }

    /// How many connections have been refused or closed because of the limit.
    pub fn refused(&self) -> u64 {
        self.0.lock().refused
    }

    /// Runs `handle` in a task for each connection that `listener` gets, with the peer's address.
    /// This never ends. Dropping it closes the listener and its connections.
    pub async fn serve<F>(self, listener: TcpListener, handle: impl Fn(TcpStream, SocketAddr) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let mut tasks = JoinSet::new();
        loop {
            let (stream, peer) = accept(&listener).await;
            while tasks.try_join_next().is_some() {}
            if let Some(admission) = self.admit(peer.ip().to_canonical()) {
                let _ = stream.set_nodelay(true);
                tasks.spawn(admission.run(handle(stream, peer)));
                // A connection that gave way must get the turn in which it frees its file.
                tokio::task::yield_now().await;
            }
        }
    }

    /// Listens on `port` of each address of `host`, and returns a future that is like
    /// [`serve`](Self::serve) for all of them, and for addresses that come up later. `handle` is
    /// given the address that names the node, and then the peer's.
    pub async fn listen<F, H>(
        self,
        host: Host,
        port: u16,
        handle: H,
    ) -> Result<impl Future<Output = ()> + Send + use<F, H>, ListenError>
    where
        F: Future<Output = ()> + Send + 'static,
        H: Fn(TcpStream, SocketAddr, SocketAddr) -> F + Send + Sync + 'static,
    {
        let handle = Arc::new(handle);
        let serve = move |listener, local| {
            let handle = handle.clone();
            self.clone().serve(listener, move |stream, peer| handle(stream, local, peer))
        };
        let mut bound = BTreeSet::from_iter(host.addresses());
        let mut serving = FuturesUnordered::new();
        for &address in &bound {
            let local = SocketAddr::new(address, port);
            serving.push(serve(listen_tcp(host.bind_address(local)).await?, local));
        }
        let mut scans = host.follow();
        Ok(async move {
            loop {
                tokio::select! {
                    Some(()) = serving.next() => {}
                    _ = scans.changed() => {}
                }
                for address in &BTreeSet::from_iter(host.addresses()) - &bound {
                    let local = SocketAddr::new(address, port);
                    let result = listen_tcp(host.bind_address(local)).await;
                    host.note_late_bind(format_args!("{local}/tcp"), &result);
                    if let Ok(listener) = result {
                        serving.push(serve(listener, local));
                        bound.insert(address);
                    }
                }
            }
        })
    }

    fn admit(&self, source: IpAddr) -> Option<Admission> {
        let (sender, revoked) = oneshot::channel();
        let mut state = self.0.lock();
        let key = state.open.insert(source, sender);
        if state.open.len() > state.limit {
            let excess = state.open.excess(source, state.excess).unwrap_or(key);
            state.open.remove(excess);
            state.refused += 1;
            // Ever fewer lines, since any host can cause this as fast as it can connect.
            if state.refused.is_power_of_two() {
                tracing::warn!(
                    source = %excess.0,
                    limit = state.limit,
                    refused = state.refused,
                    "too many connections; the source that has the most loses its excess"
                );
            }
            if excess == key {
                return None;
            }
        }
        Some(Admission { connections: self.clone(), key, revoked })
    }
}

async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(connection) => return connection,
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

impl Admission {
    /// Runs `exchange` until it ends, or until its connection has to give way.
    async fn run(mut self, exchange: impl Future<Output = ()>) {
        tokio::select! {
            () = exchange => {}
            _ = &mut self.revoked => {}
        }
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.connections.0.lock().open.remove(self.key);
    }
}
