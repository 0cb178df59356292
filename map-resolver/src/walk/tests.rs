use dns_wire::{Record, Rtype, Section, Writer, txt_data};

use super::*;
use crate::context::testing::{Fixture, host, prefix};

const LOOKUP: usize = 7;

fn start(fixture: &mut Fixture) -> (Walker, usize) {
    let mut walker = Walker::new(&fixture.settings);
    let address = prefix("10.0.0.1");
    let servers = walker.closest(&fixture.cx(), Node::Prefix(address), &Tracer::default());
    let id = walker.start(&mut fixture.cx(), LOOKUP, address, servers, Tracer::default());
    (walker, id)
}

/// The authoritative response to `query`, with `text` in a TXT record.
fn answer(query: &[u8], text: &str) -> Vec<u8> {
    let query = Message::parse(query).unwrap();
    let question = query.question.as_ref().unwrap();
    let record = Record::new(question.name.clone(), Rtype::TXT, 0, txt_data(text.as_bytes()));
    let mut bytes = Vec::new();
    let flags = Flags::RESPONSE | Flags::AUTHORITATIVE;
    let mut writer = Writer::request(&mut bytes, query.id, flags, question, None);
    writer.record(Section::Answer, &record);
    writer.finish(usize::MAX);
    bytes
}

#[test]
fn a_late_response_from_the_first_server_still_ends_the_walk() {
    let mut fixture = Fixture::new(|_| ());
    let (mut walker, _) = start(&mut fixture);
    fixture.now.steady = walker.deadline().unwrap();
    assert!(walker.wake(&mut fixture.cx()));
    let asked: Vec<_> = fixture.sent.iter().map(|(route, _)| route.peer.ip()).collect();
    assert_eq!(asked, [host(1), host(2)]);

    let (route, query) = fixture.sent.remove(0);
    let response = answer(&query, "v=lt1 scope=10.0.0.0/8");
    walker.receive(&mut fixture.cx(), route, &response).unwrap();
    let Some((LOOKUP, WalkResult::Answer(tree))) = walker.poll(&mut fixture.cx()) else {
        panic!("no answer")
    };
    assert_eq!(tree.answer.scope, prefix("10.0.0.0/8"));
    assert_eq!(walker.deadline(), None);
}

#[test]
fn a_cancelled_walk_leaves_no_timer_and_takes_no_response() {
    let mut fixture = Fixture::new(|_| ());
    let (mut walker, id) = start(&mut fixture);
    walker.cancel(id);
    let (route, query) = fixture.sent.remove(0);
    let response = answer(&query, "v=lt1 scope=10.0.0.0/8");
    assert_eq!(walker.receive(&mut fixture.cx(), route, &response), Err(ResponseDrop::Unsolicited));
    assert_eq!(walker.deadline(), None);
}
