//! Round trips, and decoders that take any bytes.

use lisp_wire::{DecodeError, Message, Prefix, Query};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::samples::{config, key, sample, written};
use crate::{encode, hex, signed};

/// Does with `bytes` all that a server might. Whatever decodes must encode to the same meaning.
pub(crate) fn exercise(bytes: &[u8]) {
    let hint = Message::first_address(bytes);
    if let Ok(query) = Query::decode(bytes, ([192, 0, 2, 1], 4342).into()) {
        if let (8, Some(eid)) = (bytes[0] >> 4, query.request.eids.first()) {
            assert_eq!(hint, eid.address());
        }
        assert!(query.onward_hops().is_none_or(|hops| hops < Query::MAX_HOPS));
        assert_eq!(query.reply_addresses().count(), query.request.itr_rlocs.len());
    }
    let again; // Outlives the messages that are compared.
    let Ok(message) = Message::decode(bytes) else { return };
    assert!(!format!("{message:?}").contains('\n'), "a peer's text must not break a log line");
    if let Message::Register(signed) = &message
        && let Some(record) = signed.content.records.first()
    {
        assert_eq!(hint, record.eid.address());
    }
    if let Message::Register(signed) | Message::Notify(signed) | Message::NotifyAck(signed) =
        &message
    {
        let auth = signed.verify(&key());
        let auth = auth.unwrap_or(lisp_wire::Authentication::new(Default::default()));
        again = written(|out| signed.content.encode(&key(), auth, out));
        assert_eq!(crate::signed(&again).unwrap().content, signed.content);
    } else if let Message::Info(info) = &message {
        again = encode(&message, &key());
        assert!(
            matches!(Message::decode(&again), Ok(Message::Info(read)) if read.content == info.content)
        );
    } else if !matches!(&message, Message::Request(request) if request.itr_rlocs.len() > 32) {
        again = encode(&message, &key());
        assert_eq!(Message::decode(&again), Ok(message));
    }
}

proptest! {
    #![proptest_config(config(256))]

    #[test]
    fn every_kind_round_trips(sample in sample()) {
        let bytes = written(|out| sample.request().encode(out));
        prop_assert_eq!(Message::decode(&bytes), Ok(Message::Request(sample.request())));
        let bytes = written(|out| sample.reply().encode(out));
        prop_assert_eq!(Message::decode(&bytes), Ok(Message::Reply(sample.reply())));
        for (registration, auth) in sample.registrations() {
            let bytes = written(|out| registration.encode(&key(), auth, out));
            let signed = signed(&bytes).unwrap();
            prop_assert_eq!(signed.verify(&key()), Ok(auth));
            prop_assert_eq!(format!("{:?}", signed.content), format!("{registration:?}"));
        }
    }

    #[test]
    fn an_encapsulated_request_is_answered_at_the_itr(sample in sample()) {
        let bytes = sample.encapsulated();
        let query = Query::decode(&bytes, ([192, 0, 2, 1], 1).into()).unwrap();
        prop_assert_eq!(query.request.nonce, sample.nonce);
        prop_assert_eq!(query.request.eids[0].ip().unwrap().prefix(), Ok(sample.eid));
        prop_assert_eq!(query.ecm.destination.ip(), sample.eid.address());
        prop_assert_eq!(Vec::from_iter(query.reply_addresses()), [sample.itr]);
    }

    #[test]
    fn a_message_cut_anywhere_is_refused(sample in sample(), end: Index) {
        for bytes in sample.datagrams() {
            let start = &bytes[..end.index(bytes.len())];
            prop_assert_eq!(Message::decode(start), Err(DecodeError::Truncated));
        }
    }

    #[test]
    fn changed_messages_never_panic(
        sample in sample(),
        changes in vec((any::<Index>(), prop_oneof![0..18u8, any::<u8>()]), 1..6),
    ) {
        for mut bytes in sample.datagrams() {
            for (place, byte) in &changes {
                *place.get_mut(&mut bytes) = *byte;
                exercise(&bytes);
            }
        }
    }
}

proptest! {
    #![proptest_config(config(4096))]

    /// Small numbers make sound counts and AFIs, so that decoding gets past the header.
    #[test]
    fn any_bytes_never_panic(
        first: u8,
        rest in vec(prop_oneof![4 => Just(0), 2 => 1..3u8, 1 => any::<u8>()], 0..120),
    ) {
        exercise(&[&[first], &rest[..]].concat());
    }

    #[test]
    fn text_that_parses_as_a_prefix_prints_as_the_same(
        text in r"(\[[0-9]{0,11}\])?(::|10\.0\.0\.|[0-9a-f:.]{0,9})[0-9]?(/[0-9]{0,3})?.?",
    ) {
        if let Ok(prefix) = text.parse::<Prefix>() {
            prop_assert_eq!(prefix.to_string().parse(), Ok(prefix));
        }
    }
}

#[test]
fn deeply_nested_address_lists_do_not_exhaust_the_stack() {
    let nested = |depth| {
        let mut address = hex("0001 c0000201");
        for _ in 0..depth {
            let length = (address.len() as u16).to_be_bytes();
            address = [&hex("4003 0000 0100")[..], &length, &address].concat();
        }
        [hex("10000000 0000000000000001 0000"), address].concat()
    };
    for (depth, found) in [(1, 1), (8000, 0)] {
        let bytes = nested(depth);
        let Ok(Message::Request(request)) = Message::decode(&bytes) else { panic!("refused") };
        assert_eq!(request.itr_rlocs.len(), found);
    }
}
