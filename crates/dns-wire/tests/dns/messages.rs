use dns_wire::dnssec::{Nsec, Nsec3, PublicKey, Rrsig};
use dns_wire::{Flags, Message, Name, Question, Rcode, Record, Referral, Rtype, Section, Writer};
use hickory_proto::op::{self, ResponseCode};
use hickory_proto::rr;
use hickory_proto::serialize::binary::BinEncodable;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::{ZONE, name, read, seeded, written};

const SECTIONS: [Section; 3] = [Section::Answer, Section::Authority, Section::Additional];

type Sections = [Vec<Record<'static>>; 3];

fn any_sections() -> impl Strategy<Value = Sections> {
    [(); 3].map(|()| vec(select(read(ZONE)), 0..5))
}

/// Our response to a query that hickory wrote.
fn respond(asked: &str, sections: &Sections, rcode: Rcode, limit: usize) -> Vec<u8> {
    let mut query = op::Message::query();
    query.add_query(op::Query::query(rr::Name::from_ascii(asked).unwrap(), rr::RecordType::TXT));
    query.edns.insert(op::Edns::new()).set_dnssec_ok(true);
    let query = query.to_vec().unwrap();
    let mut out = Vec::new();
    let query = Message::parse(&query).unwrap();
    let mut writer = Writer::response(&mut out, &query);
    writer.set_rcode(rcode);
    for (section, records) in SECTIONS.into_iter().zip(sections) {
        for record in records {
            writer.record(section, record);
        }
    }
    writer.finish(limit);
    out
}

proptest! {
    #![proptest_config(seeded(500))]

    /// hickory writes the message again with its own compression, also inside record data.
    #[test]
    fn records_survive_a_trip_through_hickory(
        asked in select(vec!["X.a.B.eXample.", "ns1.example.", "other.", "."]),
        sections in any_sections(),
    ) {
        let theirs = op::Message::from_vec(&respond(asked, &sections, Rcode::NXDOMAIN, 65_535))?;
        prop_assert_eq!(theirs.queries[0].name().to_ascii(), asked);
        prop_assert_eq!(theirs.metadata.response_code, ResponseCode::NXDomain);
        let bytes = theirs.to_vec()?;
        let ours = Message::parse(&bytes)?;
        prop_assert!(ours.dnssec_ok());
        let hint = Message::asked_name(&bytes).map(<[u8]>::to_ascii_lowercase);
        prop_assert_eq!(hint, Some(name(asked).as_bytes().to_vec()));
        prop_assert_eq!(SECTIONS.map(|section| ours.section(section).to_vec()), sections);
    }

    #[test]
    fn a_message_keeps_its_limit_and_admits_what_it_lost(
        sections in any_sections(),
        limit in 40_usize..400,
    ) {
        let bytes = respond("example.", &sections, Rcode::NOERROR, limit);
        let theirs = op::Message::from_vec(&bytes)?;
        let counts = [&theirs.answers, &theirs.authorities, &theirs.additionals].map(Vec::len);
        let [answers, authorities, additionals] = sections.map(|records| records.len());
        prop_assert!(bytes.len() <= limit && theirs.edns.is_some());
        match theirs.metadata.truncation {
            true => prop_assert_eq!(counts, [0; 3]),
            false if answers > 0 => prop_assert_eq!(&counts[..2], [answers, authorities]),
            false => prop_assert_eq!(counts, [0, authorities, additionals]),
        }
    }

    #[test]
    fn names_sort_as_hickory_sorts_them(labels in vec(vec(vec(0x3f_u8..0x63, 1..3), 0..4), 2)) {
        let ours = |at: usize| Name::root().below(labels[at].iter().map(|l| &l[..])).unwrap();
        let theirs = |at: usize| rr::Name::from_labels(labels[at].clone()).unwrap();
        prop_assert_eq!(ours(0).cmp(&ours(1)), theirs(0).cmp(&theirs(1)));
        prop_assert_eq!(ours(0).is_within(&ours(1)), theirs(1).zone_of(&theirs(0)));
        let wire = theirs(0).to_lowercase().to_bytes()?;
        prop_assert_eq!(ours(0).as_bytes().to_vec(), wire);
    }
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn a_damaged_message_is_refused_or_can_be_answered(
        sections in any_sections(),
        edits in vec((any::<Index>(), prop_oneof![any::<u8>(), 0..51_u8, Just(0xc0)]), 1..4),
    ) {
        let mut bytes = respond("a.example.", &sections, Rcode::NOERROR, 65_535);
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        let Ok(message) = Message::parse(&bytes) else { return Ok(()) };
        let mut out = Vec::new();
        let records = message.section(Section::Answer);
        let _ = (Referral::of(&message), written(records, None));
        let mut writer = Writer::response(&mut out, &message);
        for record in records {
            writer.record(Section::Answer, record);
        }
        writer.finish(65_535);
        let again = Message::parse(&out)?;
        prop_assert_eq!(again.section(Section::Answer), records);
    }

    #[test]
    fn record_data_of_any_bytes_is_read_or_refused(data in vec(prop_oneof![0..4_u8, any::<u8>()], 0..60)) {
        let owner = name("0p9mhaveqvm6t7vbl5lop2u3t2rp3tom.example");
        let _ = (Nsec3::parse(&owner, &data), Rrsig::parse(&data));
        if let Some(Nsec { types, .. }) = Nsec::parse(&data) {
            prop_assert!(types.iter().all(|rtype| types.contains(rtype)));
        }
        for algorithm in [8, 10, 13, 14, 15] {
            let key = PublicKey::parse(&[&[1, 1, 3, algorithm], &data[..]].concat()).unwrap();
            prop_assert!(!key.verifies(b"message", &data));
        }
    }
}

#[test]
fn an_extended_code_reaches_hickory() {
    let bytes = respond("example.", &Sections::default(), Rcode::BADVERS, 512);
    assert_eq!(u16::from(op::Message::from_vec(&bytes).unwrap().metadata.response_code), 16);
    assert_eq!(Message::parse(&bytes).unwrap().rcode, Rcode::BADVERS);
}

#[test]
fn a_cookie_reaches_hickory_and_only_the_lengths_of_the_rfc_are_read() {
    let question = Question { name: name("a.b"), rtype: Rtype::TXT };
    for length in 0..40 {
        let cookie = dns_wire::Cookie { client: b"client..", server: &[7; 40][..length] };
        let mut bytes = Vec::new();
        Writer::request(&mut bytes, 7, Flags::default(), &question, Some(false))
            .finish_with_cookie(512, Some(cookie));
        let edns = op::Message::from_vec(&bytes).unwrap().edns.unwrap();
        let option = edns.option(rr::rdata::opt::EdnsCode::Cookie).unwrap();
        assert_eq!(usize::from(option.len()), 8 + length);
        let expected = (length == 0 || (8..=32).contains(&length)).then_some(Some(cookie));
        assert_eq!(Message::parse(&bytes).unwrap().cookie().ok(), expected);
    }
}

#[test]
fn no_part_of_a_query_is_a_message() {
    let mut query = Vec::new();
    let question = Question { name: name("a.b"), rtype: Rtype::TXT };
    Writer::query(&mut query, 7, Flags::RECURSION_DESIRED, &question, true);
    assert!(op::Message::from_vec(&query).unwrap().metadata.recursion_desired);
    assert!((0..query.len()).all(|length| Message::parse(&query[..length]).is_err()));
}

#[test]
fn a_referral_has_only_its_own_servers_glue() {
    let glue = read("ns1.a 50 A 192.0.2.1\nns1.a 60 AAAA ::2\nstranger 1 A 192.0.2.9");
    let sections = [Vec::new(), read("a 70 NS ns1.a\nb 70 NS stranger"), glue];
    let bytes = respond("x.a.example.", &sections, Rcode::NOERROR, 512);
    let referral = Referral::of(&Message::parse(&bytes).unwrap()).unwrap();
    assert_eq!(format!("{:?} {}", referral.servers, referral.ttl), "[192.0.2.1, ::2] 50");
    assert!(referral.leads(&name("example"), &name("x.a.example")));
    assert!(!referral.leads(&name("a.example"), &name("x.a.example")));
    assert!(!referral.leads(&name("example"), &name("x.b.example")));
}
