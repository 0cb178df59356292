//! Paths, multicast, subscriptions, DDT, and addresses in other LCAFs.

use std::net::IpAddr;

use lisp_wire::{
    AddressBuf, Eid, Group, Hop, LocatorSet, MapReferral, MapReply, MapRequest, Message, Prefix,
    Query, Receiver, Record, Referral, ReferralKind, ReplicationEntry, XtrId,
};

use crate::samples::written;
use crate::{hex, tshark};

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn reply<'a>(eid: impl Into<Eid<'a>>, address: &AddressBuf) -> Vec<u8> {
    let mut set = LocatorSet::default();
    set.push_address(address.as_address(), 1, 100, false);
    let eid: Eid<'_> = eid.into();
    written(|out| MapReply::new(1, [Record::new(eid, 5, set.as_locators())]).encode(out))
}

fn path() -> AddressBuf {
    let mut first = Hop::new(ip("192.0.2.1"));
    first.strict = true;
    AddressBuf::path([first, Hop::new(ip("2001:db8::2"))])
}

fn receivers() -> AddressBuf {
    AddressBuf::replication_list(["192.0.2.1", "192.0.2.2"].map(ip).map(Receiver::new))
}

fn group() -> Group {
    "[7](10.6.0.0/24,233.252.0.1)".parse().unwrap()
}

#[test]
fn lists_and_groups_come_back_as_they_were_sent() {
    for (address, text) in [
        (path(), "path(192.0.2.1 strict > 2001:db8::2)"),
        (receivers(), "replicate(192.0.2.1@128,192.0.2.2@128)"),
    ] {
        let bytes = reply(group(), &address);
        let Ok(Message::Reply(reply)) = Message::decode(&bytes) else { panic!("refused") };
        assert_eq!(reply.records[0].eid.to_string(), "[7](10.6.0.0/24,233.252.0.1)");
        assert_eq!(reply.records[0].locators.iter().next().unwrap().address.to_string(), text);
    }
}

#[test]
fn a_replication_list_stops_at_what_an_lcaf_holds() {
    let list =
        AddressBuf::replication_list((0..9000u32).map(|n| Receiver::new(n.to_be_bytes().into())));
    assert_eq!(list.as_address().replication_list().unwrap().len(), 6553);
}

#[test]
fn only_multicast_entries_parse_as_groups() {
    assert_eq!(" ( * , FF3E::1 ) ".parse::<Group>().unwrap().to_string(), "(*,ff3e::1)");
    for wrong in ["(*,10.0.0.1)", "(::1,233.252.0.1)", "233.252.0.1", "2(*,33.252.0.1)", "(*,*)"] {
        assert!(wrong.parse::<Group>().is_err(), "{wrong}");
    }
}

#[test]
fn a_subscription_passes_on_whole_but_without_the_ddt_bit() {
    let itr = "192.0.2.1:9".parse().unwrap();
    let eid: Prefix = "10.0.0.1".parse().unwrap();
    let mut request = MapRequest::new(1, ip("192.0.2.1"), eid);
    request.subscribe = true;
    request.xtr_id = Some(XtrId { xtr: [3; 16], site: 4 });
    let first = written(|out| request.encapsulate_for_ddt(itr, 8, out));
    let query = Query::decode(&first, itr).unwrap();
    let second = written(|out| query.onward().unwrap().encode(out));
    let onward = Query::decode(&second, itr).unwrap();
    assert_eq!((query.ecm.ddt, onward.ecm.ddt, onward.ecm.hops), (true, false, 7));
    assert_eq!(format!("{:?}", onward.request), format!("{request:?}"));
}

#[test]
fn a_signed_referral_gives_the_locator_behind_its_key() {
    let locator = "01640000 0001 4003 0000 0b00 000f 01000200 0003 aabbcc 0001 c0000201";
    let signature = "000005a0 00000002 00000001 1234 0002 02000000 eeee";
    let record = format!("000005a0 01083000 1000 0001 0a000000 {locator} {signature}");
    let bytes = hex(&format!("60000002 0000000000000009 {record} {record}"));
    let Ok(Message::Referral(message)) = Message::decode(&bytes) else { panic!("refused") };
    let second = message.records[1];
    assert_eq!((second.kind, &*second.eid.to_string()), (ReferralKind::MapServer, "10.0.0.0/8"));
    let server = second.servers.iter().next().unwrap().address.without_keys();
    assert_eq!(server.ip(), Some(ip("192.0.2.1")));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_paths_groups_and_referrals_as_meant() {
    let prefix: Prefix = "10.0.0.0/8".parse().unwrap();
    let referral = Referral::new(ReferralKind::NotAuthoritative, prefix, Default::default());
    let datagrams = [
        reply(prefix, &path()),
        reply(group(), &receivers()),
        written(|out| MapReferral::new(1, [referral]).encode(out)),
    ];
    let names = [
        "lisp.lcaf_elp_hop.flags.strict",
        "lisp.lcaf.rle_entry.ipv4",
        "lisp.lcaf.mcinfo.src.masklen",
        "lisp.referral.incomplete",
        "_ws.expert.message",
    ];
    let found = tshark::fields(&datagrams, names).into_iter().map(|frame| frame.join("|"));
    assert_eq!(Vec::from_iter(found), ["1,0||||", "|192.0.2.1,192.0.2.2|24||", "|||1|"]);
}

#[test]
fn a_replication_list_keeps_the_paths_inside_it() {
    let path = path();
    let plain = AddressBuf::from(ip("192.0.2.9"));
    let entries = [
        ReplicationEntry { address: path.as_address(), level: 128 },
        ReplicationEntry { address: plain.as_address(), level: 1 },
    ];
    let bytes = reply(group(), &AddressBuf::replication_entries(entries));
    let Ok(Message::Reply(reply)) = Message::decode(&bytes) else { panic!("refused") };
    let list = reply.records[0].locators.iter().next().unwrap().address;
    assert_eq!(list.replication_entries().unwrap(), entries);
    assert_eq!(list.to_string(), "replicate(path(192.0.2.1 strict > 2001:db8::2)@128,192.0.2.9@1)");
}

/// A bare Map-Request with no source EID.
fn request(itr_rloc: &str, mask_length: u8, eid: &str) -> Vec<u8> {
    hex(&format!("10000001 0000000000000001 0000 {itr_rloc} 00{mask_length:02x} {eid}"))
}

fn query(bytes: &[u8]) -> Query<'_> {
    Query::decode(bytes, "198.51.100.1:9".parse().unwrap()).unwrap()
}

#[test]
fn an_itr_rloc_inside_a_security_key_lcaf_gets_the_reply() {
    let keyed = "4003 0000 0b00 000f 01000200 0003 aabbcc 0001 c0000201";
    let listed = format!("4003 0000 0100 0017 {keyed}");
    for itr_rloc in [keyed, &listed] {
        let bytes = request(itr_rloc, 32, "0001 0a000001");
        let addresses = Vec::from_iter(query(&bytes).reply_addresses());
        assert_eq!(addresses, ["192.0.2.1:9".parse().unwrap()]);
    }
}

#[test]
fn a_source_and_destination_pair_asks_for_its_destination() {
    let pair = "4003 0000 0c00 0010 0000 1820 0001 0a010000 0001 0a020304";
    let pair_in_instance = format!("4003 0000 0220 001c 00000007 {pair}");
    let destination_in_instance =
        "4003 0000 0c00 001c 0000 1820 0001 0a010000 4003 0000 0220 000a 00000007 0001 0a020304";
    for (eid, expected) in [
        (pair, "10.2.3.4/32"),
        (&pair_in_instance, "[7]10.2.3.4/32"),
        (destination_in_instance, "[7]10.2.3.4/32"),
    ] {
        let bytes = request("0001 c0000201", 0, eid);
        let asked = query(&bytes).request.eids[0].ip().unwrap();
        assert_eq!(asked.network().to_string(), expected);
    }
}

#[test]
fn other_kinds_of_eid_are_refused_by_name() {
    for (eid, reason) in [
        ("0006 0200c0000201", "MAC EIDs are not supported"),
        ("4003 0000 0220 000c 00000007 4005 0200c0000201", "MAC EIDs are not supported"),
        ("0011 686f737400", "name EIDs are not supported"),
        ("4003 0000 0500 0002 0000", "EIDs of LCAF type 5 are not supported"),
        ("0000", "the EID is empty"),
    ] {
        let bytes = request("0001 c0000201", 48, eid);
        assert_eq!(query(&bytes).request.eids[0].unsupported().unwrap().to_string(), reason);
    }
    assert_eq!(Eid::from(group()).unsupported(), None);
}
