use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use lisp_tree_daemon::{DnsClient, Network, Node, Now, Reply, Route, Running, Transport, Via};

/// Echoes each datagram. One that says `ask` first goes through the DNS client.
#[derive(Default)]
pub(crate) struct Echo {
    asker: Option<Route>,
    asked: Arc<AtomicUsize>,
}

impl Node for Echo {
    fn receive(&mut self, _: Now, route: Route, message: &[u8], out: &mut dyn Transport) {
        match (route.via, message) {
            (Via::Udp, b"ask") => {
                self.asker = Some(route);
                self.asked.fetch_add(1, Relaxed);
                out.send(Route { via: Via::Stub, ..route }, message);
            }
            (Via::Udp, _) => out.send(route, message),
            _ => out.send(self.asker.unwrap(), message),
        }
    }

    fn deadline(&self) -> Option<Duration> {
        None
    }

    fn wake(&mut self, _: Now, _: &mut dyn Transport) {}
}

/// Notes how far the node's questions ever run ahead of their exchanges.
#[derive(Default)]
struct Lag {
    asked: Arc<AtomicUsize>,
    begun: AtomicUsize,
    most: AtomicUsize,
}

impl DnsClient for Lag {
    fn exchange(&self, _: Route, query: Vec<u8>) -> Reply {
        self.most.fetch_max(self.asked.load(Relaxed) - self.begun.fetch_add(1, Relaxed), Relaxed);
        Box::pin(async { Ok(query) })
    }
}

fn start(echo: Echo, network: Network, address: &str) -> (Running<Echo>, UdpSocket) {
    let address: SocketAddr = address.parse().unwrap();
    let client = UdpSocket::bind("127.0.0.1:0").unwrap();
    client.connect(address).unwrap();
    client.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    (Running::start(echo, &[address], network).unwrap(), client)
}

/// A burst makes a socket leave epoll. It must be back for whatever comes next.
#[tokio::test(flavor = "multi_thread")]
async fn no_datagram_is_overlooked_after_a_burst() {
    let (_node, client) = start(Echo::default(), Network::default(), "127.249.0.1:14342");
    for burst in (0..60).flat_map(|_| [1, 31, 32, 64, 1, 100]) {
        for number in 0..burst {
            client.send(&[number]).unwrap();
        }
        for number in 0..burst {
            let mut reply = [0; 2];
            assert_eq!((client.recv(&mut reply).unwrap(), reply[0]), (1, number));
        }
    }
}

#[tokio::test]
async fn a_flood_is_read_no_faster_than_its_exchanges_begin() {
    let lag = Arc::new(Lag::default());
    let mut network = Network::default();
    network.carrier = Some(lag.clone());
    let echo = Echo { asked: lag.asked.clone(), ..Echo::default() };
    let (_node, client) = start(echo, network, "127.249.0.2:14342");
    // The socket is filled again before each turn, whatever buffer the system has granted.
    while lag.begun.load(Relaxed) < 3000 {
        for _ in 0..400 {
            client.send(b"ask").unwrap();
        }
        tokio::task::yield_now().await;
    }
    assert!(lag.most.load(Relaxed) <= 512, "{:?}", lag.most);
}

#[tokio::test]
async fn etrs_never_see_a_port_that_dns_queries_leave_from() {
    let node = Running::start(Echo::default(), &[], Network::default()).unwrap();
    let local = IpAddr::from([127, 249, 0, 3]);
    let mut dns = BTreeSet::new();
    let mut lisp = BTreeSet::new();
    for _ in 0..200 {
        node.with(|_, _, out| {
            dns.insert(out.query_port(local).unwrap());
            lisp.insert(out.map_request_port(local).unwrap());
        });
    }
    assert!(dns.len() >= 32 && lisp.len() >= 32);
    assert!(dns.is_disjoint(&lisp));
}

#[tokio::test]
async fn a_second_server_cannot_join_the_workers_of_the_first() {
    let address = ["127.249.0.4:14342".parse().unwrap()];
    let start = || Running::start_workers(2, Echo::default, &address, &Network::default());
    let _first = start().unwrap();
    let error = start().err().unwrap().to_string();
    assert!(error.contains("is another server or tree running there?"), "{error}");
}

#[tokio::test]
async fn a_reader_thread_answers_and_frees_its_port_when_stopped() {
    for _ in 0..20 {
        let network = Network::with_reader_threads();
        let (node, client) = start(Echo::default(), network, "127.249.0.9:14342");
        let exchange = tokio::task::spawn_blocking(move || {
            client.send(b"one").unwrap();
            client.recv(&mut [0; 8]).unwrap()
        });
        assert_eq!(exchange.await.unwrap(), 3);
        node.stop().await;
    }
}
