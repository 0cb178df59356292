//! Mappings that are authenticated from end to end, with real Map-Servers and ETRs.

use std::collections::BTreeSet;
use std::net::IpAddr;

use dns_wire::Rtype;
use lisp_tree_etr::{Etr, Register};
use lisp_tree_node::Route;
use lisp_wire::sec::{self, OneTimeKey};
use lisp_wire::{
    CONTROL_PORT, Key, LocatorSet, MapReply, MapRequest, Message, Prefix, Query, Record, XtrId,
};
use map_resolver::{Authentication, ItrKey, Mode, Outcome};

use crate::plan::{LEAF, OTHER_LEAF, Plan, etr, replicas};
use crate::world::{Forgery, HOP, ITR, RESOLVER, World, claiming, config};
use crate::{MODES, SECOND, prefix};

/// An address in each kind of site. The first site has the second as a hole.
const PROXIED: &str = "20.1.0.1";
const SIGNED_LOCATORS: &str = "20.1.1.65";
const LISP_SEC: &str = "20.2.0.1";
const PLAIN: &str = "20.2.128.1";

const KEY_ID: u8 = 3;
const SECRET: &str = "the secret of the ITRs";
const INTRUDER: [u8; 4] = [198, 51, 100, 66];

fn world(mode: Mode) -> World {
    let mut plan = Plan::example(true);
    plan.sites[3].1 = true;
    let mut config = config(mode);
    config.itr = vec![ItrKey::new(KEY_ID, Key::new(SECRET))];
    let mut world = World::new(plan.clone(), &config);
    for server in 0..plan.servers.len() {
        world.use_map_server(server, |config| {
            config.announce = true;
            for site in &mut config.sites {
                site.signed_locators = site.name == "20.1.1.64/28";
            }
        });
    }
    for (site, &(prefix, _)) in plan.sites.iter().enumerate() {
        let mut config = lisp_tree_etr::Config::new("site", vec![etr(site)], Key::new("key"));
        config.register = vec![Register::new(vec![replicas(plan.holder(prefix))[0]], vec![prefix])];
        config.proxy_reply = site == 0;
        config.lisp_sec = site == 2;
        world.network.add(&[etr(site)], Etr::new(vec![config], &[etr(site)]).unwrap());
    }
    world.network.run_for(5 * SECOND);
    world
}

/// A reply that an ITR with LISP-SEC has accepted.
#[derive(Debug, PartialEq)]
struct Accepted {
    records: Vec<(Prefix, Vec<IpAddr>)>,
    etr_cant_sign: bool,
}

impl World {
    /// Sends `request` with LISP-SEC, and gives its one-time key.
    fn send_protected(&mut self, request: &MapRequest<'_>, key_id: u8, secret: &str) -> OneTimeKey {
        let key = OneTimeKey::new(u128::from(request.nonce).to_be_bytes());
        let mut bytes = Vec::new();
        sec::itr::encode_request(request, ITR, 64, &key, key_id, &Key::new(secret), &mut bytes);
        self.network.send(Route::udp(ITR, (RESOLVER, CONTROL_PORT).into()), bytes);
        key
    }

    /// Asks as an ITR with LISP-SEC, and gives each reply that passes its checks.
    fn protected_lig(&mut self, address: &str) -> Vec<Accepted> {
        let nonce = self.network.now().steady.as_millis() as u64;
        let request = MapRequest::new(nonce, ITR.ip(), prefix(address));
        let key = self.send_protected(&request, KEY_ID, SECRET);
        let arrived = self.network.run_for(8 * SECOND);
        let verified =
            arrived.iter().filter_map(|(_, bytes)| sec::itr::verify_reply(bytes, &key).ok());
        let read = |record: &Record<'_>| {
            (record.eid.ip().unwrap().network(), record.locators.ips().collect())
        };
        verified
            .map(|verified| Accepted {
                records: verified.reply.records.iter().map(read).collect(),
                etr_cant_sign: verified.etr_cant_sign,
            })
            .collect()
    }
}

#[test]
fn a_trace_says_how_far_each_kind_of_site_was_authenticated() {
    for mode in MODES {
        let mut world = world(mode);
        for (address, expected) in [
            (PROXIED, Authentication::SignedMapping),
            (SIGNED_LOCATORS, Authentication::Locators),
            (LISP_SEC, Authentication::LispSec),
            (PLAIN, Authentication::Etrs),
        ] {
            let Outcome::Mapping(mapping) = world.expect_right(address).outcome else { panic!() };
            assert_eq!(mapping.authentication, expected, "{mode}: {address}");
        }
    }
}

#[test]
fn a_warm_look_up_of_a_proxied_site_and_its_proxied_hole_is_four_datagrams() {
    let mut world = World::example(Mode::Iterative, true);
    world.go_live(|_| true, |_| ());
    for (address, reply) in [
        ("20.2.0.1", "20.2.0.0/17 198.51.100.2"),
        ("20.1.0.1", "20.1.0.0/23 198.51.100.0; 20.1.1.64/28 198.51.100.1"),
    ] {
        world.lig(address, SECOND);
        world.take_sent();
        assert_eq!(world.lig(address, 4 * HOP), [reply]);
        assert_eq!(world.take_sent().len(), 4);
    }
}

#[test]
fn an_itr_with_lisp_sec_is_given_what_is_authenticated_and_the_e_bit_for_the_rest() {
    for mode in MODES {
        let mut world = world(mode);
        let record = |text, site| (prefix(text), vec![etr(site)]);
        for (address, records, etr_cant_sign) in [
            (PROXIED, vec![record("20.1.0.0/23", 0), record("20.1.1.64/28", 1)], false),
            (LISP_SEC, vec![record("20.2.0.0/17", 2)], false),
            ("200.0.0.1", vec![(prefix("128.0.0.0/1"), vec![])], false),
            (PLAIN, vec![(prefix(PLAIN), vec![])], true),
        ] {
            assert_eq!(
                world.protected_lig(address),
                [Accepted { records, etr_cant_sign }],
                "{mode}"
            );
        }
    }
}

#[test]
fn a_hole_that_is_not_authenticated_is_not_signed_with_its_cover() {
    let mut world = world(Mode::Iterative);
    world.use_map_server(LEAF, |_| ());
    world.network.run_for(65 * SECOND);
    let records = vec![(prefix("20.1.0.0/24"), vec![etr(0)])];
    assert_eq!(world.protected_lig(PROXIED), [Accepted { records, etr_cant_sign: false }]);
    assert_eq!(world.metric("resolver_narrowed_replies_total{reason=\"hole_unauthenticated\"}"), 1);
}

#[test]
fn a_request_under_an_unknown_or_wrong_key_is_dropped_by_name() {
    let mut world = world(Mode::Iterative);
    let request = MapRequest::new(1, ITR.ip(), prefix(PROXIED));
    for (key_id, secret, reason) in [(4, SECRET, "unknown-key"), (KEY_ID, "a guess", "wrong-key")] {
        world.send_protected(&request, key_id, secret);
        assert_eq!(world.replies(SECOND), [""; 0]);
        let metric = format!("map_requests_dropped_total{{reason=\"lisp-sec-{reason}\"}}");
        assert_eq!(world.metric(&metric), 1);
    }
}

#[test]
fn signed_locators_protect_an_itr_that_knows_nothing_of_them() {
    let mut world = world(Mode::Iterative);
    assert_eq!(world.lig(SIGNED_LOCATORS, 4 * SECOND), ["20.1.1.64/28 198.51.100.1"]);
    assert_eq!(world.metric("resolver_locator_mismatches_total"), 0);
    world.set_fate(|route, bytes| {
        if route.peer.ip() == RESOLVER && route.local.port() == CONTROL_PORT {
            substitute_locators(bytes);
        }
        vec![HOP]
    });
    assert_eq!(world.lig(SIGNED_LOCATORS, SECOND), ["20.1.1.64/28 198.51.100.1"]);
    assert_eq!(world.metric("resolver_locator_mismatches_total"), 1);
    // The same change succeeds against a site that has no protection.
    assert_eq!(world.lig(PLAIN, SECOND), ["20.2.128.0/24 198.51.100.66"]);
}

#[test]
fn a_site_with_lisp_sec_is_never_asked_or_believed_without_it() {
    let mut world = world(Mode::Iterative);
    world.network.add(&[etr(2)], claiming(vec![prefix("20.2.0.0/17")]));
    world.take_sent();
    assert_eq!(world.expect_failure(LISP_SEC).1, map_resolver::Cause::NotAuthentic);
    let direct = |route: &Route| route.local.ip() == RESOLVER && route.peer.ip() == etr(2);
    assert!(!world.take_sent().iter().any(|(route, _)| direct(route)));
}

#[test]
fn a_protected_subscription_goes_to_the_map_server_with_its_key_wrapped_anew() {
    let mut world = world(Mode::Iterative);
    let mut request = MapRequest::new(9, ITR.ip(), prefix(LISP_SEC));
    request.subscribe = true;
    request.xtr_id = Some(XtrId { xtr: [1; 16], site: 2 });
    world.take_sent();
    world.send_protected(&request, KEY_ID, SECRET);
    world.network.run_for(SECOND);
    let sent = world.take_sent();
    let is_passed_on =
        |route: &Route| route.local.ip() == RESOLVER && route.peer.port() == CONTROL_PORT;
    let (route, bytes) = sent.iter().find(|(route, _)| is_passed_on(route)).unwrap();
    assert_eq!(route.peer.ip(), replicas(OTHER_LEAF)[0]);
    let from_itr = Query::decode(&sent[0].1, ITR).unwrap();
    let passed_on = Query::decode(bytes, route.local).unwrap();
    assert_eq!(passed_on.request, from_itr.request);
    assert_ne!(passed_on.ecm.auth_data.unwrap(), from_itr.ecm.auth_data.unwrap());
}

/// What someone on a link does to each message that passes.
#[derive(Clone, Copy, Debug)]
enum Change {
    /// Puts the intruder's address in place of each locator.
    Substitute,
    FlipBit,
    /// Sends the link's previous message, with this one's DNS ID or nonce.
    Replay,
    /// Removes signatures, or LISP-SEC's authentication data, and then substitutes.
    StripAuthentication,
    /// Removes the words of a TXT answer that announce protection.
    StripAnnouncement,
}

fn substitute_locators(bytes: &mut [u8]) {
    for at in 0..bytes.len().saturating_sub(3) {
        if let [198, 51, 100, 0..4] = bytes[at..at + 4] {
            bytes[at..at + 4].copy_from_slice(&INTRUDER);
        }
    }
}

fn edit_dns(bytes: &mut Vec<u8>, edit: impl FnOnce(&mut Forgery)) {
    let mut forgery = Forgery::read(bytes);
    edit(&mut forgery);
    *bytes = forgery.write(bytes);
}

/// The same Map-Request or Map-Reply without LISP-SEC.
fn without_lisp_sec(route: Route, bytes: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    if let Ok(query) = Query::decode(bytes, route.local) {
        query.request.encapsulate(query.ecm.source, 64, &mut plain);
    } else if let Ok(Message::Reply(reply)) = Message::decode(bytes) {
        let intruder = LocatorSet::of_ips(&[INTRUDER.into()]);
        let records =
            reply.records.iter().map(|record| Record::new(record.eid, 60, intruder.as_locators()));
        MapReply::new(reply.nonce, records).encode(&mut plain);
    } else {
        plain.extend_from_slice(bytes);
    }
    plain
}

impl Change {
    /// `earlier` has the messages that have passed before.
    fn apply(self, route: Route, bytes: &mut Vec<u8>, earlier: &[Vec<u8>]) {
        let is_dns = route.local.port() == 53 || route.peer.port() == 53;
        match self {
            Self::Substitute if is_dns => {
                edit_dns(bytes, |dns| dns.replace_text("=198.51.100.", "=198.51.66."))
            }
            Self::Substitute => substitute_locators(bytes),
            Self::FlipBit => {
                let at = (earlier.len() * 37 + bytes.len() / 2) % bytes.len();
                bytes[at] ^= 1 << (earlier.len() % 8);
            }
            Self::Replay => {
                let Some(mut old) = earlier.last().cloned() else { return };
                let identifier = if is_dns { 0..2 } else { 4..12 };
                old[identifier.clone()].copy_from_slice(&bytes[identifier]);
                *bytes = old;
            }
            Self::StripAuthentication if is_dns => edit_dns(bytes, |dns| {
                dns.remove(Rtype::RRSIG);
                dns.replace_text("=198.51.100.", "=198.51.66.");
            }),
            Self::StripAuthentication => *bytes = without_lisp_sec(route, bytes),
            Self::StripAnnouncement if is_dns => edit_dns(bytes, |dns| {
                for word in [" sec=", " loc=", " map="] {
                    dns.replace_text(word, " old=");
                }
            }),
            Self::StripAnnouncement => bytes[0] &= !0x0a,
        }
    }
}

/// One direction between two nodes. A server's replicas count as one node.
fn link(route: Route) -> [IpAddr; 2] {
    [route.local.ip(), route.peer.ip()]
        .map(|end| crate::plan::server_at(end).map_or(end, |server| replicas(server)[0]))
}

#[test]
fn nobody_on_any_link_gets_an_itr_with_lisp_sec_to_accept_an_unregistered_locator() {
    let addresses = [PROXIED, LISP_SEC, SIGNED_LOCATORS, PLAIN, LISP_SEC];
    let changes = [
        Change::Substitute,
        Change::FlipBit,
        Change::Replay,
        Change::StripAuthentication,
        Change::StripAnnouncement,
    ];
    let mut tapped_before = BTreeSet::new();
    for mode in MODES {
        let mut honest = world(mode);
        for address in addresses {
            assert_eq!(honest.protected_lig(address).len(), 1);
        }
        let links: BTreeSet<_> = honest.take_sent().iter().map(|(route, _)| link(*route)).collect();
        assert!(links.len() >= 20, "{links:?}");
        // The modes differ only on the way through the tree, so no link is tapped twice.
        let links: Vec<_> = links.into_iter().filter(|&link| tapped_before.insert(link)).collect();
        let mut with_locators = 0;
        // Look-ups that the change has reached. A recursive one may then succeed by another path.
        let mut disturbed = 0;
        for (&tapped, change) in links.iter().flat_map(|link| changes.map(|change| (link, change)))
        {
            let mut world = world(mode);
            let mut earlier = Vec::new();
            world.set_fate(move |route, bytes| {
                if link(route) == tapped {
                    let original = bytes.clone();
                    change.apply(route, bytes, &earlier);
                    earlier.push(original);
                }
                vec![HOP]
            });
            if !tapped.contains(&RESOLVER) {
                // The sites register again while the link is tapped.
                world.network.run_for(60 * SECOND);
            }
            for address in addresses {
                let bogus_before = world.metric("resolver_bogus_responses_total");
                let accepted = world.protected_lig(address);
                let was_bogus = world.metric("resolver_bogus_responses_total") > bogus_before;
                disturbed += usize::from(accepted.is_empty() || was_bogus);
                for (prefix, locators) in accepted.iter().flat_map(|reply| &reply.records) {
                    let registered = world.plan.truth(prefix.first()).0.map(etr);
                    let is_right = locators.iter().all(|&locator| Some(locator) == registered);
                    assert!(is_right, "{mode}, {change:?} on {tapped:?}: {prefix} at {locators:?}");
                    with_locators += usize::from(!locators.is_empty());
                }
            }
        }
        println!(
            "{mode}: {} links, {with_locators} right records, {disturbed} disturbed",
            links.len()
        );
        assert!(with_locators > 50 && disturbed > 10);
    }
}
