//! A thread that reads one UDP socket, and sleeps in the system call itself.
//!
//! A lone datagram then costs two system calls. A task would add epoll, and the waking of another
//! of tokio's threads, which together cost more than answering does.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::reader::Inbox;
use crate::batch::{self, Socket};

/// A running thread. Dropping this ends it.
pub(super) struct ReaderThread {
    socket: Weak<Socket>,
    must_end: Arc<AtomicBool>,
    /// Closes when the thread has let go of its socket.
    ended: oneshot::Receiver<()>,
}

impl ReaderThread {
    /// Gives the datagrams of `socket` to `inbox`. After an error a task can still read it.
    pub(super) fn start(
        inbox: Weak<dyn Inbox>,
        local: SocketAddr,
        socket: Arc<Socket>,
        runtime: Handle,
    ) -> io::Result<Self> {
        let must_end = Arc::new(AtomicBool::new(false));
        let (running, ended) = oneshot::channel();
        let own_socket = Arc::downgrade(&socket);
        let own_flag = must_end.clone();
        socket.allow_waiting()?;
        let read = move || {
            let _runtime = runtime.enter();
            while !must_end.load(Ordering::Acquire) {
                read_batch(&inbox, local, &socket, &runtime);
            }
            drop(socket);
            drop(running);
        };
        std::thread::Builder::new().name(format!("udp-{}", local.port())).spawn(read)?;
        Ok(Self { socket: own_socket, must_end: own_flag, ended })
    }

    /// Ends the thread, and waits until it has let go of its socket.
    pub(super) async fn stop(mut self) {
        self.interrupt();
        let _closed = (&mut self.ended).await;
    }

    fn interrupt(&self) {
        self.must_end.store(true, Ordering::Release);
        if let Some(socket) = self.socket.upgrade() {
            socket.end_waiting();
        }
    }
}

impl Drop for ReaderThread {
    fn drop(&mut self) {
        self.interrupt();
    }
}

fn read_batch(inbox: &Weak<dyn Inbox>, local: SocketAddr, socket: &Socket, runtime: &Handle) {
    let is_full = batch::wait_and_receive(socket, local, |datagrams| {
        if let Some(inbox) = inbox.upgrade() {
            inbox.deliver_batch(local, datagrams);
        }
    });
    // Requests that are read faster than their exchanges start would only time out.
    if is_full && let Some(backlog) = inbox.upgrade().and_then(|inbox| inbox.take_backlog()) {
        runtime.block_on(backlog.closed());
    }
}
