//! NAT traversal, against what Open Overlay Router's xTR, RTR and Map-Server sent each other.

use std::net::IpAddr;

use lisp_wire::{
    Key, LocatorSet, Locators, Message, Nat, RegistrationKind, Relay, RelayedRegister,
};

use crate::hex;
use crate::samples::written;

/// The Info-Request and Info-Reply, the Map-Register to the RTR and from it, and the Map-Notify.
fn exchange(form: &str) -> [Vec<u8>; 5] {
    let rows = include_str!("nat.tsv").lines().filter(|row| row.starts_with(form));
    let messages: Vec<_> = rows.map(|row| hex(row.rsplit('\t').next().unwrap())).collect();
    messages.try_into().unwrap()
}

fn site_key() -> Key {
    Key::new("the-long-secret-of-1")
}

/// Our answer to a relayed Map-Register, with the L bits cleared as a Map-Server clears them.
fn notify(relayed: &[u8]) -> (Relay, Vec<u8>) {
    let locators: LocatorSet;
    let RelayedRegister { register, relay } = RelayedRegister::decode(relayed).unwrap();
    let auth = register.verify(&site_key()).unwrap();
    let remote = register.content.records[0].locators.iter().map(|mut locator| {
        locator.local = false;
        locator
    });
    locators = remote.collect();
    let mut notify = register.content.clone();
    notify.kind = RegistrationKind::Notify;
    notify.records[0].locators = locators.as_locators();
    let rtr_key = Key::new("the-long-secret-of-rtrs");
    (relay, written(|out| relay.encode_notify(&notify, &site_key(), auth, &rtr_key, out)))
}

#[test]
fn the_old_form_gets_the_same_map_notify() {
    let [.., relayed, expected] = exchange("OLD");
    assert_eq!(notify(&relayed), (Relay::Bare, expected));
}

#[test]
fn the_new_form_gets_the_same_map_notify() {
    let [.., relayed, expected] = exchange("NEW");
    let (relay, mut ours) = notify(&relayed);
    let etr = "192.168.1.2:4342".parse().unwrap();
    let map_server = "198.51.100.70:4342".parse().unwrap();
    assert_eq!(relay, Relay::Encapsulated { etr, map_server });
    // The inner IPv4 header's ID and flags are the sender's choice, and its checksum follows them.
    for field in [36..40, 42..44] {
        ours[field.clone()].copy_from_slice(&expected[field]);
    }
    assert_eq!(ours, expected);
}

#[test]
fn only_what_an_rtr_passes_on_counts_as_relayed() {
    let [request, reply, to_rtr, mut relayed, notify] = exchange("OLD");
    relayed[0] &= !1;
    for other in [request, reply, to_rtr, relayed, notify] {
        assert_eq!(RelayedRegister::decode(&other), None);
    }
}

#[test]
fn a_signed_info_request_gets_the_same_reply() {
    for (form, port) in [("OLD", 0xc769), ("NEW", 0xc722)] {
        let [request, expected, ..] = exchange(form);
        let Ok(Message::Info(request)) = Message::decode(&request) else { panic!("refused") };
        let auth = request.verify(&site_key()).unwrap();
        let etr = ([198, 51, 100, 90], port).into();
        let map_server = "198.51.100.70:4342".parse().unwrap();
        let nat = Nat::new(etr, map_server, vec![[198, 51, 100, 80].into()]);
        let reply = request.content.reply(60, nat);
        assert_eq!(written(|out| reply.encode(Some((&site_key(), auth)), out)), expected);
    }
}

#[test]
fn an_info_request_of_lispers_net_has_a_host_name_after_an_empty_eid() {
    let bytes = hex("70000000 0807060504030201 00000000 00000000 0000 0000 0011 7874722d6100");
    let Ok(Message::Info(request)) = Message::decode(&bytes) else { panic!("refused") };
    assert!(!request.has_mac());
    assert_eq!(request.content.host_name.unwrap().to_string(), "\"xtr-a\"");
    let [etr, resolver] = ["192.0.2.1:9", "192.0.2.53:4342"].map(|end| end.parse().unwrap());
    let reply = request.content.reply(0, Nat::new(etr, resolver, Vec::new()));
    let nat = "4003 0000 0700 0012 10f6 0009 0001c0000201 0001c0000235 0000";
    let expected = format!("78000000 0807060504030201 00000000 00000000 0000 0000 {nat}");
    assert_eq!(written(|out| reply.encode(None, out)), hex(&expected));
}

#[test]
fn rtrs_get_the_translated_addresses_and_itrs_get_the_rtrs() {
    let translated = "0164ff00 0001 4003 0000 0100 000a 0001c0000201 0011 6100";
    let rtr = "fe00ff00 0001 0001c6336450";
    let bytes = hex(&format!("{translated} {rtr}"));
    let locators = Locators::decode(&bytes).unwrap();
    let seen_by = |asker: [u8; 4]| {
        let part = locators.partial_for(&[asker.into()]).unwrap();
        Vec::from_iter(part.as_locators().ips())
    };
    assert_eq!(seen_by([203, 0, 113, 1]), [IpAddr::from([198, 51, 100, 80])]);
    assert_eq!(seen_by([198, 51, 100, 80]), [IpAddr::from([192, 0, 2, 1])]);

    let with_a_last_resort = hex(&format!("0164ff00 0001 0001c0000201 {rtr}"));
    assert_eq!(Locators::decode(&with_a_last_resort).unwrap().partial_for(&[]), None);
}
