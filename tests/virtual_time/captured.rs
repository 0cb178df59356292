//! Replays runs with Open Overlay Router 1.3.0 in which traffic kept flowing. The tree must give
//! the routers the very bytes that they accepted then.

use std::collections::HashMap;
use std::net::SocketAddr;

use data_encoding::HEXLOWER;
use lisp_tree_node::{Packet, Route};
use lisp_wire::{Message, Query};

use crate::{MAP_SERVER, RESOLVERS, SECOND, host, tree};

/// The rest of the plan of those runs.
const PLAN: &str = "
    [map_server.config]
    rtrs = ['198.51.100.80']
    rtr_key = 'the-long-secret-of-rtrs'
";
const SITES: [(&str, &str); 5] = [
    ("itr", "10.1.0.0/24"),
    ("cover", "10.2.0.0/16"),
    ("hole", "10.2.5.0/24"),
    ("plain", "10.3.0.0/24"),
    ("inside", "10.4.0.0/24"),
];

/// The messages of one run, with `resolver` in the place of that run's resolver.
fn messages(run: &str, resolver: u8) -> Vec<Packet> {
    let end = |text: &str| -> SocketAddr {
        text.replace(".53:", &format!(".{resolver}:")).parse().unwrap()
    };
    let rows = include_str!("captured.tsv").lines().map(|row| Vec::from_iter(row.split('\t')));
    let packet = |cells: Vec<&str>| {
        (Route::udp(end(cells[1]), end(cells[2])), HEXLOWER.decode(cells[3].as_bytes()).unwrap())
    };
    rows.filter(|cells| cells[0] == run).map(packet).collect()
}

fn is_reply(message: &[u8]) -> bool {
    matches!(Message::decode(message), Ok(Message::Reply(_)))
}

/// Where the reply to `message` goes, and with which nonce, if it is a Map-Request.
fn reply_to(route: Route, message: &[u8]) -> Option<(SocketAddr, u64)> {
    let query = Query::decode(message, route.local).ok()?;
    let address = query.reply_addresses().next()?;
    Some((address, query.request.nonce))
}

/// Returns how many of the tree's messages were compared.
fn replay(run: &str, resolver: u8) -> usize {
    let site = |(name, prefix)| {
        format!(
            "[[site]]\nname = '{name}'\nprefixes = ['{prefix}']\nkey = 'the-long-secret-of-{name}'\n"
        )
    };
    let mut network = tree("", &format!("{PLAN}{}", SITES.map(site).concat()));
    let mut sent: Vec<Packet> = Vec::new();
    // The resolver's ports and nonces differ from run to run. These are the latest to each ETR.
    let mut requests = HashMap::new();
    let mut compared = 0;
    for (mut route, mut message) in messages(run, resolver) {
        if [MAP_SERVER, resolver].map(host).contains(&route.local.ip()) {
            if reply_to(route, &message).is_none() {
                let found = sent.iter().position(|packet| *packet == (route, message.clone()));
                sent.remove(
                    found.unwrap_or_else(|| {
                        panic!("{route:?}: {message:02x?} is not in {sent:02x?}")
                    }),
                );
                compared += 1;
            }
            continue;
        }
        if is_reply(&message) {
            // The resolver may not have needed this reply, if it still had an earlier one.
            let Some((reply_address, nonce)) = requests.remove(&route.local.ip()) else { continue };
            route.peer = reply_address;
            message[4..12].copy_from_slice(&u64::to_be_bytes(nonce));
        }
        network.send(route, message);
        for (route, message) in network.run_for(SECOND / 50) {
            if let Some(request) = reply_to(route, &message) {
                requests.insert(route.peer.ip(), request);
            } else {
                sent.push((route, message));
            }
        }
    }
    compared
}

#[test]
fn routers_of_a_cover_a_hole_and_a_plain_site_get_what_they_accepted() {
    for resolver in RESOLVERS {
        assert_eq!(replay("holes", resolver), 9);
    }
}

#[test]
fn a_router_behind_a_nat_and_its_rtr_get_what_they_accepted() {
    for (run, messages) in [("nat-OLD", 6), ("nat-NEW", 5)] {
        assert_eq!(replay(run, RESOLVERS[0]), messages, "{run}");
    }
}
