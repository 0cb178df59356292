//! What real routers sent.

use std::collections::BTreeMap;
use std::path::Path;

use lisp_wire::{AuthError, DecodeError, Key, Message, Query};

use crate::properties::exercise;
use crate::{encode, hex, signed, tshark};

fn shared(name: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/lisp");
    std::fs::read(folder.join(name)).unwrap()
}

struct Captured {
    name: String,
    note: String,
    bytes: Vec<u8>,
    key: Option<Key>,
}

impl Captured {
    /// The message, out of its ECM if it has one.
    fn inner(&self) -> &[u8] {
        match Message::decode(&self.bytes) {
            Ok(Message::Encapsulated(ecm)) => ecm.payload,
            _ => &self.bytes,
        }
    }
}

fn routers() -> Vec<Captured> {
    let parse = |line: &str| {
        let row: serde_json::Value = serde_json::from_str(line).unwrap();
        let text = |field: &str| row[field].as_str().unwrap().to_owned();
        let key = row["key"].as_str().map(Key::new);
        Captured { name: text("name"), note: text("note"), bytes: hex(&text("hex")), key }
    };
    let all: Vec<_> =
        str::from_utf8(&shared("routers.jsonl")).unwrap().lines().map(parse).collect();
    assert_eq!(all.len(), 55);
    all
}

#[test]
#[ignore = "needs the shared data"]
fn each_message_is_decoded_or_refused_by_name() {
    let mut compared = 0;
    for captured @ Captured { name, note, .. } in &routers() {
        let decoded = Message::decode(captured.inner());
        if name == "lispers-register-multicast-rle" {
            // Its EID is two bytes longer than its LCAF says; tshark loses its way there too.
            assert_eq!(decoded, Err(DecodeError::UnknownAfi(5)));
            continue;
        }
        let message = decoded.unwrap_or_else(|error| panic!("{name}: {error}"));
        let eid = match &message {
            Message::Request(request) => request.eids[0],
            Message::Reply(reply) => reply.records[0].eid,
            Message::Info(info) => info.content.eid,
            _ => signed(captured.inner()).unwrap().content.records[0].eid,
        };
        // Most notes say what tshark made of the message.
        if note.contains(" for ") && !note.starts_with("Not captured") {
            let eid = eid.to_string().replace(']', "] ");
            assert!(note.contains(message.name()), "{name}");
            assert!(note.contains(&format!(" for {eid}.")), "{name}: {eid}");
            compared += 1;
        }
    }
    assert_eq!(compared, 45);
}

#[test]
#[ignore = "needs the shared data"]
fn each_mac_verifies_under_its_own_key_alone() {
    let mut verified = 0;
    for captured in routers() {
        let Some(signed) = signed(captured.inner()) else { continue };
        assert!(signed.verify(captured.key.as_ref().unwrap()).is_ok(), "{}", captured.name);
        assert_eq!(signed.verify(&Key::new("another")), Err(AuthError::WrongKey));
        verified += 1;
    }
    assert_eq!(verified, 16);
}

#[test]
#[ignore = "needs the shared data"]
fn encoding_again_gives_the_same_bytes() {
    let mut changed = Vec::new();
    for captured in routers() {
        let Ok(message) = Message::decode(captured.inner()) else { continue };
        if encode(&message, captured.key.as_ref().unwrap_or(&Key::new("none"))) != captured.inner()
        {
            changed.push(captured.name.clone());
        }
    }
    // lispers.net leaves out a Site-ID.
    assert_eq!(changed, ["lispers-ecm-subscribe"]);
}

#[test]
#[ignore = "needs the shared data"]
fn an_info_request_gets_the_reply_that_open_overlay_router_gives() {
    let all = routers();
    let named = |name| all.iter().find(|captured| captured.name == name).unwrap();
    let request = named("oor-info-request");
    let key = Key::new("key-nat");
    let Ok(Message::Info(request)) = Message::decode(&request.bytes) else { panic!("refused") };
    assert_eq!(request.verify(&Key::new("another")), Err(AuthError::WrongKey));
    let [etr, server] = ["192.0.2.14:4342", "192.0.2.1:4342"].map(|text| text.parse().unwrap());
    let nat = lisp_wire::Nat::new(etr, server, vec![[192, 0, 2, 50].into()]);
    let mut reply = Vec::new();
    request.content.reply(60, nat).encode(Some((&key, request.verify(&key).unwrap())), &mut reply);
    assert_eq!(reply, named("oor-info-reply").bytes);

    let query = Query::decode(&named("lispers-ecm-subscribe").bytes, etr).unwrap();
    assert!(query.request.subscribe && query.request.xtr_id.is_some_and(|id| id.xtr[15] == 0x88));
}

#[test]
#[ignore = "needs the shared data"]
fn lig_is_answered_where_it_listens() {
    let all = routers();
    let lig = all.iter().find(|captured| captured.name == "lig-ecm-request-v4").unwrap();
    let query = Query::decode(&lig.bytes, "192.0.2.100:57012".parse().unwrap()).unwrap();
    assert_eq!(Vec::from_iter(query.reply_addresses()), ["192.0.2.100:54323".parse().unwrap()]);
}

#[test]
#[ignore = "needs the shared data"]
fn no_changed_byte_in_a_real_message_panics() {
    for Captured { bytes, .. } in routers() {
        for place in 0..bytes.len() {
            exercise(&bytes[..place]);
            for byte in [0, 1, 2, 17, 0x40, 0xff] {
                let mut changed = bytes.clone();
                changed[place] = byte;
                exercise(&changed);
            }
        }
    }
}

#[test]
#[ignore = "needs the shared data and tshark"]
fn other_captures_decode_as_tshark_counts_them() {
    let cut_short = DecodeError::Truncated.to_string();
    for (file, expected) in [
        ("lisp_eid_register.pcap", &[("Map-Register", 2)][..]),
        ("lisp_eid_notify.pcap", &[("Map-Notify", 3), (&cut_short, 1)]),
        ("lisp_registration.pcap", &[("Map-Notify", 8), ("Map-Register", 8)]),
        (
            "lispmn_IPv6-RLOC.pcapng.cap",
            &[("ECM", 1), ("Map-Register", 2), ("Map-Reply", 8), ("Map-Request", 22)],
        ),
    ] {
        let command = "tshark -n -r - -Y udp.port==4342 -T fields -E occurrence=f -e udp.payload";
        let mut counts = BTreeMap::new();
        for line in str::from_utf8(&tshark::run(command, &shared(file))).unwrap().lines() {
            let bytes = hex(line);
            exercise(&bytes);
            let name = Message::decode(&bytes).map_or_else(|e| e.to_string(), |m| m.name().into());
            *counts.entry(name).or_insert(0) += 1;
        }
        let counts: Vec<_> = counts.iter().map(|(name, &count)| (name.as_str(), count)).collect();
        assert_eq!(counts, expected, "{file}");
    }
}
