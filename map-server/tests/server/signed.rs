//! Signed zones: the mapping in the answer, LISP-SEC, and the life of signatures.

use dns_wire::dnssec::{self, SigningKey};
use lisp_wire::sec::{self, OneTimeKey, WrappingKey};
use lisp_wire::{MapReply, Query};

use super::*;

const A: &str = "127.0.6.1";
const B: &str = "127.0.6.2";
const SITE: &[&str] = &["10.1.0.0/16"];

/// A signed server's config, and the folder of its key.
fn signed_config() -> (Config, tempfile::TempDir) {
    let keys = tempfile::tempdir().unwrap();
    let pem = SigningKey::generate_pem(dnssec::Algorithm::Ed25519);
    std::fs::write(keys.path().join("key.pem"), pem).unwrap();
    let mut config = config(SERVER, vec![site("a", SITE, true)]);
    config.keys = Some(keys.path().into());
    config.announce = true;
    (config, keys)
}

fn with_s_bit(register: &mut Registration<'_>) {
    register.lisp_sec = true;
}

impl Lab {
    /// The records that the answer for `address` carries.
    fn published_mapping(&mut self, address: &str) -> Option<String> {
        let mapping = self.answer(prefix(address)).mapping?;
        Some(outline(&mapping.iter().collect::<Vec<_>>()))
    }

    /// Sends a protected request for `eid`, with the key wrapped for `server_key`.
    fn ask_protected(&mut self, eid: &str, server_key: &sec::PublicKey) -> Vec<Packet> {
        let agreement = WrappingKey::derive(&[9; 32]).agree(server_key).unwrap();
        let request = MapRequest::new(5, ip(ITR), prefix(eid));
        let mut bytes = Vec::new();
        sec::resolver::encode_request(&request, control(ITR), 8, &otk(), &agreement, &mut bytes);
        self.exchange(control(ITR), CONTROL_PORT, bytes)
    }
}

fn otk() -> OneTimeKey {
    OneTimeKey::new([3; 16])
}

/// The records of a protected reply, and its E bit.
fn verified(reply: &[u8]) -> (String, bool) {
    let verified = sec::itr::verify_reply(reply, &otk()).unwrap();
    (outline(&verified.reply.records), verified.etr_cant_sign)
}

#[test]
fn the_answer_has_a_proxied_mapping_and_follows_it_at_once() {
    let (config, _keys) = signed_config();
    let mut lab = Lab::new(&config);
    lab.register("a", SITE, A, plain);
    assert_eq!(lab.published_mapping("10.1.0.1"), None, "the ETR replies for itself");
    lab.register("a", SITE, A, proxied);
    assert_eq!(lab.published_mapping("10.1.0.1").unwrap(), format!("10.1.0.0/16 10 {A}"));
    for router in [B, A, B] {
        lab.register("a", &["10.1.7.7"], router, proxied);
        let host = format!("10.1.7.7/32 10 {router}");
        assert_eq!(lab.published_mapping("10.1.7.7").unwrap(), host);
        assert_eq!(
            lab.published_mapping("10.1.0.1").unwrap(),
            format!("10.1.0.0/16 10 {A}, {host}")
        );
    }
}

#[test]
fn a_mapping_that_is_too_large_is_left_to_the_map_reply() {
    let (config, _keys) = signed_config();
    let mut lab = Lab::new(&config);
    let addresses: Vec<_> = (1..=60).map(|host| IpAddr::from([192, 0, 2, host])).collect();
    let locators = LocatorSet::of_ips(&addresses);
    lab.register_record(A, Record::new(prefix(SITE[0]), 10, locators.as_locators()), proxied);
    assert_eq!(lab.published_mapping("10.1.0.1"), None);
    assert_eq!(lab.etrs("10.1.0.1"), [SERVER]);
}

#[test]
fn signed_locators_are_those_of_every_router_that_may_be_asked() {
    for is_on in [false, true] {
        let (mut config, _keys) = signed_config();
        config.sites[0].signed_locators = is_on;
        let mut lab = Lab::new(&config);
        lab.register("a", SITE, A, plain);
        lab.register("a", &["10.1.0.0/16", "10.1.7.7"], B, plain);
        for (address, expected) in [("10.1.0.1", vec![ip(A), ip(B)]), ("10.1.7.7", vec![ip(B)])] {
            let locators = lab.answer(prefix(address)).signed_locators;
            let locators = locators.map(|set| set.as_locators().ips().collect::<Vec<_>>());
            assert_eq!(locators, is_on.then_some(expected));
        }
    }
}

/// The three rules of RFC 9303 section 6.7, in reverse order.
#[test]
fn a_protected_request_always_gets_a_protected_reply() {
    let (config, _keys) = signed_config();
    let mut lab = Lab::new(&config);
    let key = lab.answer(prefix("10.1.0.1")).wrapping_key.unwrap();
    let reply = |lab: &mut Lab| verified(&lab.ask_protected("10.1.0.1", &key)[0].1);
    assert_eq!(reply(&mut lab), ("10.1.0.0/16 1 natively-forward".into(), false));
    lab.register("a", SITE, A, plain);
    assert!(!lab.answer(prefix("10.1.0.1")).lisp_sec);
    assert_eq!(reply(&mut lab), ("10.1.0.0/16 1 send-map-request".into(), true));

    lab.register("a", SITE, B, with_s_bit);
    assert!(lab.answer(prefix("10.1.0.1")).lisp_sec);
    for _ in 0..2 {
        let (route, forwarded) = lab.ask_protected("10.1.0.1", &key).remove(0);
        assert_eq!(route.peer, control(B));
        let query = Query::decode(&forwarded, route.local).unwrap();
        let locators = LocatorSet::of_ips(&[ip(B)]);
        let reply_of_etr = |claimed| {
            let claim =
                MapReply::new(5, [Record::new(prefix(claimed), 10, locators.as_locators())]);
            let mut signed = Vec::new();
            let signer = sec::etr::Signer::open(&query, &Key::new("a")).unwrap();
            signer.encode_reply(&claim, &mut signed);
            signed
        };
        assert_eq!(verified(&reply_of_etr(SITE[0])), (format!("10.1.0.0/16 10 {B}"), true));
        let too_wide = reply_of_etr("10.0.0.0/8");
        assert_eq!(sec::itr::verify_reply(&too_wide, &otk()).err(), Some(sec::SecError::Overclaim));
    }

    lab.register("a", SITE, B, proxied);
    assert_eq!(reply(&mut lab), (format!("10.1.0.0/16 10 {B}"), false));
    let other_key = WrappingKey::derive(&[1; 32]).public();
    assert_eq!(lab.ask_protected("10.1.0.1", &other_key), []);
}

/// The data of the first record of `wanted` in the response of `node` to a query at `now`.
fn record_data(
    node: &mut impl lisp_tree_node::Node,
    now: Now,
    (name, rtype): (Prefix, Rtype),
    wanted: Rtype,
) -> Vec<u8> {
    let name = Origin::default().name(Node::Prefix(name));
    let mut query = Vec::new();
    Writer::query(&mut query, 1, Flags::default(), &Question { name, rtype }, true);
    let mut sent = Vec::new();
    node.wake(now, &mut sent);
    let route = Route::udp(SocketAddr::new(ip(SERVER), 10053), control(ITR));
    node.receive(now, route, &query, &mut sent);
    let response = dns_wire::Message::parse(&sent[0].1).unwrap();
    response.records(Section::Answer, wanted).next().unwrap().data.to_vec()
}

fn number_at(data: &[u8], offset: usize) -> u32 {
    u32::from_be_bytes(data[offset..][..4].try_into().unwrap())
}

#[test]
fn signatures_are_made_again_when_the_clock_jumps() {
    let (config, _keys) = signed_config();
    let day = Duration::from_secs(86_400);
    let mut node = MapServer::node(&config, START).unwrap();
    for (second, wall) in [(0, START.wall + day), (1, START.wall), (2, START.wall + day)] {
        let now = Now { steady: Duration::from_secs(second), wall };
        let rrsig = record_data(&mut node, now, (prefix("10.1.0.1"), Rtype::TXT), Rtype::RRSIG);
        let validity = number_at(&rrsig, 12)..number_at(&rrsig, 8);
        assert!(validity.contains(&now.unix()), "second {second}: {validity:?}");
    }
}

#[test]
fn a_secondarys_copy_expires_before_its_signatures() {
    let (config, _keys) = signed_config();
    let mut node = MapServer::node(&config, START).unwrap();
    let apex = (prefix("10.0.0.0/8"), Rtype::SOA);
    for minute in (0..180).step_by(2) {
        let now = START + Duration::from_secs(60 * minute);
        let soa = record_data(&mut node, now, apex, Rtype::SOA);
        let [refresh, expire] = [16, 8].map(|from_end| number_at(&soa, soa.len() - from_end));
        let expiration = number_at(&record_data(&mut node, now, apex, Rtype::RRSIG), 8);
        // A secondary may keep this signature until the serial next rises, 15 minutes on.
        assert!(refresh < expire && now.unix() + 900 + expire <= expiration, "minute {minute}");
    }
}
