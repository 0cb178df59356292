//! Replicas that share registrations, on virtual time and on loopback.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use lisp_tree_daemon::Network;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

const REPLICAS: [&str; 3] = ["192.0.2.1", "192.0.2.2", "192.0.2.3"];
const A: usize = 0;
const B: usize = 1;
const ASKER: &str = "127.0.7.1";
const SECOND: Duration = Duration::from_secs(1);

fn shared_config(addresses: &[&str]) -> Config {
    let sites = vec![site("hosts", &["10.1.0.0/16"], true), site("other", &["10.2.0.0/16"], false)];
    let mut config = config(addresses[0], sites);
    config.addresses = addresses.iter().map(|address| ip(address)).collect();
    config.replica_key = Some(Key::new("the replicas' secret"));
    config
}

/// What the links between the replicas do, and what they have carried.
#[derive(Default)]
struct Links {
    /// A replica that can reach no other.
    isolated: Option<IpAddr>,
    bytes: usize,
}

struct Replicas {
    network: VirtualNetwork,
    config: Config,
    links: Rc<RefCell<Links>>,
}

impl Replicas {
    fn start(count: usize) -> Self {
        let mut network = VirtualNetwork::new(START);
        let links = Rc::<RefCell<Links>>::default();
        let config = shared_config(&REPLICAS[..count]);
        let addresses = config.addresses.clone();
        let watched = links.clone();
        network.set_fate(move |route, message| {
            let ends = [route.local.ip(), route.peer.ip()];
            let mut links = watched.borrow_mut();
            if ends.iter().all(|end| addresses.contains(end)) {
                if links.isolated.is_some_and(|isolated| ends.contains(&isolated)) {
                    return Vec::new();
                }
                links.bytes += message.len();
            }
            vec![Duration::from_millis(1)]
        });
        let mut replicas = Self { network, config, links };
        for replica in 0..count {
            replicas.restart(replica);
        }
        replicas.wait(SECOND);
        replicas
    }

    /// Starts `replica` afresh, with nothing registered.
    fn restart(&mut self, replica: usize) {
        let address = ip(REPLICAS[replica]);
        let node = MapServer::replica_node(&self.config, &[address], self.network.now()).unwrap();
        self.network.add(&[address], node);
    }

    fn isolate(&mut self, replica: Option<usize>) {
        self.links.borrow_mut().isolated = replica.map(|replica| ip(REPLICAS[replica]));
    }

    fn wait(&mut self, duration: Duration) {
        self.network.run_for(duration);
    }

    fn send(&mut self, replica: usize, eid: &str, router: &str, adjust: fn(&mut Registration<'_>)) {
        let key = if eid.starts_with("10.2.") { "other" } else { "hosts" };
        let route = Route::udp(control(router), control(REPLICAS[replica]));
        self.network.send(route, register(key, &[eid], router, adjust));
    }

    fn register(&mut self, replica: usize, eid: &str, router: &str) {
        self.send(replica, eid, router, plain);
        self.wait(Duration::from_millis(2));
    }

    /// The prefix and the ETRs that `replica` gives for `address`, or its response code.
    fn answer(&mut self, replica: usize, address: &str) -> String {
        let question = Question {
            name: Origin::default().name(Node::Prefix(prefix(address))),
            rtype: Rtype::TXT,
        };
        let mut query = Vec::new();
        Writer::query(&mut query, 1, Flags::default(), &question, false);
        let server = SocketAddr::new(ip(REPLICAS[replica]), self.config.dns_port);
        self.network.send(Route::udp(control(ASKER), server), query);
        let sent = self.network.run_for(Duration::from_millis(2));
        let (_, bytes) = sent.iter().find(|(route, _)| route.peer.ip() == ip(ASKER)).unwrap();
        let response = dns_wire::Message::parse(bytes).unwrap();
        let texts = response.records(Section::Answer, Rtype::TXT).map(|record| &*record.data);
        match Answer::parse(prefix(address), texts) {
            Ok(answer) => format!("{} {:?}", answer.eid.unwrap(), answer.etrs),
            Err(_) => response.rcode.to_string(),
        }
    }

    fn expect_everywhere(&mut self, address: &str, expected: &str, occasion: &str) {
        for replica in 0..self.config.addresses.len() {
            assert_eq!(self.answer(replica, address), expected, "replica {replica}, {occasion}");
        }
    }
}

#[test]
fn a_registration_a_move_and_a_withdrawal_show_everywhere_within_a_second() {
    let mut replicas = Replicas::start(3);
    replicas.expect_everywhere("10.1.0.9", "10.1.0.0/16 []", "at first");
    for (replica, router) in [(0, "198.51.100.1"), (1, "198.51.100.2"), (2, "198.51.100.1")] {
        replicas.register(replica, "10.1.0.9", router);
        replicas.wait(SECOND);
        replicas.expect_everywhere("10.1.0.9", &format!("10.1.0.9/32 [{router}]"), "after a move");
    }
    replicas.register(A, "10.2.0.0/16", "198.51.100.3");
    replicas.wait(SECOND);
    replicas.expect_everywhere("10.2.0.1", "10.2.0.0/16 [198.51.100.3]", "after registering");
    replicas.send(A, "10.2.0.0/16", "198.51.100.3", withdrawn);
    replicas.wait(SECOND);
    replicas.expect_everywhere("10.2.0.1", "10.2.0.0/16 []", "after the withdrawal");
}

#[test]
fn a_copy_lasts_as_long_as_its_router_refreshes() {
    let mut replicas = Replicas::start(2);
    for _ in 0..5 {
        replicas.register(A, "10.2.0.0/16", "198.51.100.3");
        replicas.wait(60 * SECOND);
        replicas.expect_everywhere("10.2.0.1", "10.2.0.0/16 [198.51.100.3]", "while it lives");
    }
    replicas.wait(123 * SECOND);
    replicas.expect_everywhere("10.2.0.1", "10.2.0.0/16 []", "after its expiry");
}

#[test]
fn the_copies_from_a_silent_replica_expire_and_come_back_with_it() {
    let mut replicas = Replicas::start(2);
    replicas.register(A, "10.2.0.0/16", "198.51.100.3");
    replicas.wait(SECOND);
    replicas.isolate(Some(A));
    for expected in ["[198.51.100.3]", "[198.51.100.3]", "[]"] {
        replicas.register(A, "10.2.0.0/16", "198.51.100.3");
        replicas.wait(70 * SECOND);
        assert_eq!(replicas.answer(B, "10.2.0.1"), format!("10.2.0.0/16 {expected}"));
    }
    replicas.isolate(None);
    replicas.wait(5 * SECOND);
    replicas.expect_everywhere("10.2.0.1", "10.2.0.0/16 [198.51.100.3]", "after the partition");
}

fn register_hosts(replicas: &mut Replicas, count: usize) {
    for host in 0..count {
        replicas.send(A, &format!("10.1.{}.{}", host / 256, host % 256), "198.51.100.1", plain);
    }
    replicas.wait(SECOND);
}

#[test]
fn a_replica_that_starts_empty_gives_no_negative_answer_and_gets_everything_back() {
    let mut replicas = Replicas::start(2);
    register_hosts(&mut replicas, 1000);
    replicas.register(B, "10.2.0.0/16", "198.51.100.3");
    replicas.wait(SECOND);

    replicas.restart(B);
    assert_eq!(replicas.answer(B, "10.2.0.1"), "SERVFAIL");
    for pause in [SECOND, 50 * SECOND] {
        replicas.wait(pause);
        replicas.expect_everywhere("10.2.0.1", "10.2.0.0/16 [198.51.100.3]", "its own");
        for host in ["10.1.0.0", "10.1.2.1", "10.1.3.231"] {
            replicas.expect_everywhere(host, &format!("{host}/32 [198.51.100.1]"), "the other's");
        }
    }
    replicas.wait(135 * SECOND);
    replicas.expect_everywhere("10.2.0.1", "10.2.0.0/16 []", "when the router has stayed silent");
}

#[test]
fn the_bytes_for_a_change_do_not_grow_with_the_zone() {
    let bytes_for_a_change = |hosts| {
        let mut replicas = Replicas::start(2);
        register_hosts(&mut replicas, hosts);
        replicas.links.borrow_mut().bytes = 0;
        replicas.register(A, "10.2.0.0/16", "198.51.100.3");
        replicas.wait(SECOND);
        assert_eq!(replicas.answer(B, "10.2.0.1"), "10.2.0.0/16 [198.51.100.3]");
        replicas.links.take().bytes
    };
    assert_eq!(bytes_for_a_change(2000), bytes_for_a_change(2));
}

#[test]
fn a_replica_with_another_key_neither_gives_nor_gets_registrations() {
    let mut replicas = Replicas::start(2);
    replicas.config.replica_key = Some(Key::new("another secret"));
    replicas.restart(B);
    replicas.register(A, "10.2.0.0/16", "198.51.100.3");
    replicas.register(B, "10.1.0.9", "198.51.100.1");
    replicas.wait(10 * SECOND);
    assert_eq!(replicas.answer(B, "10.2.0.1"), "10.2.0.0/16 []");
    assert_eq!(replicas.answer(A, "10.1.0.9"), "10.1.0.0/16 []");
}

/// Hosts move, are withdrawn or fall silent, each with one replica, while replicas are cut off.
#[test]
fn replicas_converge_after_partitions() {
    for seed in 0..8 {
        let mut random = StdRng::seed_from_u64(seed);
        let mut replicas = Replicas::start(3);
        // The replica and the router of each host that is alive.
        let mut places = BTreeMap::<String, (usize, String)>::new();
        let hosts = ["10.1.0.1", "10.1.0.2", "10.1.0.3", "10.1.0.4"];
        for _ in 0..24 {
            let host = hosts[random.random_range(0..hosts.len())];
            match random.random_range(0..6) {
                0 => replicas.isolate(Some(random.random_range(0..3))),
                1 => replicas.isolate(None),
                2 => _ = places.remove(host),
                3 => {
                    if let Some((replica, router)) = places.remove(host) {
                        replicas.send(replica, host, &router, withdrawn);
                    }
                }
                _ => {
                    let router = format!("198.51.100.{}", random.random_range(1..4));
                    places.insert(host.into(), (random.random_range(0..3), router));
                }
            }
            refresh(&mut replicas, &places);
            replicas.wait(Duration::from_millis(random.random_range(10..30_000)));
        }

        replicas.isolate(None);
        replicas.wait(6 * SECOND);
        for host in hosts {
            let first = replicas.answer(A, host);
            replicas.expect_everywhere(host, &first, &format!("seed {seed}, once joined"));
        }
        // Only a refresh can tell that a host went back to its earlier router in the partition.
        refresh(&mut replicas, &places);
        replicas.wait(SECOND);
        for (host, (_, router)) in &places {
            let expected = format!("{host}/32 [{router}]");
            replicas.expect_everywhere(host, &expected, &format!("seed {seed}, once refreshed"));
        }
        for _ in 0..4 {
            refresh(&mut replicas, &places);
            replicas.wait(46 * SECOND);
        }
        for host in hosts.into_iter().filter(|host| !places.contains_key(*host)) {
            replicas.expect_everywhere(host, "10.1.0.0/16 []", &format!("seed {seed}, {host}"));
        }
    }
}

fn refresh(replicas: &mut Replicas, places: &BTreeMap<String, (usize, String)>) {
    for (host, (replica, router)) in places {
        replicas.register(*replica, host, router);
    }
}

/// Polls, since the replicas work on other tasks.
async fn await_registered(server: &MapServer, count: usize) {
    for _ in 0..3000 {
        if server.registered() == count {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("{} prefixes are registered, not {count}", server.registered());
}

#[tokio::test]
async fn a_replica_restores_a_damaged_store_over_sockets() {
    let folder = tempfile::tempdir().unwrap();
    let mut config = shared_config(&["127.61.4.1", "127.61.4.2"]);
    config.store = Some(folder.path().join("store.redb"));
    let start = async |replica: usize| {
        MapServer::start(&config, Some(config.addresses[replica]), Network::default())
            .await
            .unwrap()
    };
    let first = start(A).await;
    let second = start(B).await;
    let router = tokio::net::UdpSocket::bind(control("127.61.6.1")).await.unwrap();
    let message = register("other", &["10.2.0.0/16"], "127.61.6.1", plain);
    router.send_to(&message, control("127.61.4.2")).await.unwrap();
    await_registered(&first, 1).await;

    second.stop().await;
    std::fs::write(folder.path().join("store.127.61.4.2.redb"), "damaged").unwrap();
    let second = start(B).await;
    await_registered(&second, 1).await;
    assert_eq!(first.registered(), 1);
}
