//! Decides which messages are lost.

use std::net::IpAddr;

use lisp_tree_node::{Route, Via};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

pub(super) struct Outages {
    loss: f64,
    dead: Vec<IpAddr>,
    random: StdRng,
}

impl Outages {
    pub(super) fn new(loss: f64, seed: u64) -> Self {
        Self { loss, dead: Vec::new(), random: StdRng::seed_from_u64(seed) }
    }

    /// From now on nothing reaches or leaves `addresses`.
    pub(super) fn kill(&mut self, addresses: &[IpAddr]) {
        self.dead.extend(addresses);
    }

    /// A connection repairs its own losses, so only a dead end stops it.
    pub(super) fn loses(&mut self, route: Route) -> bool {
        let has_dead_end =
            [route.local, route.peer].iter().any(|end| self.dead.contains(&end.ip()));
        has_dead_end || (route.via == Via::Udp && self.random.random_bool(self.loss))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn datagrams_are_lost_at_the_given_rate_and_connections_only_to_the_dead() {
        let udp = Route::udp(([127, 0, 0, 1], 1).into(), ([127, 0, 0, 2], 2).into());
        let tcp = Route { via: Via::Tcp, ..udp };
        let mut outages = Outages::new(0.1, 1);
        let mut lost = |route| (0..10_000).filter(|_| outages.loses(route)).count();
        assert!((900..1100).contains(&lost(udp)));
        assert_eq!(lost(tcp), 0);
        outages.kill(&[udp.peer.ip()]);
        assert!(outages.loses(tcp));
    }
}
