//! The encoding beside its worked example, and beside brute force on random trees.

mod answers;
mod ddt;
mod exceptions;
mod prefix_map;
mod published;
mod random;
mod vectors;
mod zones;

use std::net::IpAddr;

use dns_wire::{Record, Rtype};
use eid_tree::{Answer, Delegated, Delegation, Etrs, Found, Holdings, Node, Origin, PrefixMap};
use lisp_wire::Prefix;

/// Who holds what, and the site prefixes with their ETRs.
struct Plan {
    servers: Vec<(Vec<IpAddr>, Vec<Prefix>)>,
    sites: Vec<(Prefix, Etrs)>,
}

impl Plan {
    fn held(&self) -> impl Iterator<Item = (Prefix, usize)> {
        let servers = self.servers.iter().enumerate();
        servers.flat_map(|(index, (_, held))| held.iter().map(move |&prefix| (prefix, index)))
    }

    /// The longest held prefix around `prefix`, and its server.
    fn holder(&self, prefix: Prefix) -> (Prefix, usize) {
        let around = self.held().filter(|(held, _)| held.contains(prefix));
        around.max_by_key(|(held, _)| held.length()).unwrap()
    }

    fn build(&self) -> Vec<Server> {
        let server = |(index, (addresses, held)): (usize, &(Vec<IpAddr>, Vec<Prefix>))| {
            let others = self.servers.iter().filter(|other| other.0 != *addresses);
            let others = others.map(|(addresses, held)| {
                let held = held.iter().copied().filter(|prefix| prefix.length() > 0);
                Delegation::new(addresses.clone(), held.collect())
            });
            let holdings =
                Holdings::new(Origin::default(), addresses.clone(), held, others.collect());
            let sites = self.sites.iter().filter(|(site, _)| self.holder(*site).1 == index);
            Server { holdings: holdings.unwrap(), sites: sites.cloned().collect() }
        };
        self.servers.iter().enumerate().map(server).collect()
    }
}

struct Server {
    holdings: Holdings,
    sites: PrefixMap<Etrs>,
}

impl Server {
    fn records(&self, apex: Node) -> Vec<Record<'static>> {
        let mut records = Vec::new();
        let zone = self.holdings.zone(&self.sites, apex);
        zone.for_each_record(1, |record| records.push(record.into_owned()));
        records
    }
}

/// The data of the TXT records at `node`, and their zone, found by referrals from the root.
fn query(servers: &[Server], node: Node, wildcards: bool) -> (Vec<Vec<u8>>, Node) {
    let mut server = &servers[0];
    let mut apex = Node::Origin;
    let name = Origin::default().name(node);
    loop {
        let location = server.holdings.locate(node).expect("no delegation is lame");
        assert!(apex.contains(location.apex));
        apex = location.apex;
        let zone = server.holdings.zone(&server.sites, apex);
        let Some((cut, _)) = location.cut else {
            let mut texts = Vec::new();
            match zone.find(&name, node) {
                Found::Missing(_, None) => {}
                Found::Missing(..) if !wildcards => {}
                Found::Exists(owner) | Found::Missing(_, Some(owner)) => {
                    zone.records(owner, 1, |r| {
                        texts.extend((r.rtype == Rtype::TXT).then(|| r.data.to_vec()))
                    })
                }
            }
            return (texts, apex);
        };
        let mut glue = None;
        zone.records(eid_tree::Owner::Server(Node::Prefix(cut), 1), 1, |r| glue = r.address());
        let next = servers.iter().find(|other| Some(other.holdings.replicas()[0]) == glue).unwrap();
        assert!(!std::ptr::eq(next, server));
        server = next;
        apex = Node::Prefix(cut);
    }
}

/// What a resolver believes about `address`.
fn resolve(servers: &[Server], address: Prefix) -> Answer {
    let (texts, zone) = query(servers, Node::Prefix(address), true);
    let mut answer = Answer::parse(address, texts.iter().map(Vec::as_slice)).unwrap();
    let delegated = Delegated::needed(zone, answer.scope).map(|node| {
        Delegated::parse(
            node,
            query(servers, Node::Prefix(node), false).0.iter().map(Vec::as_slice),
        )
    });
    answer.scope = delegated.unwrap_or_default().limit(zone, answer.scope);
    answer
}

fn prefix(text: &str) -> Prefix {
    text.parse().unwrap()
}
