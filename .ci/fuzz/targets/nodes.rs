//! A root, a Map-Server and a resolver of each mode on virtual time, with damaged packets.
//!
//! The input is a LISP message that each of them gets, after three bytes for each change to the
//! packets that follow: which packet, where, and the new byte. The first byte counts the changes.
#![no_main]

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use eid_tree::{Delegation, Holdings, PrefixMap};
use lisp_tree_authority::Responder;
use lisp_tree_node::{Now, Route, VirtualNetwork};
use lisp_wire::{Authentication, IpEid, Key, MapRequest, Message};
use map_resolver::{Mode, Resolver, Roots};

const MAP_SERVER: &str = r#"
name = "ms"
addresses = ["127.0.0.2"]
prefixes = ["192.0.0.0/22", "232.0.0.0/8"]
site = [{ name = "s", prefixes = ["192.0.2.0/24", "232.0.0.0/8"], key = "key", more_specifics = true }]
"#;

fn host(number: u8) -> IpAddr {
    [127, 0, 0, number].into()
}

fn tree() -> VirtualNetwork {
    let now = Now { steady: Duration::ZERO, wall: Duration::from_secs(1_800_000_000) };
    let mut network = VirtualNetwork::new(now);
    let leaf: map_server::Config = lisp_tree_input::parse_toml("config", MAP_SERVER).unwrap();
    let below = vec![Delegation::new(leaf.addresses.clone(), leaf.prefixes.clone())];
    let whole = ["0.0.0.0/0".parse().unwrap()];
    let root = Holdings::new(Default::default(), vec![host(1)], &whole, below).unwrap();
    network.add(&[host(1)], Responder::derived(root, PrefixMap::default(), None, 53));
    network.add(&[host(2)], map_server::MapServer::node(&leaf, now).unwrap());
    for (address, mode) in [(host(3), Mode::Iterative), (host(4), Mode::Recursive)] {
        let config = map_resolver::Config::new("resolver", vec![address], mode);
        let resolver = Resolver::new(&config, &Roots::new(vec![host(1)], Vec::new()));
        network.add(&[address], resolver.unwrap().seeded(1));
    }
    network
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&count, rest)) = input.split_first() else { return };
    let Some((changes, message)) = rest.split_at_checked(3 * usize::from(count % 8)) else {
        return;
    };
    let mut network = tree();
    let changes = changes.as_chunks::<3>().0.to_vec();
    let mut sent = 0;
    network.set_fate(move |_, packet| {
        sent += 1;
        assert!(sent < 10_000, "the nodes keep each other busy");
        for &[_, at, byte] in changes.iter().filter(|[which, ..]| u32::from(*which) == sent) {
            if let Some(old) = packet.get_mut(usize::from(at)) {
                *old = byte;
            }
        }
        vec![Duration::from_millis(1)]
    });

    // No fuzzer finds a MAC, so a Map-Register is signed for it.
    let mut message = message.to_vec();
    if let Ok(Message::Register(register)) = Message::decode(&message.clone()) {
        message.clear();
        let auth = Authentication::new(Default::default());
        register.content.encode(&Key::new("key"), auth, &mut message);
    }
    let router = SocketAddr::new(host(9), 4342);
    let mut request = Vec::new();
    let eid = IpEid::new("192.0.2.1".parse().unwrap(), Default::default());
    MapRequest::encapsulated(1, router, eid, 8, &mut request);
    for message in [&message, &request, &message] {
        for node in 2..=4 {
            network.send(Route::udp(router, (host(node), 4342).into()), message.clone());
        }
        network.run_for(Duration::from_secs(70));
    }
});
