//! Routers as the RFCs have them: ETRs that limit their replies, and every form of request.

use std::time::Duration;

use lisp_tree_node::{Node, Now, Route, Transport};
use lisp_wire::{CONTROL_PORT, Info, LocatorSet, MapReply, MapRequest, Message, Query, Record};
use map_resolver::Mode;

use crate::plan::{OTHER_LEAF, Plan, etr, replicas};
use crate::world::{HOP, ITR, Mock, RESOLVER, World, claiming, config};
use crate::{SECOND, ip, prefix, variants};

const SITE: &str = "20.2.0.0/17 198.51.100.2";

/// An ETR that replies once in three seconds, as RFC 9301 section 5.4 recommends.
struct RateLimited<N> {
    etr: N,
    quiet_until: Duration,
}

impl<N: Node> Node for RateLimited<N> {
    fn receive(&mut self, now: Now, route: Route, message: &[u8], out: &mut dyn Transport) {
        if now.steady >= self.quiet_until {
            self.quiet_until = now.steady + 3 * SECOND;
            self.etr.receive(now, route, message, out);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        None
    }

    fn wake(&mut self, _: Now, _: &mut dyn Transport) {}
}

impl World {
    /// How many Map-Requests site 2's ETR was sent since the last call.
    fn take_etr_requests(&mut self) -> usize {
        self.take_sent().iter().filter(|(route, _)| route.peer.ip() == etr(2)).count()
    }

    fn send_bytes(&mut self, bytes: Vec<u8>) {
        self.network.send(Route::udp(ITR, (RESOLVER, CONTROL_PORT).into()), bytes);
    }
}

#[test]
fn an_etr_that_replies_once_in_three_seconds_serves_every_itr() {
    for (mode, signed) in variants() {
        let mut world = World::example(mode, signed);
        let etr_node = claiming(vec![prefix("20.2.0.0/17")]);
        world.network.add(&[etr(2)], RateLimited { etr: etr_node, quiet_until: Duration::ZERO });
        for host in 0..20 {
            world.send(&MapRequest::new(host, ITR.ip(), prefix(&format!("20.2.0.{host}"))));
        }
        assert_eq!(world.replies(SECOND / 2), [SITE; 20]);
        assert_eq!(world.take_etr_requests(), 1);
        for host in 0..40 {
            assert_eq!(world.lig(&format!("20.2.1.{host}"), SECOND / 4), [SITE]);
        }
        assert_eq!(world.take_etr_requests(), 3);
    }
}

#[test]
fn a_shared_reply_ends_when_the_tree_names_other_etrs_or_an_smr_says_so() {
    let mut world = World::example(Mode::Iterative, false);
    assert_eq!(world.lig("20.2.0.1", SECOND / 4), [SITE]);
    world.network.add(&[etr(2)], claiming(vec![prefix("20.2.0.0/18")]));
    assert_eq!(world.lig("20.2.0.1", SECOND / 4), [SITE]);
    let mut solicited = MapRequest::new(1, ITR.ip(), prefix("20.2.0.1"));
    solicited.smr_invoked = true;
    world.send(&solicited);
    // While that request waits for its turn, the old reply still serves the others.
    assert_eq!(world.lig("20.2.0.2", 6 * HOP), [SITE]);
    assert_eq!(world.replies(SECOND), ["20.2.0.0/18 198.51.100.2"]);

    world.plan.sites.swap(1, 2);
    world.restart(OTHER_LEAF);
    assert_eq!(world.lig("20.2.0.1", 6 * HOP), ["20.2.0.0/17 198.51.100.1"]);
}

#[test]
fn a_host_that_moves_behind_a_proxying_map_server_shows_at_once() {
    let mut world = World::example(Mode::Iterative, false);
    world.go_live(|_| true, |_| ());
    assert_eq!(world.lig("20.2.0.1", 12 * HOP), [SITE]);
    world.register_at(2, &[etr(9)], true);
    assert_eq!(world.lig("20.2.0.1", 6 * HOP), ["20.2.0.0/17 198.51.100.9"]);
}

#[test]
fn a_silent_etr_is_asked_once_a_second_and_after_ten_repeats_not_for_thirty() {
    let mut world = World::example(Mode::Iterative, false);
    world.kill(vec![etr(2)]);
    let mut asked_in = Vec::new();
    for tenth in 0..440 {
        world.lig(&format!("20.2.1.{}", tenth % 200), SECOND / 10);
        asked_in.extend(vec![tenth; world.take_etr_requests()]);
    }
    let gaps: Vec<_> = asked_in.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert_eq!(gaps[..10], [10; 10]);
    assert!((300..=303).contains(&gaps[10]), "{gaps:?}");
}

#[test]
fn an_ipv4_resolver_asks_the_map_server_about_a_site_with_only_ipv6_locators() {
    let mut world = World::example(Mode::Iterative, false);
    let mut sites = world.plan.sites_of(OTHER_LEAF);
    sites.insert(prefix("20.2.0.0/17"), [ip("2001:db8::e")].into_iter().collect());
    let holdings = world.plan.holdings(OTHER_LEAF);
    let mut dns = lisp_tree_authority::Responder::derived(holdings, sites, None, 53);
    let mut proxy = claiming(vec![prefix("20.2.0.0/17")]);
    let now = world.network.now();
    let map_server =
        move |route: Route, message: &[u8], out: &mut dyn Transport| match route.local.port() {
            CONTROL_PORT => proxy.receive(now, route, message, out),
            _ => dns.receive(now, route, message, out),
        };
    world.network.add(&replicas(OTHER_LEAF), Mock(map_server));
    assert_eq!(world.lig("20.2.0.1", SECOND), ["20.2.0.0/17 192.0.3.1"]);
}

#[test]
fn an_info_request_is_told_its_address_and_the_rtrs() {
    let mut config = config(Mode::Iterative);
    config.rtrs = vec![ip("203.0.113.80")];
    let mut world = World::new(Plan::example(false), &config);
    let mut request = Vec::new();
    Info::request(77, prefix("20.2.0.0/17")).encode(None, &mut request);
    world.send_bytes(request);
    let (_, reply) = world.network.run_for(SECOND).remove(0);
    let Ok(Message::Info(info)) = Message::decode(&reply) else { panic!("not an Info-Reply") };
    let nat = info.content.nat.unwrap();
    assert_eq!((info.content.nonce, nat.etr, nat.rtrs), (77, ITR, config.rtrs));

    // Two resolvers must not answer each other for ever.
    world.send_bytes(reply);
    assert_eq!(world.network.run_for(SECOND), []);
    assert_eq!(world.metric("map_requests_dropped_total{reason=\"not_for_a_resolver\"}"), 1);
}

/// A bare Map-Request with one ITR-RLOC and one EID, given in wire form.
fn request(itr_rloc: &[u8], mask_length: u8, eid: &[u8]) -> Vec<u8> {
    [&[0x10, 0, 0, 1], &[7; 8][..], &[0, 0], itr_rloc, &[0, mask_length], eid].concat()
}

fn lcaf(kind: u8, body: &[&[u8]]) -> Vec<u8> {
    let body = body.concat();
    [&[0x40, 0x03, 0, 0, kind, 0, 0, body.len() as u8], &body[..]].concat()
}

#[test]
fn keyed_itr_rlocs_and_source_destination_eids_are_answered_and_other_eids_named() {
    let mut world = World::example(Mode::Iterative, false);
    let rloc = [0, 1, 203, 0, 113, 9];
    let eid = [0, 1, 20, 2, 0, 1];
    // RFC 8060 sections 4.7 and 5.6.
    let keyed_rloc = lcaf(11, &[&[1, 0, 1, 0], &[0, 2, 0xaa, 0xbb], &rloc]);
    let source_destination = lcaf(12, &[&[0, 0, 32, 32], &[0, 1, 20, 1, 0, 1], &eid]);
    for bytes in [request(&keyed_rloc, 32, &eid), request(&rloc, 32, &source_destination)] {
        world.send_bytes(bytes);
        assert_eq!(world.replies(SECOND), [SITE]);
    }
    world.send_bytes(request(&rloc, 48, &[0x40, 0x05, 2, 0, 0, 0, 0, 1]));
    world.send_bytes(request(&rloc, 0, b"\x00\x11host\x00"));
    assert_eq!(world.replies(SECOND), [""; 0]);
    assert_eq!(world.metric("map_requests_dropped_total{reason=\"unsupported_eid\"}"), 2);
}

#[test]
fn an_rtr_of_a_site_behind_a_nat_is_answered_by_the_map_server_itself() {
    let mut world = World::example(Mode::Iterative, false);
    let map_server = |route: Route, message: &[u8], out: &mut dyn Transport| {
        let query = Query::decode(message, route.peer).unwrap();
        let asker = query.reply_addresses().next().unwrap();
        let mut set = LocatorSet::default();
        match asker == ITR {
            true => set.push_ip(ip("198.51.100.90"), 1, 100, false),
            false => set.push_ip(ITR.ip(), 254, 100, false),
        }
        let record = Record::new(prefix("20.2.0.0/17"), 1, set.as_locators());
        let mut reply = Vec::new();
        MapReply::new(query.request.nonce, [record]).encode(&mut reply);
        out.send(Route::udp(route.local, asker), &reply);
    };
    world.network.add(&[etr(2)], Mock(map_server));
    assert_eq!(world.lig("20.2.0.1", SECOND), ["20.2.0.0/17 198.51.100.90"]);
}
