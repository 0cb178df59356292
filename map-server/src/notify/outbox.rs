//! Where a part puts the messages that it sends on its own.

use std::net::SocketAddr;

use lisp_tree_daemon::Sources;
use lisp_tree_node::{DropCounts, Now, Route, Transport};
use lisp_wire::CONTROL_PORT;

use crate::drops::Dropped;

/// Sends from the control port of the right local address, and counts what cannot be sent.
pub(crate) struct Outbox<'a> {
    sources: &'a Sources,
    transport: &'a mut dyn Transport,
    drops: &'a mut DropCounts,
    now: Now,
}

impl<'a> Outbox<'a> {
    pub(crate) fn new(
        sources: &'a Sources,
        transport: &'a mut dyn Transport,
        drops: &'a mut DropCounts,
        now: Now,
    ) -> Self {
        Self { sources, transport, drops, now }
    }

    /// The addresses that the server sends from.
    pub(crate) fn sources(&self) -> &Sources {
        self.sources
    }

    pub(crate) fn send(&mut self, peer: SocketAddr, bytes: &[u8]) {
        match self.sources.toward(peer.ip()) {
            Some(source) => {
                let route = Route::udp(SocketAddr::new(source, CONTROL_PORT), peer);
                self.transport.send(route, bytes);
            }
            None => self.count_drop(peer, Dropped::NoRoute),
        }
    }

    pub(crate) fn count_drop(&mut self, peer: SocketAddr, reason: Dropped) {
        self.drops.record_at(self.now, peer, &reason);
    }
}
