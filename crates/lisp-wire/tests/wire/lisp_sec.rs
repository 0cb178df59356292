//! LISP-SEC from role to role, and what each refuses.

use std::net::SocketAddr;

use lisp_wire::sec::{self, OneTimeKey, SecError, WrappingKey, etr, itr, map_server, resolver};
use lisp_wire::{Key, LocatorSet, MapReply, MapRequest, Message, Prefix, Query, Record, XtrId};

use crate::hex;
use crate::properties::exercise;
use crate::samples::written;

const NONCE: u64 = 9;

// These were laid out from the RFC's figures, with Python's HMAC and OpenSSL's key wrap.
const ITR_AUTH_DATA: &str =
    "01000002 001c0302 b67733678a94c9c852374d92aa26f22bd0b622ca4460f38d 00040002";
const ETR_OTK_AD: &str = "01000002 001c0002 6028e9d7f09c4a5cfff10abfc73f99fa27b21fa06bfe2600";
const EID_AD: &str = "00200002 01000002 0010 00010a020000 86b2066ba3d7cdc497ec0eab259240db";
const REPLY: &str =
    "22000001 0000000000000009 0000000a 01100000 0000 00010a020000 0164ff000001 0001c6336407";
const PKT_AD: &str = "00140002 72c62ebfbe66050c466ac5418398af1c";

fn otk() -> OneTimeKey {
    OneTimeKey::new([7; 16])
}

fn asker() -> SocketAddr {
    "192.0.2.1:5000".parse().unwrap()
}

fn prefix(text: &str) -> Prefix {
    text.parse().unwrap()
}

fn request() -> MapRequest<'static> {
    MapRequest::new(NONCE, asker().ip(), prefix("10.2.0.1"))
}

fn query(bytes: &[u8]) -> Query<'_> {
    Query::decode(bytes, asker()).unwrap()
}

fn from_itr(request: &MapRequest<'_>, secret: &str) -> Vec<u8> {
    written(|out| itr::encode_request(request, asker(), 8, &otk(), 3, &Key::new(secret), out))
}

fn map_server_keys() -> [WrappingKey; 2] {
    [b"old", b"new"].map(|secret| WrappingKey::derive(secret))
}

fn agreement() -> sec::Agreement {
    WrappingKey::derive(b"resolver").agree(&map_server_keys()[1].public()).unwrap()
}

fn from_resolver() -> Vec<u8> {
    written(|out| resolver::encode_request(&request(), asker(), 8, &otk(), &agreement(), out))
}

/// The resolver's request as the Map-Server passes it on, vouching for `registered`.
fn from_map_server(registered: &str) -> Vec<u8> {
    let bytes = from_resolver();
    let query = query(&bytes);
    let opened = map_server::open(&query, &map_server_keys()).unwrap();
    assert!(opened.subscription.is_none());
    let key = &Key::new("site secret");
    let eid = prefix(registered).into();
    let etr = map_server::Etr { eid, key, key_id: 0, others_cant_sign: false };
    let ecm = query.onward().unwrap();
    written(|out| map_server::encode_forwarded(&ecm, NONCE, &opened.otk, etr, out))
}

/// A reply for `prefixes`, whose records have their index as their version.
fn with_reply(prefixes: &[&str], encode: impl FnOnce(&MapReply<'_>, &mut Vec<u8>)) -> Vec<u8> {
    let locators = LocatorSet::of_ips(&[[198, 51, 100, 7].into()]);
    let records = (0..).zip(prefixes).map(|(index, text)| {
        let mut record = Record::new(prefix(text), 10, locators.as_locators());
        record.version = index;
        record
    });
    written(|out| encode(&MapReply::new(NONCE, records), out))
}

fn from_etr(registered: &str, claimed: &[&str]) -> Vec<u8> {
    let bytes = from_map_server(registered);
    let signer = etr::Signer::open(&query(&bytes), &Key::new("site secret")).unwrap();
    with_reply(claimed, |reply, out| signer.encode_reply(reply, out))
}

/// The records that the ITR takes, each with its version.
fn accepted(reply: &[u8]) -> Result<Vec<String>, SecError> {
    let records = itr::verify_reply(reply, &otk())?.reply.records;
    Ok(records.iter().map(|record| format!("{} v{}", record.eid, record.version)).collect())
}

/// `bytes` with each bit changed in turn.
fn altered(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..bytes.len() * 8).map(|bit| {
        let mut changed = bytes.to_vec();
        changed[bit / 8] ^= 1 << (bit % 8);
        changed
    })
}

#[test]
fn each_message_has_the_bytes_that_the_rfc_gives() {
    let start = hex(&format!("88000000 {ITR_AUTH_DATA} 45"));
    assert_eq!(from_itr(&request(), "itr secret")[..start.len()], start);
    let start = hex(&format!("88000000 {ETR_OTK_AD} {EID_AD} 45"));
    assert_eq!(from_map_server("10.2.0.0/16")[..start.len()], start);
    let reply = hex(&format!("{REPLY} 01000000 {EID_AD} {PKT_AD}"));
    assert_eq!(from_etr("10.2.0.0/16", &["10.2.0.0/16"]), reply);
    assert_eq!(accepted(&reply).unwrap(), ["10.2.0.0/16 v0"]);
}

#[test]
fn a_resolver_needs_the_itrs_key_and_an_encrypted_one_time_key() {
    let open = |bytes: &[u8]| resolver::open(&query(bytes), &Key::new("itr secret"));
    let mut bytes = from_itr(&request(), "itr secret");
    assert_eq!(query(&bytes).ecm.auth_data.unwrap().key_id(), 3);
    let opened = open(&bytes).unwrap();
    let reply =
        with_reply(&["10.2.0.0/16"], |reply, out| sec::encode_reply(reply, &opened, true, out));
    assert!(itr::verify_reply(&reply, &otk()).unwrap().etr_cant_sign);

    bytes[9] = 24;
    assert!(open(&bytes).is_ok(), "the OTK Length may leave out its own header");
    bytes[11] = 1;
    assert_eq!(open(&bytes).err(), Some(SecError::Unencrypted));
    assert_eq!(open(&from_itr(&request(), "another")).err(), Some(SecError::WrongKey));
    let plain = written(|out| request().encapsulate(asker(), 8, out));
    assert_eq!(open(&plain).err(), Some(SecError::Unprotected));
}

#[test]
fn a_map_server_takes_a_key_in_the_clear_from_another_resolver() {
    let mut bytes = from_itr(&request(), "unused");
    bytes[11] = 1;
    bytes[12..20].fill(0);
    bytes[20..36].fill(7);
    let opened = map_server::open(&query(&bytes), &[]).unwrap();
    let reply = with_reply(&["10.2.0.0/16"], |reply, out| {
        sec::encode_reply(reply, &opened.otk, false, out)
    });
    assert!(accepted(&reply).is_ok());
}

#[test]
fn a_reply_with_holes_is_accepted_whole_and_stays_within_the_overhead() {
    let prefixes = ["[7]2001:db8::/32", "[7]2001:db8:1::/48", "[7]2001:db8:1:2::/64"];
    let signed = with_reply(&prefixes, |reply, out| sec::encode_reply(reply, &otk(), false, out));
    let plain = with_reply(&prefixes, |reply, out| reply.encode(out));
    assert_eq!(signed.len(), plain.len() + sec::REPLY_OVERHEAD);
    assert_eq!(accepted(&signed).unwrap().len(), 3);
    assert_eq!(Message::decode(&signed), Message::decode(&plain));
    assert_eq!(accepted(&plain), Err(SecError::Unprotected));
}

#[test]
fn an_etr_gets_no_more_than_its_map_server_vouched_for() {
    let claim = |claimed| accepted(&from_etr("10.2.0.0/16", claimed));
    assert_eq!(claim(&["10.0.0.0/8"]), Err(SecError::Overclaim));
    assert_eq!(claim(&["10.0.0.0/8", "10.2.0.0/16"]).unwrap(), ["10.2.0.0/16 v1"]);
    assert_eq!(claim(&["10.3.0.0/16", "10.2.5.0/24"]).unwrap(), ["10.2.5.0/24 v1"]);
    assert_eq!(claim(&["10.3.0.0/16", "[7]10.2.0.0/16"]), Err(SecError::Overclaim));
}

#[test]
fn no_bit_of_a_reply_changes_unnoticed() {
    let reply = from_etr("10.2.0.0/16", &["10.2.0.0/16"]);
    for changed in altered(&reply) {
        assert!(accepted(&changed).is_err());
    }
    for length in 0..reply.len() {
        assert!(accepted(&reply[..length]).is_err());
    }
    let another_exchange = OneTimeKey::new([8; 16]);
    assert_eq!(itr::verify_reply(&reply, &another_exchange).err(), Some(SecError::EidHmac));
}

#[test]
fn a_resolvers_request_opens_only_as_it_was_sent() {
    let bytes = from_resolver();
    let sent = query(&bytes).ecm.payload;
    let keys = map_server_keys();
    assert_eq!(map_server::open(&query(&bytes), &keys[..1]).err(), Some(SecError::WrongKey));
    for changed in altered(&bytes) {
        exercise(&changed);
        let Ok(query) = Query::decode(&changed, asker()) else { continue };
        if map_server::open(&query, &keys).is_ok() {
            assert_eq!(query.ecm.payload, sent);
        }
    }
}

#[test]
fn a_subscription_gives_the_map_server_the_itrs_key_and_a_lasting_token() {
    let subscribe = |nonce, secret| {
        let mut request = request();
        request.nonce = nonce;
        request.subscribe = true;
        request.xtr_id = Some(XtrId { xtr: [1; 16], site: 0 });
        let bytes = from_itr(&request, secret);
        let from_itr = query(&bytes);
        let key = Key::new(secret);
        let opened = resolver::open(&from_itr, &key).unwrap();
        let subscriber = resolver::Subscriber::new(&from_itr, &opened, &key);
        let ecm = from_itr.onward().unwrap();
        let onward = written(|out| subscriber.encode_request(&ecm, &agreement(), out));
        map_server::open(&query(&onward), &map_server_keys()).unwrap().subscription.unwrap()
    };
    let first = subscribe(1, "itr secret");
    let renewal = subscribe(2, "itr secret");
    assert_eq!(first.key.to_key(), otk().pub_sub_key(1).to_key());
    assert_ne!(first.key.to_key(), renewal.key.to_key());
    assert_eq!(first.token, renewal.token);
    assert_ne!(first.token, subscribe(3, "a stranger's secret").token);
}
