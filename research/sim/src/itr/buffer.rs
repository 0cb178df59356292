//! Packets that wait for a mapping.

use foldhash::{HashMap, HashSet};
use lisp_wire::Prefix;

use crate::batch::Header;
use crate::results::BufferUse;

/// CoreSim's policy: keep the first TCP packet to each address and drop the rest, since TCP
/// sends them again. Keep all other packets.
#[derive(Default)]
pub(super) struct Buffer {
    limit: u64,
    /// An entry for each scope with a request in flight.
    waiting: HashMap<u32, Waiting>,
    packets: u64,
    bytes: u64,
    pub(super) usage: BufferUse,
}

#[derive(Default)]
struct Waiting {
    packets: u64,
    bytes: u64,
    tcp_destinations: HashSet<Prefix>,
}

impl Buffer {
    pub(super) fn new(limit: u64) -> Self {
        Self { limit, ..Self::default() }
    }

    pub(super) fn awaits(&self, scope: u32) -> bool {
        self.waiting.contains_key(&scope)
    }

    pub(super) fn offer(&mut self, scope: u32, packet: &Header) {
        let waiting = self.waiting.entry(scope).or_default();
        if self.packets >= self.limit
            || (packet.is_tcp && !waiting.tcp_destinations.insert(packet.destination))
        {
            self.usage.dropped += 1;
            return;
        }
        waiting.packets += 1;
        waiting.bytes += u64::from(packet.size);
        self.packets += 1;
        self.bytes += u64::from(packet.size);
        self.usage.buffered += 1;
        self.usage.max_packets = self.usage.max_packets.max(self.packets);
        self.usage.max_bytes = self.usage.max_bytes.max(self.bytes);
    }

    /// Sends a scope's packets on, or drops them if no mapping came.
    pub(super) fn release(&mut self, scope: u32, mapped: bool) {
        let waiting = self.waiting.remove(&scope).unwrap_or_default();
        self.packets -= waiting.packets;
        self.bytes -= waiting.bytes;
        if !mapped {
            self.usage.buffered -= waiting.packets;
            self.usage.dropped += waiting.packets;
        }
    }
}
