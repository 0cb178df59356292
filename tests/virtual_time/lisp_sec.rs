//! An ITR that uses LISP-SEC accepts only registered locators, whichever link damages messages.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use lisp_tree_node::{Route, VirtualNetwork};
use lisp_wire::sec::{self, OneTimeKey};
use lisp_wire::{CONTROL_PORT, Key, MapRequest, Message, Prefix, Query};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::{MAP_SERVER, RESOLVERS, ROOT, SECOND, host, site_with_etr, tree};

const ITR: u8 = 21;
const ITR_SECRET: &str = "the long and random secret of the ITR";
/// An address that no site registers.
const STRANGER: u8 = 99;
const DELAY: Duration = Duration::from_millis(1);

/// Each site's ETR, its prefix, and how it has its mapping authenticated. The last has no way to,
/// and is a hole in the first.
const SITES: [(u8, &str, &str); 4] = [
    (31, "10.1.0.0/16", "config = { lisp_sec = true }"),
    (32, "10.2.0.0/16", "proxy_reply = true"),
    (33, "10.3.0.0/16", "signed_locators = true"),
    (34, "10.1.5.0/24", ""),
];

fn network() -> VirtualNetwork {
    let itr = format!("{{ networks = ['{}/32'], key_id = 1, key = '{ITR_SECRET}' }}", host(ITR));
    let site = |(etr, prefix, setting)| format!("{}{setting}\n", site_with_etr(etr, prefix));
    let mut network = tree(&format!("config = {{ itr = [{itr}] }}"), &SITES.map(site).concat());
    network.run_for(SECOND);
    network
}

/// The locators that the ITR accepts for the first address of `prefix`, from any reply. Those of
/// every record must be the ones that its prefix's site registered.
fn look_up(
    network: &mut VirtualNetwork,
    random: &mut StdRng,
    resolver: u8,
    prefix: &str,
) -> Vec<IpAddr> {
    let itr = SocketAddr::new(host(ITR), 5000);
    let eid = prefix.parse::<Prefix>().unwrap().first();
    let otk = OneTimeKey::new(random.random());
    let request = MapRequest::new(random.random(), itr.ip(), eid);
    let mut bytes = Vec::new();
    sec::itr::encode_request(&request, itr, 8, &otk, 1, &Key::new(ITR_SECRET), &mut bytes);
    network.send(Route::udp(itr, SocketAddr::new(host(resolver), CONTROL_PORT)), bytes);

    let mut accepted = Vec::new();
    for (_, datagram) in network.run_for(12 * SECOND) {
        let Ok(verified) = sec::itr::verify_reply(&datagram, &otk) else { continue };
        for record in &verified.reply.records {
            let mapped = record.eid.ip().unwrap().network();
            let is_around =
                |site: &&(u8, &str, &str)| site.1.parse::<Prefix>().unwrap().contains(mapped);
            let registered = SITES.iter().rfind(is_around).map(|site| host(site.0));
            for locator in record.locators.ips() {
                assert_eq!(Some(locator), registered, "{record:?}");
            }
        }
        let best = eid_tree::narrow(eid, eid, &verified.reply.records);
        accepted.extend(best.into_iter().flat_map(|(_, record)| record.locators.ips()));
    }
    accepted
}

#[test]
fn each_way_to_authenticate_a_site_reaches_the_itr() {
    let mut network = network();
    let mut random = StdRng::seed_from_u64(9303);
    for resolver in RESOLVERS {
        for (etr, prefix, setting) in SITES {
            let expected = if setting.is_empty() { Vec::new() } else { vec![host(etr)] };
            assert_eq!(look_up(&mut network, &mut random, resolver, prefix), expected, "{prefix}");
        }
    }
}

/// What a link does to each message.
#[derive(Clone, Copy, Debug)]
enum Damage {
    /// Puts the stranger's address in place of each site's locator.
    Locators,
    /// Takes LISP-SEC off, and changes the locators too.
    Strip,
    /// Makes a request ask for another site.
    Eid,
    /// Sends the last message of the same length instead, under the new nonce or ID.
    Replay,
    /// Changes one random bit.
    Bit,
}

/// Replaces each `old` in `message` with `new`, which is as long.
fn replace(message: &mut [u8], old: &[u8], new: &[u8]) {
    for start in 0..message.len() {
        if message[start..].starts_with(old) {
            message[start..][..new.len()].copy_from_slice(new);
        }
    }
}

fn change_locators(message: &mut [u8]) {
    for (etr, ..) in SITES {
        replace(message, &[198, 51, 100, etr], &[198, 51, 100, STRANGER]);
        let text = |number| host(number).to_string();
        replace(message, text(etr).as_bytes(), text(STRANGER).as_bytes());
    }
}

/// The message without its S bit, its authentication data, or the TXT keys that call for those.
fn stripped(route: Route, message: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    if let Ok(mut query) = Query::decode(message, route.local) {
        query.ecm.auth_data = None;
        query.ecm.encode(&mut plain);
    } else if route.local.port() != CONTROL_PORT && route.peer.port() != CONTROL_PORT {
        plain = message.to_vec();
        for key in [b" sec=", b" loc=", b" map="] {
            replace(&mut plain, key, b" xxx=");
        }
    } else if let Ok(Message::Reply(reply)) = Message::decode(message) {
        reply.encode(&mut plain);
    } else {
        plain = message.to_vec();
        plain[0] &= !0x04;
    }
    plain
}

/// Damages what passes between the two ends of `link`. Returns how many messages were changed.
fn damage_link(network: &mut VirtualNetwork, link: [u8; 2], damage: Damage) -> Rc<RefCell<usize>> {
    let changed = Rc::new(RefCell::new(0));
    let count = changed.clone();
    let mut random = StdRng::seed_from_u64(link[0].into());
    let mut earlier = BTreeMap::new();
    network.set_fate(move |route, message| {
        let ends = [route.local.ip(), route.peer.ip()];
        if !link.iter().all(|&end| ends.contains(&host(end))) {
            return vec![DELAY];
        }
        let original = message.clone();
        match damage {
            Damage::Locators => change_locators(message),
            Damage::Strip => {
                *message = stripped(route, message);
                change_locators(message);
            }
            Damage::Eid => {
                replace(message, &[0, 32, 0, 1, 10, 1, 0, 0], &[0, 32, 0, 1, 10, 1, 5, 0])
            }
            Damage::Replay => {
                if let Some(mut old) = earlier.insert((ends, message.len()), original.clone()) {
                    let is_lisp =
                        route.local.port() == CONTROL_PORT || route.peer.port() == CONTROL_PORT;
                    let id = if is_lisp { 4..12 } else { 0..2 };
                    old[id.clone()].copy_from_slice(&message[id]);
                    *message = old;
                }
            }
            Damage::Bit => {
                let bit = random.random_range(0..message.len() * 8);
                message[bit / 8] ^= 1 << (bit % 8);
            }
        }
        *count.borrow_mut() += usize::from(*message != original);
        vec![DELAY, 2 * DELAY]
    });
    changed
}

#[test]
fn no_link_gets_an_unregistered_locator_accepted() {
    use Damage::*;
    let mut random = StdRng::seed_from_u64(9303);
    let [iterative, recursive] = RESOLVERS;
    // Each link, with the resolver that is asked and the sites whose look-ups cross the link.
    let links = [
        ([ITR, iterative], iterative, 0..3),
        ([iterative, ROOT], iterative, 0..1),
        ([iterative, MAP_SERVER], iterative, 0..3),
        ([recursive, ROOT], recursive, 0..3),
        ([ROOT, MAP_SERVER], recursive, 0..3),
        ([31, MAP_SERVER], iterative, 0..1),
        ([32, MAP_SERVER], iterative, 1..2),
        ([33, MAP_SERVER], iterative, 2..3),
        ([31, iterative], iterative, 0..1),
        ([33, iterative], iterative, 2..3),
    ];
    for (link, resolver, sites) in links {
        let mut network = network();
        let mut changed = 0;
        // Changed bits come first, so that they meet the referrals before those are cached.
        for damage in [Bit, Locators, Strip, Eid, Replay] {
            let count = damage_link(&mut network, link, damage);
            for _ in 0..2 {
                for (_, prefix, _) in &SITES[sites.clone()] {
                    look_up(&mut network, &mut random, resolver, prefix);
                }
                // Each ETR registers again meanwhile, and the resolver tries failed servers again.
                network.run_for(40 * SECOND);
            }
            changed += *count.borrow();
        }
        assert!(changed > 0, "nothing passed between {link:?}");
    }
}
