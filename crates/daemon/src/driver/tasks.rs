//! A running node's sockets, and the tasks that work for it.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;

use foldhash::HashMap;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::network::Network;
use super::reader::{Inbox, read_socket};
use crate::batch::Socket;
use crate::sockets::bind_udp;

/// The tasks of one node. Dropping this ends them, and so closes its sockets.
pub(super) struct Tasks {
    inbox: Weak<dyn Inbox>,
    runtime: tokio::runtime::Handle,
    running: JoinSet<()>,
    /// By the address that names the socket. Each one's reading task owns it.
    sockets: HashMap<SocketAddr, Weak<Socket>>,
}

impl Tasks {
    pub(super) fn new(inbox: Weak<dyn Inbox>) -> Self {
        let runtime = tokio::runtime::Handle::current();
        Self { inbox, runtime, running: JoinSet::new(), sockets: HashMap::default() }
    }

    pub(super) fn inbox(&self) -> Weak<dyn Inbox> {
        self.inbox.clone()
    }

    /// How many tasks have not ended.
    pub(super) fn count(&mut self) -> usize {
        self.forget_ended();
        self.running.len()
    }

    pub(super) fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        self.forget_ended();
        self.running.spawn_on(task, &self.runtime);
    }

    /// Hands the tasks over, so that their end can be awaited.
    pub(super) fn take(&mut self) -> JoinSet<()> {
        std::mem::take(&mut self.running)
    }

    #[inline]
    pub(super) fn socket(&self, local: SocketAddr) -> Option<Arc<Socket>> {
        self.sockets.get(&local)?.upgrade()
    }

    /// Reads from `socket` for as long as the node runs.
    pub(super) fn listen(&mut self, local: SocketAddr, socket: Socket) {
        let reading = self.reader(local, socket);
        self.spawn(reading);
    }

    /// Opens a port of the system's choice on `local`, and reads from it for `lifetime`.
    pub(super) fn open_port(
        &mut self,
        network: &Network,
        local: IpAddr,
        lifetime: Duration,
    ) -> io::Result<u16> {
        self.sockets.retain(|_, socket| socket.strong_count() > 0);
        let socket = {
            let _runtime = self.runtime.enter();
            bind_udp(network.bind_address(SocketAddr::new(local, 0)), false)?
        };
        let port = socket.local_addr()?.port();
        let reading = self.reader(SocketAddr::new(local, port), socket);
        self.spawn(async move { _ = timeout(lifetime, reading).await });
        Ok(port)
    }

    fn reader(&mut self, local: SocketAddr, socket: Socket) -> impl Future<Output = ()> + use<> {
        let socket = Arc::new(socket);
        self.sockets.insert(local, Arc::downgrade(&socket));
        read_socket(self.inbox.clone(), local, socket)
    }

    fn forget_ended(&mut self) {
        while self.running.try_join_next().is_some() {}
    }
}
