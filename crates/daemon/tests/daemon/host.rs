//! Addresses that come late, go away, are shared, or lie behind a NAT.

use std::net::{IpAddr, SocketAddr};
use std::process::Command;
use std::time::Duration;

use lisp_tree_daemon::admin::{Admin, AdminConfig, NodeStatus, Role};
use lisp_tree_daemon::{Connections, Excess, Host, Nat, Network, Route, Running, Via};
use nix::sched::{CloneFlags, unshare};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::{sleep, timeout};

use crate::driver::Echo;

const PORT: u16 = 14342;

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn run_ip(arguments: &str) {
    assert!(Command::new("ip").args(arguments.split(' ')).status().unwrap().success());
}

fn enter_new_network() {
    unshare(CloneFlags::CLONE_NEWNET).expect("a network namespace needs root");
    run_ip("link set lo up");
}

/// Echoes datagrams, and tells each TCP client the address by which it knows itself.
struct Server {
    host: Host,
    workers: Vec<Running<Echo>>,
    admin: Admin,
}

impl Server {
    async fn start(addresses: &[&str], nat: &Nat) -> Self {
        let addresses: Vec<_> = addresses.iter().map(|address| ip(address)).collect();
        let host = Host::find(&addresses, None, nat).unwrap();
        let mut network = Network::default();
        network.host = Some(host.clone());
        let sockets: Vec<_> = host.addresses().iter().map(|&ip| (ip, PORT).into()).collect();
        let workers = Running::start_workers(2, Echo::default, &sockets, &network).unwrap();
        let greet = async |mut stream: TcpStream, local: SocketAddr, _| {
            stream.write_all(local.ip().to_string().as_bytes()).await.unwrap();
        };
        let connections = Connections::new(10, Excess::Newest);
        tokio::spawn(connections.listen(host.clone(), PORT, greet).await.unwrap());
        let admin = Admin::start(&AdminConfig::Off, Role::MapResolver, "", &[], host.clone());
        let admin = admin.await.unwrap();
        Self { host, workers, admin }
    }

    async fn status(&self) -> NodeStatus {
        serde_json::from_str(&self.admin.endpoint().get("/status").await.1).unwrap()
    }

    async fn await_status(&self, what: &str, holds: impl Fn(&NodeStatus) -> bool) {
        for _ in 0..300 {
            if holds(&self.status().await) {
                return;
            }
            sleep(Duration::from_millis(100)).await;
        }
        panic!("never {what}: {:?}", self.status().await);
    }

    async fn await_problems(&self, names: &[&str]) {
        let are_shown = |status: &NodeStatus| {
            status.problem_details.iter().map(|problem| &problem.name).eq(names)
        };
        self.await_status(&format!("{names:?}"), are_shown).await;
    }
}

/// Checks that UDP is served at `address`, and returns the greeting over TCP.
async fn visit(address: &str) -> String {
    let socket = UdpSocket::bind((address, 0)).await.unwrap();
    socket.connect((address, PORT)).await.unwrap();
    socket.send(b"hello").await.unwrap();
    let echo = timeout(Duration::from_secs(20), socket.recv(&mut [0; 9])).await;
    assert_eq!(echo.unwrap().unwrap(), 5);
    let mut greeting = String::new();
    let mut stream = TcpStream::connect((address, PORT)).await.unwrap();
    stream.read_to_string(&mut greeting).await.unwrap();
    greeting
}

#[tokio::test]
async fn behind_a_nat_a_node_knows_only_the_address_that_names_it() {
    let [named, inside] = ["203.0.113.5", "127.249.1.1"];
    let server = Server::start(&[named], &Nat::from_iter([(ip(named), ip(inside))])).await;
    assert_eq!(visit(inside).await, named);
    assert_eq!(server.status().await.addresses, [ip(named)]);

    let peer = UdpSocket::bind("127.249.1.2:0").await.unwrap();
    let port = server.workers[0].with(|_, _, out| {
        let port = out.query_port(ip(named)).unwrap();
        out.send(Route::udp((ip(named), port).into(), peer.local_addr().unwrap()), b"query");
        port
    });
    assert_eq!(peer.recv_from(&mut [0; 9]).await.unwrap().1, (ip(inside), port).into());
    assert!(server.host.reload(&[ip(named)], &Nat::default()).is_err());
}

#[tokio::test]
async fn what_cannot_be_sent_is_counted_by_its_reason() {
    let server = Server::start(&["127.249.2.1"], &Nat::default()).await;
    let local = SocketAddr::new(ip("127.249.2.1"), PORT);
    let peer = SocketAddr::new(ip("127.249.2.2"), 9);
    server.workers[0].with(|echo, now, out| {
        // This has the echo send responses somewhere, also those that say an exchange failed.
        lisp_tree_daemon::Node::receive(echo, now, Route::udp(local, peer), b"ask", out);
        out.send(Route::udp(local, peer), &[0; 70_000]);
        out.send(Route::udp((local.ip(), 1).into(), peer), b"no such socket");
        out.send(Route { local, peer, via: Via::Accepted }, b"no such connection");
        for _ in 0..9000 {
            out.send(Route { local, peer, via: Via::Stub }, b"no DNS client for this");
        }
    });
    let exchanges = |status: &NodeStatus| -> u64 {
        ["exchange-failed", "too-many-exchanges"]
            .iter()
            .flat_map(|&name| status.dropped.get(name))
            .sum()
    };
    server.await_status("all counted", |status| exchanges(status) == 9001).await;
    let status = server.status().await;
    for reason in ["send-failed", "no-socket", "connection-closed"] {
        assert_eq!(status.dropped[reason], 1, "{reason}");
    }
    assert!((800..900).contains(&status.dropped["too-many-exchanges"]));
    assert_eq!(status.last_drops.items[0].peer, peer.ip());
    let metrics = server.admin.endpoint().get("/metrics").await.1;
    assert!(metrics.contains("lisp_tree_messages_dropped_total{reason=\"send-failed\"} 1\n"));
}

#[tokio::test]
#[ignore = "needs root"]
async fn an_address_is_served_from_when_it_comes_up_and_missed_when_it_goes() {
    enter_new_network();
    run_ip("address add 192.0.2.53/32 dev lo");
    let server = Server::start(&["192.0.2.53", "2001:db8::53"], &Nat::default()).await;
    let sources = server.host.sources();
    assert_eq!(sources.toward(ip("2001:db8::1")), None);

    run_ip("address add 2001:db8::53/128 dev lo nodad");
    let squatter = std::net::UdpSocket::bind(("2001:db8::53", PORT)).unwrap();
    server.await_problems(&["address-not-served"]).await;
    drop(squatter);
    server.await_problems(&[]).await;
    assert_eq!(visit("2001:db8::53").await, "2001:db8::53");
    assert_eq!(sources.toward(ip("2001:db8::1")), Some(ip("2001:db8::53")));

    run_ip("address del 192.0.2.53/32 dev lo");
    server.await_problems(&["address-gone"]).await;
    assert_eq!(server.status().await.addresses, [ip("2001:db8::53")]);
    run_ip("address add 192.0.2.53/32 dev lo");
    server.await_problems(&[]).await;
    assert_eq!(visit("192.0.2.53").await, "192.0.2.53");
}

#[tokio::test]
#[ignore = "needs root"]
async fn the_source_address_follows_the_route_to_the_peer() {
    enter_new_network();
    for line in [
        "link add one type veth peer name two",
        "link set one up",
        "link set two up",
        "address add 192.0.2.53/24 dev one",
        "address add 198.51.100.2/24 dev two",
        "address add 198.51.100.53/24 dev two",
        "route add 192.0.3.0/24 via 198.51.100.1",
        "route add 198.51.101.0/24 via 192.0.2.1",
    ] {
        run_ip(line);
    }
    let [first, second] = ["192.0.2.53", "198.51.100.53"].map(ip);
    let sources = Host::find(&[first, second], None, &Nat::default()).unwrap().sources();
    // The second round is answered from the cache.
    for _ in 0..2 {
        let peers = ["192.0.2.9", "198.51.100.9", "192.0.3.9", "198.51.101.9"];
        let chosen = peers.map(|peer| sources.toward(ip(peer)).unwrap());
        assert_eq!(chosen, [first, second, second, first]);
    }
}

#[tokio::test]
async fn a_process_that_joins_the_workers_port_is_reported() {
    let server = Server::start(&["127.249.3.1"], &Nat::default()).await;
    let intruder = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::DGRAM, None).unwrap();
    intruder.set_reuse_port(true).unwrap();
    intruder.bind(&SocketAddr::new(ip("127.249.3.1"), PORT).into()).unwrap();
    server.await_problems(&["address-shared"]).await;
}
