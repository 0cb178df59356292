//! What is believed of records that someone else wrote.

use dns_wire::txt_data;
use eid_tree::{Answer, Delegated, InvalidAnswer, Node, narrow};
use lisp_wire::{InstanceForm, IpEid, Record};

use crate::prefix;

fn parse(texts: &[&str]) -> Result<Answer, InvalidAnswer> {
    let data: Vec<_> = texts.iter().map(|text| txt_data(text.as_bytes())).collect();
    Answer::parse(prefix("[7]10.0.0.1"), data.iter().map(Vec::as_slice))
}

#[test]
fn unknown_keys_and_foreign_records_are_ignored() {
    let ours = format!("v=lt1 x={} eid=10.0.0.0/8  etr=192.0.2.1,::2", "y".repeat(245));
    let answer = parse(&["v=spf1 -all", "v=lt10 eid=0.0.0.0/0", &ours]).unwrap();
    assert_eq!((answer.eid, answer.scope), (Some(answer.scope), prefix("[7]10.0.0.0/8")));
    assert_eq!(format!("{:?}", answer.etrs), "[192.0.2.1, ::2]");
}

#[test]
fn an_answer_that_does_not_fit_the_address_is_refused() {
    for (text, error) in [
        ("v=lt2 eid=10.0.0.0/8", InvalidAnswer::Missing),
        ("v=lt1", InvalidAnswer::NoScope),
        ("v=lt1 eid=11.0.0.0/8", InvalidAnswer::NoScope),
        ("v=lt1 scope=::/0", InvalidAnswer::NoScope),
        ("v=lt1 eid=10.0.0.0/8 scope=10.0.0.0/7", InvalidAnswer::NoScope),
        ("v=lt1 eid=10.0.0.1/8", InvalidAnswer::Malformed("eid")),
        ("v=lt1 scope=10.0.0.0/33", InvalidAnswer::Malformed("scope")),
        ("v=lt1 scope=10.0.0.0/8 etr=192.0.2.1", InvalidAnswer::Malformed("eid")),
        ("v=lt1 eid=10.0.0.0/8 etr=host", InvalidAnswer::Malformed("etr")),
    ] {
        assert_eq!(parse(&[text]), Err(error), "{text}");
    }
    assert_eq!(parse(&["v=lt1 eid=10.0.0.0/8"; 2]), Err(InvalidAnswer::Ambiguous));
}

#[test]
fn a_zone_gets_no_more_than_its_parent_lists() {
    for (entries, believed) in [
        ("", "192.0.1.0/24"),
        ("192.0.0.0/22", "192.0.0.0/22"),
        ("192.0.0.0/22,192.0.2.0/24", "192.0.0.0/23"),
        ("192.0.0.0/20,192.0.0.0/8,192.0.4.0/22", "192.0.1.0/24"),
    ] {
        let data = txt_data(format!("v=lt1 delegated={entries}").as_bytes());
        let delegated = Delegated::parse(prefix("192.0.0.0/20"), [&data[..]]);
        let scope = delegated.limit(Node::Prefix(prefix("192.0.1.0/24")), prefix("0.0.0.0/0"));
        assert_eq!(scope, prefix(believed), "{entries}");
    }
}

#[test]
fn a_reply_is_narrowed_to_the_scope_and_around_other_records() {
    let narrowed = |scope, records: &[&str]| {
        let record = |text| Record::negative(IpEid::new(prefix(text), InstanceForm::default()), 1);
        let records: Vec<_> = records.iter().copied().map(record).collect();
        narrow(prefix("10.1.0.1"), prefix(scope), &records).map(|(prefix, _)| prefix.to_string())
    };
    assert_eq!(narrowed("10.1.0.0/16", &["10.0.0.0/8"]).unwrap(), "10.1.0.0/16");
    assert_eq!(narrowed("10.1.0.0/16", &["10.0.0.0/8", "10.1.0.0/24"]).unwrap(), "10.1.0.0/24");
    assert_eq!(narrowed("10.1.0.0/16", &["10.1.0.0/16", "10.1.4.0/24"]).unwrap(), "10.1.0.0/22");
    assert_eq!(narrowed("10.1.0.0/16", &["10.2.0.0/16"]), None);
}
