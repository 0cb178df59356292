//! Which connection gives way when there are too many.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv6Addr};

/// Which connection of the source that has the most is closed when there are too many.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Excess {
    /// Its newest, so that what it began earlier, such as a zone transfer, goes on.
    Newest,
    /// Its oldest. This suits short exchanges, where an old connection is an idle one, and
    /// loopback, where all clients have one address.
    Oldest,
}

/// A connection: its source, and its place in the order of arrival.
pub(super) type Key = (IpAddr, u64);

/// The open connections by source, each with a `T`.
#[derive(Debug)]
pub(super) struct Table<T> {
    connections: BTreeMap<Key, T>,
    networks: BTreeMap<IpAddr, Tally>,
    /// How many connections each network has.
    totals: Tally,
    arrivals: u64,
}

/// One IPv6 host can use every address of its /64, so addresses are first compared by those.
fn network_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
    }
}

impl<T> Table<T> {
    pub(super) fn new() -> Self {
        Self {
            connections: BTreeMap::new(),
            networks: BTreeMap::new(),
            totals: Tally::default(),
            arrivals: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.connections.len()
    }

    pub(super) fn insert(&mut self, source: IpAddr, value: T) -> Key {
        self.arrivals += 1;
        let key = (source, self.arrivals);
        self.connections.insert(key, value);
        self.totals.increment(network_of(source));
        self.networks.entry(network_of(source)).or_default().increment(source);
        key
    }

    pub(super) fn remove(&mut self, key: Key) -> Option<T> {
        let value = self.connections.remove(&key)?;
        let network = network_of(key.0);
        self.totals.decrement(network);
        if self.totals.count(network) == 0 {
            self.networks.remove(&network);
        } else if let Some(addresses) = self.networks.get_mut(&network) {
            addresses.decrement(key.0);
        }
        Some(value)
    }

    /// The connection that should give way, now that `newcomer` has opened one.
    pub(super) fn excess(&self, newcomer: IpAddr, excess: Excess) -> Option<Key> {
        let network = self.totals.largest(network_of(newcomer))?;
        let source = self.networks.get(&network)?.largest(newcomer)?;
        let mut keys = self.connections.range((source, 0)..=(source, u64::MAX));
        let (&key, _) = match excess {
            Excess::Newest => keys.next_back()?,
            Excess::Oldest => keys.next()?,
        };
        Some(key)
    }
}

/// Counts by address, of which the largest is found without a search.
#[derive(Debug, Default)]
struct Tally {
    counts: BTreeMap<IpAddr, usize>,
    ranking: BTreeSet<(usize, IpAddr)>,
}

impl Tally {
    fn count(&self, address: IpAddr) -> usize {
        self.counts.get(&address).copied().unwrap_or(0)
    }

    fn increment(&mut self, address: IpAddr) {
        self.set(address, self.count(address) + 1);
    }

    fn decrement(&mut self, address: IpAddr) {
        self.set(address, self.count(address) - 1);
    }

    fn set(&mut self, address: IpAddr, count: usize) {
        if let Some(old) = self.counts.remove(&address) {
            self.ranking.remove(&(old, address));
        }
        if count > 0 {
            self.counts.insert(address, count);
            self.ranking.insert((count, address));
        }
    }

    /// The address with the largest count. `newcomer` loses a tie, so that sources with equal
    /// shares do not close each other's connections.
    fn largest(&self, newcomer: IpAddr) -> Option<IpAddr> {
        let &(most, address) = self.ranking.last()?;
        Some(if self.count(newcomer) == most { newcomer } else { address })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Opens a connection from each of `sources` under a limit of 4. Gives the ones that stay.
    fn survivors(sources: &[&str], excess: Excess) -> Vec<usize> {
        let mut table = Table::new();
        for (number, source) in sources.iter().enumerate() {
            let source = source.parse().unwrap();
            table.insert(source, number);
            if table.len() > 4 {
                table.remove(table.excess(source, excess).unwrap());
            }
        }
        let mut open: Vec<_> = table.connections.values().copied().collect();
        open.sort_unstable();
        for key in Vec::from_iter(table.connections.keys().copied()) {
            table.remove(key);
        }
        assert!(table.networks.is_empty() && table.totals.ranking.is_empty());
        open
    }

    const A: &str = "192.0.2.1";
    const B: &str = "192.0.2.2";

    #[test]
    fn the_source_with_the_most_gives_way_whether_it_came_first_or_last() {
        assert_eq!(survivors(&[B, A, A, A, A, A], Excess::Newest), [0, 1, 2, 3]);
        assert_eq!(survivors(&[A, A, A, A, A, B, A], Excess::Newest), [0, 1, 2, 5]);
        assert_eq!(survivors(&[B, A, A, A, A, A], Excess::Oldest), [0, 3, 4, 5]);
    }

    #[test]
    fn equal_shares_are_left_alone() {
        assert_eq!(survivors(&[A, A, B, B, B, A], Excess::Newest), [0, 1, 2, 3]);
        let five = [A, B, "192.0.2.3", "192.0.2.9", "192.0.2.5"];
        assert_eq!(survivors(&five, Excess::Oldest), [0, 1, 2, 3]);
    }

    #[test]
    fn many_addresses_of_one_ipv6_network_count_as_one_source() {
        let spread = [A, A, "2001:db8::1", "2001:db8::2", "2001:db8::3", "2001:db8::4"];
        assert_eq!(survivors(&spread, Excess::Newest), [0, 1, 2, 3]);
        let [hog, neighbour] = ["2001:db8::1", "2001:db8::2"];
        assert_eq!(survivors(&[hog, hog, hog, hog, neighbour], Excess::Newest), [0, 1, 2, 4]);
    }
}
