//! The codec against the RFC, real routers and tshark.

mod auth;
mod captures;
mod extensions;
mod lisp_sec;
mod nat;
mod properties;
mod samples;
mod tshark;

use lisp_wire::{Key, Message};

fn hex(text: &str) -> Vec<u8> {
    data_encoding::HEXLOWER.decode(text.replace(' ', "").as_bytes()).unwrap()
}

/// `message` in bytes again. A signed one must verify under `key`.
fn encode(message: &Message, key: &Key) -> Vec<u8> {
    let mut out = Vec::new();
    match message {
        Message::Request(request) => request.encode(&mut out),
        Message::Reply(reply) => reply.encode(&mut out),
        Message::Referral(referral) => referral.encode(&mut out),
        Message::Info(info) => {
            info.content.encode(info.verify(key).ok().map(|auth| (key, auth)), &mut out)
        }
        Message::Encapsulated(ecm) => ecm.encode(&mut out),
        Message::Register(signed) | Message::Notify(signed) | Message::NotifyAck(signed) => {
            signed.content.encode(key, signed.verify(key).unwrap(), &mut out);
        }
        other => panic!("no test encodes a {}", other.name()),
    }
    out
}

fn signed(bytes: &[u8]) -> Option<lisp_wire::Signed<'_>> {
    match Message::decode(bytes).ok()? {
        Message::Register(signed) | Message::Notify(signed) | Message::NotifyAck(signed) => {
            Some(signed)
        }
        _ => None,
    }
}
