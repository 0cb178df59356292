//! The rate limit, on addresses to which it applies.

use std::net::UdpSocket;
use std::time::Duration;

use dns_wire::{Flags, Rtype};
use futures_util::future::join_all;
use lisp_tree_lig::Itr;

use crate::dns;
use crate::machines::{Machines, ROUTER};
use crate::soak::network::{self, RESOLVERS, SITES, Site};
use crate::tree::{block_on, configured, eventually};

const LIMITED: [&str; 7] = ["root@1", "root@2", "rer@1", "rer@2", "ms@1", "ms@2", "lone-ms"];

/// Looks up 30 hosts of `site`, one try each.
async fn look_up_hosts(resolver: &str, site: &Site) {
    let itr = Itr::new(resolver.parse().unwrap(), None).await.unwrap();
    let mut itr = itr.with_tries(1, Duration::from_secs(8));
    for number in 0..30 {
        let reply = itr.lookup(site.host(number)).await.unwrap();
        assert_eq!(reply.best().unwrap().locators[0].address, site.etr);
    }
}

#[test]
#[ignore = "needs root"]
fn the_trees_own_traffic_is_not_limited_and_a_strangers_is() {
    // A limit this low is passed on any machine, however busy.
    let mut plan = network::plan();
    for node in ["root", "rer", "ms", "lone-ms"] {
        plan = configured(&plan, node, "rate_limit = { per_second = 2 }");
    }
    let mut machines = Machines::new(&plan);
    network::deploy(&mut machines, &SITES[..3]);
    let limited = |server| machines.metric(server, "rate_limited_total");

    for resolver in RESOLVERS {
        block_on(join_all(SITES[..3].iter().map(|site| look_up_hosts(resolver, site))));
    }
    assert_eq!(LIMITED.map(limited), [0.0; 7]);

    // This comes from an address that the plan does not know, and so has to prove its source.
    machines.tree.run("lisp-tree check tree --live");

    let stranger = UdpSocket::bind((ROUTER, 0)).unwrap();
    let query = dns::query(&dns::name_of("10.2.0.1"), Rtype::TXT, Flags::default(), false);
    let before = limited("lone-ms");
    for _ in 0..100 {
        stranger.send_to(&query, (machines.address("lone-ms"), 53)).unwrap();
    }
    eventually("the stranger is limited", || limited("lone-ms") >= before + 50.0);
}
