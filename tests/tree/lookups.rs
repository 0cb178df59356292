//! What an ITR is told, and who is asked for that.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use dns_wire::{Flags, Message, Rtype};
use lisp_tree_daemon::{Links, Network};
use lisp_tree_lab::{Itr, Tree};
use lisp_tree_node::Route;

use crate::router::Router;
use crate::{EXAMPLE, Net, options};

/// Its replies are narrowed, which shows the scope of each address.
const SMALL: &str = r#"
exceptions = 0
dns_port = 10053
lts = [{ name = "root", addresses = ["127.0.1.1"], prefixes = ["0.0.0.0/0"] }]
map_server = [{ name = "ms", addresses = ["127.0.4.1"], prefixes = ["10.0.0.0/8", "[1]10.0.0.0/8"] }]
resolver = [
    { name = "iterative", addresses = ["127.0.5.1"] },
    { name = "recursive", addresses = ["127.0.5.2"], mode = "recursive" },
]
site = [
    { name = "a", key = "a", prefixes = ["10.0.0.0/24", "10.0.4.0/24"], etrs = ["127.0.6.1"] },
    { name = "b", key = "b", prefixes = ["10.1.0.0/16"], etrs = ["127.0.6.2"], more_specifics = true },
    { name = "c", key = "c", prefixes = ["10.1.2.0/24"] },
    { name = "d", key = "d", prefixes = ["[1]10.9.0.0/16"], etrs = ["127.0.6.3"] },
]
"#;

fn router(net: Net, address: &str, key: &'static str) -> Router {
    Router { address: net.ip(address), map_server: net.ip("127.0.4.1"), key }
}

#[tokio::test]
async fn the_example_tree_gives_narrowed_replies_in_both_modes_signed_or_not() {
    let net = Net(10);
    for sign in [false, true] {
        let tree = net.tree(&format!("exceptions = 0\n{EXAMPLE}"), sign).await;
        for (eid, expected) in [
            ("192.0.2.1", "192.0.2.0/25 127.0.6.1,127.0.6.2"),
            ("2001:db8:1::1", "2001:db8:1::/48 127.0.6.1,127.0.6.2"),
            ("198.51.100.130", "198.51.100.128/26 127.0.6.3"),
            ("198.51.100.200", "198.51.100.192/28 127.0.6.4"),
            ("[7]10.1.2.3", "[7]10.1.0.0/16 127.0.6.5"),
            ("203.0.113.1", "203.0.113.0/26 natively-forward 1"),
            ("198.51.101.1", "198.51.101.0/24 natively-forward 15"),
            ("8.8.8.8", "0.0.0.0/1 natively-forward 15"),
            ("[8]10.1.2.3", "[8]0.0.0.0/0 natively-forward 15"),
        ] {
            net.expect(eid, expected).await;
        }
        tree.stop().await;
    }
}

#[tokio::test]
async fn by_default_a_reply_has_the_registered_prefix_and_then_its_hole() {
    let net = Net(19);
    let _tree = net.tree(EXAMPLE, true).await;
    for resolver in net.resolvers() {
        let mut itr = Itr::new(resolver, None).await.unwrap();
        let reply = itr.lookup("198.51.100.130".parse().unwrap()).await.unwrap();
        let records: Vec<_> = reply.records.iter().map(|record| net.brief(record)).collect();
        assert_eq!(records, ["198.51.100.0/24 127.0.6.3", "198.51.100.192/28 127.0.6.4"]);
    }
}

/// Notes the server of each query for an IPv4 address.
#[derive(Default)]
struct Watcher(Mutex<Vec<IpAddr>>);

impl Links for Watcher {
    fn carry(&self, route: Route, message: &[u8]) -> Duration {
        let query = Message::parse(message).ok().filter(|query| !query.flags.has(Flags::RESPONSE));
        let question = query.and_then(|query| query.question);
        if question.is_some_and(|asked| asked.rtype == Rtype::TXT && asked.name.depth() == 12) {
            self.0.lock().unwrap().push(route.peer.ip());
        }
        Duration::ZERO
    }
}

#[tokio::test]
async fn a_warm_iterative_look_up_asks_only_the_map_server_and_a_recursive_one_every_level() {
    let net = Net(11);
    let watcher = Arc::new(Watcher::default());
    let mut network = Network::default();
    network.links = Some(watcher.clone());
    // One root, and no second try however busy the machine is.
    let plan = EXAMPLE.replace(", \"127.0.1.2\"", "");
    let plan = plan.replace("[[resolver]]", "[[resolver]]\nconfig.limits.retry_ms = 2000");
    let _tree = Tree::from_plan(&net.plan(&plan), &options(true), network).await.unwrap();
    let path = ["127.0.1.1", "127.0.2.1", "127.0.3.1", "127.0.4.1"].map(|server| net.ip(server));
    let [iterative, recursive] = net.resolvers();
    for (resolver, eid, expected) in [
        (iterative, "192.0.2.1", &path[..]),
        (iterative, "192.0.2.1", &path[3..]),
        (iterative, "192.0.2.2", &path[3..]),
        (recursive, "192.0.2.1", &path),
        (recursive, "192.0.2.1", &path),
    ] {
        net.ask(resolver, eid).await;
        assert_eq!(std::mem::take(&mut *watcher.0.lock().unwrap()), expected, "{resolver} {eid}");
    }
}

#[tokio::test]
async fn a_host_that_moves_is_found_by_the_next_look_up() {
    let net = Net(12);
    let _tree = net.tree(SMALL, true).await;
    net.expect("10.1.200.9", "10.1.128.0/17 127.0.6.2").await;
    for place in ["127.0.7.1", "127.0.7.2", "127.0.7.1"] {
        router(net, place, "b").register("10.1.200.9/32", 3).await;
        net.expect("10.1.200.9", &format!("10.1.200.9/32 {place}")).await;
    }
}

#[tokio::test]
async fn negative_replies_are_as_wide_as_they_can_be_and_instances_stay_apart() {
    let net = Net(13);
    let _tree = net.tree(SMALL, false).await;
    net.expect("10.0.2.1", "10.0.2.0/23 natively-forward 15").await;
    net.expect("[1]10.9.0.1", "[1]10.9.0.0/16 127.0.6.3").await;
    net.expect("10.9.0.1", "10.8.0.0/13 natively-forward 15").await;
}

/// Two /24s inside a live /16, one of them a site of its own, end together.
async fn two_holes_end(net: Net, by_expiry: bool) {
    let _tree = net.tree(SMALL, true).await;
    let holes = [("127.0.7.1", "b", "10.1.200.0/24"), ("127.0.7.2", "c", "10.1.2.0/24")];
    for (address, key, prefix) in holes {
        router(net, address, key).register(prefix, 1).await;
        net.expect(prefix, &format!("{prefix} {address}")).await;
        if !by_expiry {
            router(net, address, key).register(prefix, 0).await;
        }
    }
    if by_expiry {
        tokio::time::sleep(Duration::from_secs(64)).await;
    }
    net.expect("10.1.200.1", "10.1.128.0/17 127.0.6.2").await;
    net.expect("10.1.2.1", "10.1.2.0/24 natively-forward 1").await;
}

#[tokio::test]
async fn a_withdrawn_more_specific_closes_its_hole_and_a_withdrawn_site_does_not() {
    two_holes_end(Net(14), false).await;
}

#[tokio::test]
#[ignore = "waits a minute"]
async fn an_expired_more_specific_closes_its_hole_and_an_expired_site_does_not() {
    two_holes_end(Net(15), true).await;
}
