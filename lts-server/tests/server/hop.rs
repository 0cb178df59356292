//! The recursive hop, on virtual time.

use std::cell::RefCell;
use std::rc::Rc;

use lisp_tree_daemon::{Via, VirtualNetwork};
use lts_server::LtsServer;

use super::*;

const CLIENT: &str = "127.9.0.1";
const ANSWER: &str = "NOERROR | a.c.b.x. TXT | c.b.x. NS";

struct Tree {
    network: VirtualNetwork,
    /// The last byte of the address of each server that was sent a query.
    asked: Rc<RefCell<Vec<(u8, Via)>>>,
}

impl Tree {
    /// A root at .1, two replicas of its child at .2 and .3, and a leaf at .4.
    fn new() -> Self {
        let mut network = VirtualNetwork::new(NOW);
        let asked = Rc::new(RefCell::new(Vec::new()));
        let log = asked.clone();
        network.set_fate(move |route, _| {
            if let (IpAddr::V4(server), PORT) = (route.peer.ip(), route.peer.port()) {
                log.borrow_mut().push((server.octets()[3], route.via));
            }
            vec![Duration::from_millis(1)]
        });
        let mut tree = Self { network, asked };
        tree.put(
            1,
            true,
            "x.",
            "b NS ns.b\nns.b A 127.0.0.2\nns.b A 127.0.0.3\nd NS ns.d\nns.d A 127.0.0.5",
        );
        for replica in [2, 3] {
            tree.put(replica, true, "b.x.", "c NS ns.c\nns.c A 127.0.0.4");
        }
        let long = format!("\"{}\" ", "a".repeat(250)).repeat(8);
        tree.put(4, false, "c.b.x.", &format!("a TXT here\nlong TXT {long}"));
        tree
    }

    fn put(&mut self, host: u8, recurses: bool, apex: &str, records: &str) {
        let folder = tempfile::tempdir().unwrap();
        let mut config =
            config(folder.path(), &format!("127.0.0.{host}"), &[zone_text(apex, 1, records)]);
        config
            .allow_recursion
            .extend(recurses.then(|| "127.0.0.0/12".parse::<ipnet::IpNet>().unwrap()));
        config.limits.pending_per_child = 8;
        self.network.add(&config.addresses, LtsServer::node(&config, NOW).unwrap());
    }

    fn send(&mut self, client: &str, via: Via, name: &str) {
        let local = SocketAddr::new(ip(client), 999);
        let peer = SocketAddr::new(ip("127.0.0.1"), PORT);
        self.network.send(
            Route { local, peer, via },
            query(name, Rtype::TXT, Flags::RECURSION_DESIRED, false),
        );
    }

    fn responses(&mut self, seconds: f32) -> Vec<String> {
        let packets = self.network.run_for(Duration::from_secs_f32(seconds));
        packets
            .iter()
            .filter(|(route, _)| route.peer.port() != PORT)
            .map(|(_, bytes)| outline(bytes))
            .collect()
    }

    /// The response, and the servers that were asked for it.
    fn ask(&mut self, name: &str) -> (String, Vec<u8>) {
        self.send(CLIENT, Via::Udp, name);
        (self.responses(10.0).concat(), self.asked.take().iter().map(|asked| asked.0).collect())
    }
}

#[test]
fn each_server_asks_its_child_every_time() {
    let mut tree = Tree::new();
    assert_eq!(tree.ask("a.c.b.x"), (ANSWER.into(), vec![1, 2, 4]));
    assert_eq!(tree.ask("a.c.b.x").1.len(), 3);
    assert_eq!(tree.ask("none.c.b.x").0, "NXDOMAIN |  | c.b.x. SOA");
}

#[test]
fn strangers_get_the_referral() {
    let mut tree = Tree::new();
    tree.send("127.99.0.1", Via::Udp, "a.c.b.x");
    assert_eq!(tree.responses(1.0), ["NOERROR |  | b.x. NS | ns.b.x. A, ns.b.x. A"]);
}

#[test]
fn the_referral_of_a_child_that_does_not_recurse_is_followed() {
    let mut tree = Tree::new();
    tree.put(2, false, "b.x.", "c NS ns.c\nns.c A 127.0.0.4");
    assert_eq!(tree.ask("a.c.b.x"), (ANSWER.into(), vec![1, 2, 4]));
}

#[test]
fn lame_replicas_and_referrals_that_lead_upward_are_passed_over() {
    for (apex, records) in [("y.", ""), ("x.", "b NS ns.b\nns.b A 127.0.0.2")] {
        let mut tree = Tree::new();
        tree.put(2, false, apex, records);
        assert_eq!(tree.ask("a.c.b.x"), (ANSWER.into(), vec![1, 2, 3, 4]));
    }
}

#[test]
fn a_child_cannot_pass_its_answer_off_as_a_wider_zone() {
    let mut tree = Tree::new();
    tree.put(4, false, "x.", "a.c.b TXT forged");
    assert_eq!(tree.ask("a.c.b.x").0, ANSWER);
    assert_eq!(tree.ask("none.c.b.x").0, "NXDOMAIN");
}

#[test]
fn a_truncated_answer_is_fetched_over_tcp() {
    let mut tree = Tree::new();
    tree.send(CLIENT, Via::Tcp, "long.c.b.x");
    assert_eq!(tree.responses(1.0), ["NOERROR | long.c.b.x. TXT | c.b.x. NS"]);
    assert!(tree.asked.borrow().contains(&(4, Via::Tcp)));
}

#[test]
fn a_silent_child_fills_only_its_own_share() {
    let mut tree = Tree::new();
    for index in 0..20 {
        tree.send(CLIENT, Via::Udp, &format!("{index}.d.x"));
    }
    assert_eq!(tree.responses(0.1), ["SERVFAIL"; 12]);
    tree.send(CLIENT, Via::Udp, "a.c.b.x");
    assert_eq!(tree.responses(0.1), [ANSWER]);
    assert_eq!(tree.responses(10.0), ["SERVFAIL"; 8]);
}

#[test]
fn a_forwarding_loop_dies_out() {
    let mut tree = Tree::new();
    tree.put(5, true, "x.", "d NS ns.d\nns.d A 127.0.0.1");
    let (response, asked) = tree.ask("a.d.x");
    assert_eq!(response, "SERVFAIL");
    assert!(asked.len() < 30, "{asked:?}");
    tree.responses(60.0);
    assert_eq!(tree.asked.take(), []);
}

struct Dead;

impl Node for Dead {
    fn receive(&mut self, _: Now, _: Route, _: &[u8], _: &mut dyn lisp_tree_node::Transport) {}

    fn deadline(&self) -> Option<Duration> {
        None
    }

    fn wake(&mut self, _: Now, _: &mut dyn lisp_tree_node::Transport) {}
}

/// Asks for a site of which the two replicas have `answers`, and gives the text that comes back.
fn site_text(answers: [Option<&str>; 2]) -> (String, Vec<u8>) {
    let mut tree = Tree::new();
    for (host, answer) in [2, 3].into_iter().zip(answers) {
        match answer {
            Some(words) => tree.put(host, false, "b.x.", &format!("s TXT \"v=lt1 {words}\"")),
            None => tree.network.add(&[ip(&format!("127.0.0.{host}"))], Dead),
        }
    }
    tree.send(CLIENT, Via::Udp, "s.b.x");
    let packets = tree.network.run_for(Duration::from_millis(590));
    let (_, response) = packets.iter().find(|(route, _)| route.peer.port() != PORT).unwrap();
    let text = Message::parse(response).unwrap().section(Section::Answer)[0].data[7..].to_vec();
    (String::from_utf8(text).unwrap(), tree.asked.take().iter().map(|asked| asked.0).collect())
}

#[test]
fn not_registered_is_believed_only_if_no_other_replica_has_the_site() {
    let unregistered = "eid=10.0.0.0/8";
    let registered = "eid=10.0.0.0/8 etr=192.0.2.1";
    let [no, yes] = [Some(unregistered), Some(registered)];
    assert_eq!(site_text([no, yes]), (registered.into(), vec![1, 2, 3]));
    assert_eq!(site_text([no, no]), (unregistered.into(), vec![1, 2, 3]));
    assert_eq!(site_text([no, None]), (unregistered.into(), vec![1, 2, 3, 3]));
    assert_eq!(site_text([yes, no]), (registered.into(), vec![1, 2]));
}
