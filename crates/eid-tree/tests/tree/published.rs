//! The optional keys of an answer: all holes, the mapping itself, signed locators and LISP-SEC.

use std::net::IpAddr;

use dns_wire::{txt_data, txt_strings};
use eid_tree::{
    Answer, Etrs, Found, Holdings, InvalidAnswer, MAX_REPLY_BYTES, Node, Origin, PrefixMap,
    ProxyMapping, Site, max_holes,
};
use lisp_wire::{Action, LocatorSet, MapReply, Prefix, Record};

use crate::random::{Random, scoped};
use crate::{prefix, resolve};

/// A registered site, and what it asked for.
#[derive(Clone, Copy)]
enum Kind {
    Plain,
    /// With this many locators.
    Proxy(u8),
    SignedLocators,
    LispSec,
}

fn locators(count: u8) -> LocatorSet {
    LocatorSet::of_ips(&Vec::from_iter((1..=count).map(|host| IpAddr::from([192, 0, 2, host]))))
}

impl Site for Kind {
    fn etrs(&self, map_server: &[IpAddr]) -> Etrs {
        match self {
            Self::Proxy(_) => map_server.into(),
            _ => locators(1).as_locators().ips().collect(),
        }
    }

    fn proxy_mapping(&self) -> Option<ProxyMapping> {
        let &Self::Proxy(count) = self else { return None };
        let locators = locators(count);
        Some(ProxyMapping { ttl_minutes: 10, version: 7, action: Action::NONE, locators })
    }

    fn signed_locators(&self) -> Option<LocatorSet> {
        matches!(self, Self::SignedLocators).then(|| locators(1))
    }

    fn uses_lisp_sec(&self) -> bool {
        matches!(self, Self::LispSec)
    }
}

/// The text of the answer for 10.2.200.1, and what it is read as.
fn answer(sites: impl IntoIterator<Item = (Prefix, Kind)>) -> (String, Answer) {
    answer_with_threshold(0, sites)
}

fn answer_with_threshold(
    threshold: u8,
    sites: impl IntoIterator<Item = (Prefix, Kind)>,
) -> (String, Answer) {
    let replicas = vec![[198, 51, 100, 10].into()];
    let holdings = Holdings::new(Origin::default(), replicas, &[prefix("0.0.0.0/0")], Vec::new());
    let holdings = holdings.unwrap().listing_all_holes(true).publishing_key(Some([1; 32]));
    let holdings = holdings.listing_holes(threshold);
    let sites: PrefixMap<_> = sites.into_iter().collect();
    let zone = holdings.zone(&sites, Node::Origin);
    let address = prefix("10.2.200.1");
    let node = Node::Prefix(address);
    let Found::Missing(_, Some(wildcard)) = zone.find(&Origin::default().name(node), node) else {
        panic!("no wildcard answers")
    };
    let mut data = Vec::new();
    zone.records(wildcard, 1, |record| data = record.data.to_vec());
    let text = String::from_utf8(txt_strings(&data).flatten().copied().collect()).unwrap();
    (text, Answer::parse(address, [&data[..]]).unwrap())
}

fn cover(kind: Kind) -> (Prefix, Kind) {
    (prefix("10.2.0.0/16"), kind)
}

fn holes(count: usize, kind: Kind) -> impl Iterator<Item = (Prefix, Kind)> {
    (0..count).map(move |third| (prefix(&format!("10.2.{third}.0/24")), kind))
}

#[test]
fn each_key_has_its_documented_text() {
    let key = "AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE";
    for (kind, words) in [
        (Kind::Plain, "etr=192.0.2.1"),
        (Kind::Proxy(1), "etr=198.51.100.10 map=AAAACgEQAAAABwABCgIAAAFk/wAAAQABwAACAQ"),
        (Kind::SignedLocators, "etr=192.0.2.1 loc=AWT/AAABAAHAAAIB"),
        (Kind::LispSec, &format!("etr=192.0.2.1 ms=198.51.100.10 wrap={key} sec=1")),
    ] {
        let (text, read) = answer([cover(kind)]);
        assert_eq!(text, format!("v=lt1 eid=10.2.0.0/16 {words}"));
        assert_eq!(read.signed_locators.map(|set| *set), kind.signed_locators());
        assert_eq!(read.lisp_sec, kind.uses_lisp_sec());
        assert_eq!(read.wrapping_key.is_some(), kind.uses_lisp_sec());
        assert_eq!(read.mapping.is_some(), kind.proxy_mapping().is_some());
    }
}

#[test]
fn a_mapping_has_the_records_of_the_holes_that_are_proxied_too() {
    let inner = [("10.2.5.0/24", Kind::Plain), ("10.2.5.8/32", Kind::Proxy(2))];
    let inner = inner.map(|(text, kind)| (prefix(text), kind));
    let (_, answer) = answer([cover(Kind::Proxy(1))].into_iter().chain(inner));
    assert_eq!(answer.summary.unwrap().holes, inner.map(|(hole, _)| hole));
    let mapping = answer.mapping.unwrap();
    let records = mapping.iter().map(|record| (record.eid.to_string(), record.locators.count()));
    assert_eq!(Vec::from_iter(records), [("10.2.0.0/16".into(), 1), ("10.2.5.8/32".into(), 2)]);
    assert_eq!((mapping.site().ttl_minutes, mapping.site().version), (10, 7));
}

#[test]
fn a_hole_whose_own_holes_are_not_listed_has_no_record() {
    let sites =
        holes(2, Kind::Proxy(1)).chain([cover(Kind::Proxy(1)), (prefix("10.2.0.8"), Kind::Plain)]);
    let mapping = answer_with_threshold(8, sites).1.mapping.unwrap();
    let prefixes = mapping.iter().map(|record| record.eid.to_string());
    assert_eq!(Vec::from_iter(prefixes), ["10.2.0.0/16", "10.2.1.0/24"]);
}

#[test]
fn what_would_overflow_the_response_is_left_out() {
    assert_eq!(answer([cover(Kind::Proxy(60))]).1.mapping, None);
    let (text, answer) = answer(holes(20, Kind::Proxy(2)).chain([cover(Kind::Proxy(1))]));
    assert!((2..21).contains(&answer.mapping.unwrap().iter().count()));
    assert!(text.len() < 750, "{}", text.len());
}

#[test]
fn holes_are_listed_exactly_while_they_fit_a_reply() {
    let most = max_holes(prefix("10.2.0.0/16"));
    let summary = |count| answer(holes(count, Kind::Plain).chain([cover(Kind::Plain)])).1.summary;
    assert_eq!(summary(most).unwrap().holes.len(), most);
    assert_eq!(summary(most + 1), None);

    for eid in ["10.0.0.0/8", "[7]10.0.0.0/8", "2001:db8::/32", "[7]2001:db8::/32"].map(prefix) {
        let locators = locators(1);
        let size = |holes: usize| {
            let mut bytes = Vec::new();
            let record = Record::new(eid, 1, locators.as_locators());
            MapReply::new(0, vec![record; holes + 1]).encode(&mut bytes);
            bytes.len()
        };
        assert!(
            size(max_holes(eid)) <= MAX_REPLY_BYTES && size(max_holes(eid) + 1) > MAX_REPLY_BYTES
        );
    }
}

#[test]
fn all_holes_equal_a_brute_force_list() {
    let mut listed = 0;
    for seed in 0..100 {
        let mut random = Random::new(seed);
        let plan = random.plan();
        let mut servers = plan.build();
        for server in &mut servers {
            server.holdings = server.holdings.clone().listing_all_holes(true);
        }
        let held: Vec<_> = plan.held().map(|(held, _)| held).collect();
        let all: Vec<_> = plan.sites.iter().map(|site| site.0).chain(held.clone()).collect();
        for _ in 0..40 {
            let (address, _) = random.address();
            let answer = resolve(&servers, address);
            let (eid, _) = scoped(&all, address).unwrap();
            // A server knows every held prefix here, and its own sites.
            let is_known = |hole| held.contains(&hole) || plan.holder(hole).1 == plan.holder(eid).1;
            let mut expected = all.clone();
            expected.retain(|&hole| hole != eid && eid.contains(hole) && is_known(hole));
            expected.sort_unstable();
            expected.dedup();
            if answer.etrs.is_empty() || expected.len() > max_holes(eid) {
                expected.clear();
            }
            listed += expected.len();
            let holes = answer.summary.map(|summary| summary.holes).unwrap_or_default();
            assert_eq!(holes, expected, "seed {seed}: {address}");
        }
    }
    assert!(listed > 100, "{listed}");
}

#[test]
fn a_key_that_does_not_fit_its_answer_is_refused() {
    let mapping = "AAAACgEQAAAABwABCgIAAAFk/wAAAQABwAACAQ";
    for (words, key) in [
        (format!("eid=10.0.0.0/8 etr=192.0.2.1 map={mapping}"), "map"),
        (format!("eid=10.2.0.0/16 map={mapping}"), "map"),
        (format!("eid=10.2.0.0/16 etr=192.0.2.1 map={mapping}AA"), "map"),
        ("eid=10.2.0.0/16 etr=192.0.2.1 map=".into(), "map"),
        ("eid=10.2.0.0/16 etr=192.0.2.1 loc=AWT/AAAB".into(), "loc"),
        ("eid=10.2.0.0/16 etr=192.0.2.1 wrap=AQEB".into(), "wrap"),
        ("eid=10.2.0.0/16 etr=192.0.2.1 ms=192.0.2.2 sec=1".into(), "sec"),
    ] {
        let data = txt_data(format!("v=lt1 {words}").as_bytes());
        let read = Answer::parse(prefix("10.2.0.1"), [&data[..]]);
        assert_eq!(read, Err(InvalidAnswer::Malformed(key)), "{words}");
    }
}
