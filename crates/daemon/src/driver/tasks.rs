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
#[cfg(target_os = "linux")]
use super::reader_thread::ReaderThread;
use crate::batch::Socket;
use crate::sockets::bind_udp;

/// The tasks of one node. Dropping this ends them, and so closes its sockets.
pub(super) struct Tasks {
    inbox: Weak<dyn Inbox>,
    runtime: tokio::runtime::Handle,
    running: Started,
    /// By the address that names the socket. Each one's reader owns it.
    sockets: HashMap<SocketAddr, Weak<Socket>>,
}

/// The tasks and threads that have been started.
#[derive(Default)]
pub(super) struct Started {
    tasks: JoinSet<()>,
    #[cfg(target_os = "linux")]
    threads: Vec<ReaderThread>,
}

impl Started {
    /// Ends them, and waits for that.
    pub(super) async fn stop(mut self) {
        self.tasks.shutdown().await;
        #[cfg(target_os = "linux")]
        for thread in self.threads {
            thread.stop().await;
        }
    }
}

impl Tasks {
    pub(super) fn new(inbox: Weak<dyn Inbox>) -> Self {
        let runtime = tokio::runtime::Handle::current();
        Self { inbox, runtime, running: Started::default(), sockets: HashMap::default() }
    }

    pub(super) fn inbox(&self) -> Weak<dyn Inbox> {
        self.inbox.clone()
    }

    /// How many tasks have not ended.
    pub(super) fn count(&mut self) -> usize {
        self.forget_ended();
        self.running.tasks.len()
    }

    pub(super) fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        self.forget_ended();
        self.running.tasks.spawn_on(task, &self.runtime);
    }

    /// Hands the tasks over, so that their end can be awaited.
    pub(super) fn take(&mut self) -> Started {
        std::mem::take(&mut self.running)
    }

    #[inline]
    pub(super) fn socket(&self, local: SocketAddr) -> Option<Arc<Socket>> {
        self.sockets.get(&local)?.upgrade()
    }

    /// Reads from `socket` for as long as the node runs.
    pub(super) fn listen(&mut self, network: &Network, local: SocketAddr, socket: Socket) {
        let socket = self.add_socket(local, socket);
        if network.has_reader_threads && self.start_thread(local, &socket) {
            return;
        }
        self.spawn(read_socket(self.inbox(), local, socket));
    }

    /// Tells whether a thread now reads `socket`.
    #[cfg(target_os = "linux")]
    fn start_thread(&mut self, local: SocketAddr, socket: &Arc<Socket>) -> bool {
        let thread = ReaderThread::start(self.inbox(), local, socket.clone(), self.runtime.clone());
        if let Err(error) = &thread {
            tracing::warn!(%local, %error, "no thread for this socket, so it is read more slowly");
        }
        thread.map(|thread| self.running.threads.push(thread)).is_ok()
    }

    #[cfg(not(target_os = "linux"))]
    fn start_thread(&mut self, _local: SocketAddr, _socket: &Arc<Socket>) -> bool {
        false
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
        let local = SocketAddr::new(local, port);
        let reading = read_socket(self.inbox(), local, self.add_socket(local, socket));
        self.spawn(async move { _ = timeout(lifetime, reading).await });
        Ok(port)
    }

    fn add_socket(&mut self, local: SocketAddr, socket: Socket) -> Arc<Socket> {
        let socket = Arc::new(socket);
        self.sockets.insert(local, Arc::downgrade(&socket));
        socket
    }

    fn forget_ended(&mut self) {
        while self.running.tasks.try_join_next().is_some() {}
    }
}
