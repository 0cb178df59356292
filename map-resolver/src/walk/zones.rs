//! What walks remember about zones. About an address the tree is always asked.

use std::time::Duration;

use eid_tree::{Delegated, Node};
use lisp_wire::Prefix;

use crate::config::file::Limits;
use crate::config::settings::{Servers, Settings};
use crate::dns::cache::{Cache, Entry, Lifetime};
use crate::report::trace::Event;
use crate::report::tracer::Tracer;
use crate::walk::server_list::{ServerList, Source};

/// What stands at a node that is not an address.
#[derive(Clone, Debug)]
pub(super) enum NodeRecord {
    Delegated(Delegated),
    /// The root denies this whole address space: one family of one instance.
    NoSuchSpace {
        secure: bool,
    },
}

pub(crate) struct Zones {
    referrals: Cache<Servers>,
    nodes: Cache<NodeRecord>,
    /// The Map-Server that each zone's last answer named, for the shortcut.
    map_servers: Cache<Servers>,
}

impl Zones {
    pub(super) fn new(limits: &Limits) -> Self {
        Self {
            referrals: Cache::new(limits),
            nodes: Cache::new(limits),
            map_servers: Cache::new(limits),
        }
    }

    /// The servers of the deepest known zone at or above `node`.
    pub(super) fn closest(
        &mut self,
        settings: &Settings,
        now: Duration,
        node: Node,
        tracer: &Tracer,
    ) -> ServerList {
        for zone in self.referrals.path(node) {
            if let Some(entry) = self.referrals.entry(zone, now) {
                tracer.record(now, || Event::Cached { zone, stale: entry.stale });
                let servers = Servers::from_slice(&entry.value);
                return ServerList::new(settings, now, zone, servers, Source::Cached);
            }
        }
        ServerList::new(settings, now, Node::Origin, settings.top.clone(), Source::Fresh)
    }

    pub(super) fn keep_referral(&mut self, list: &ServerList, lifetime: Lifetime, now: Duration) {
        if !list.servers().is_empty() {
            self.referrals.insert(list.zone(), list.servers().clone(), lifetime, now);
        }
    }

    pub(super) fn forget_referral(&mut self, zone: Node) {
        self.referrals.expire(zone);
    }

    /// Lets the first expired referral between `zone` and `node` serve on, and gives its cut.
    pub(super) fn use_stale_referral(
        &mut self,
        zone: Node,
        node: Node,
        now: Duration,
    ) -> Option<Node> {
        self.referrals.revive_below(zone, node, now)
    }

    pub(crate) fn referrals(&self, now: Duration) -> impl Iterator<Item = (Node, &Entry<Servers>)> {
        self.referrals.fresh(now)
    }

    pub(super) fn node_record(&mut self, node: Prefix, now: Duration) -> Option<&NodeRecord> {
        self.nodes.get(Node::Prefix(node), now)
    }

    pub(super) fn keep_node_record(
        &mut self,
        node: Prefix,
        record: NodeRecord,
        lifetime: Lifetime,
        now: Duration,
    ) {
        self.nodes.insert(Node::Prefix(node), record, lifetime, now);
    }

    /// Lets the expired record of `node` serve on. Tells whether there is one that may.
    pub(super) fn use_stale_node_record(&mut self, node: Prefix, now: Duration) -> bool {
        self.nodes.revive(Node::Prefix(node), now)
    }

    /// As much of `prefix` as the parent of `zone` is known to have delegated to it.
    pub(super) fn limit(&mut self, zone: Node, prefix: Prefix, now: Duration) -> Prefix {
        let Some(node) = Delegated::needed(zone, prefix) else {
            return Delegated::default().limit(zone, prefix);
        };
        match self.node_record(node, now) {
            Some(NodeRecord::Delegated(delegated)) => delegated.limit(zone, prefix),
            _ => Delegated::default().limit(zone, prefix),
        }
    }

    /// Keeps the Map-Server of `zone`. An empty list hides that of a zone higher up.
    pub(super) fn keep_map_server(&mut self, zone: Node, servers: Servers, now: Duration) {
        self.map_servers.insert(zone, servers, Lifetime::unsigned(u32::MAX), now);
    }

    pub(super) fn map_server(&mut self, address: Prefix, now: Duration) -> Option<&Servers> {
        let zone = self.map_servers.deepest(Node::Prefix(address), now, |_| true)?;
        self.map_servers.get(zone, now)
    }

    /// Starts to bring the likeliest referrals for `address` into the processor's cache, and
    /// calls `each_zone` with their cuts.
    pub(super) fn prefetch(&self, address: Prefix, each_zone: impl Fn(Node)) {
        for zone in self.referrals.path(Node::Prefix(address)).take(2) {
            self.referrals.prefetch(zone);
            each_zone(zone);
        }
    }

    pub(super) fn cache_sizes(&self) -> [(&'static str, usize); 3] {
        [
            ("referrals", self.referrals.len()),
            ("delegated", self.nodes.len()),
            ("shortcuts", self.map_servers.len()),
        ]
    }
}
