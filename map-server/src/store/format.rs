//! The keys and values of the store's rows. `docs/map-server.md` describes them.

use std::net::IpAddr;

use lisp_tree_node::Now;
use lisp_wire::{Eid, Group, MapReply, Message, Prefix};

use crate::journal::Item;
use crate::register::NonceKey;
use crate::registration::{Flags, Registration, Registrations, Router, Sender};

pub(super) const VERSION: u32 = 1;

// The first byte of a key.
const SERIAL: u8 = b's';
const NONCE: u8 = b'n';
const PREFIX: u8 = b'r';
const GROUP: u8 = b'g';

/// A key, and its value unless it is to be removed.
pub(super) type Row = (Vec<u8>, Option<Vec<u8>>);

/// What a row says. `site` is the site's name.
pub(super) enum Stored<'a> {
    Serial(u32),
    Nonce { site: &'a str, router: NonceKey, nonce: u64 },
    Prefix { prefix: Prefix, site: &'a str, registrations: Registrations },
    Group { group: Group, site: &'a str, members: Registrations },
}

pub(super) fn encode_key(item: &Item) -> Vec<u8> {
    let mut key = Vec::with_capacity(24);
    match item {
        Item::Serial => key.push(SERIAL),
        Item::Nonce(site, router) => {
            key.push(NONCE);
            push_field(&mut key, site.as_bytes());
            key.extend_from_slice(router);
        }
        Item::Prefix(prefix) => {
            key.push(PREFIX);
            push_prefix(&mut key, *prefix);
        }
        Item::Group(group) => {
            key.push(GROUP);
            push_prefix(&mut key, group.group());
            if let Some(source) = group.source() {
                push_prefix(&mut key, source);
            }
        }
    }
    key
}

/// The value of a prefix's or a group's row, unless it needs none.
pub(super) fn encode_registrations(
    eid: Eid<'_>,
    site: &str,
    registrations: &Registrations,
) -> Option<Vec<u8>> {
    if registrations.is_empty() {
        return None;
    }
    let mut value = Vec::with_capacity(128);
    let mut reply = Vec::with_capacity(64);
    push_field(&mut value, site.as_bytes());
    for registration in registrations.iter() {
        value.push(registration.flags().bits());
        push_address(&mut value, registration.router().address);
        value.extend(registration.router().id);
        value.extend(registration.registered().to_be_bytes());
        reply.clear();
        MapReply::new(0, [registration.record(eid)]).encode(&mut reply);
        push_field(&mut value, &reply);
    }
    Some(value)
}

/// Reads a row, unless it is damaged. Each registration starts a new lifetime at `now`.
pub(super) fn decode<'a>(mut key: &'a [u8], mut value: &'a [u8], now: Now) -> Option<Stored<'a>> {
    match *key.split_off_first()? {
        SERIAL => Some(Stored::Serial(u32::from_be_bytes(take_array(&mut value)?))),
        NONCE => {
            let site = take_text(&mut key)?;
            let nonce = u64::from_be_bytes(take_array(&mut value)?);
            Some(Stored::Nonce { site, router: NonceKey::from_slice(key), nonce })
        }
        PREFIX => {
            let prefix = take_prefix(&mut key)?;
            let site = take_text(&mut value)?;
            Some(Stored::Prefix { prefix, site, registrations: decode_registrations(value, now)? })
        }
        GROUP => {
            let address = take_prefix(&mut key)?;
            let group = Group::new(take_prefix(&mut key), address);
            let site = take_text(&mut value)?;
            Some(Stored::Group { group, site, members: decode_registrations(value, now)? })
        }
        _ => None,
    }
}

fn decode_registrations(mut bytes: &[u8], now: Now) -> Option<Registrations> {
    let next = || (!bytes.is_empty()).then(|| take_registration(&mut bytes, now));
    std::iter::from_fn(next).collect()
}

fn take_registration(bytes: &mut &[u8], now: Now) -> Option<Registration> {
    let flags = Flags::from_bits_truncate(*bytes.split_off_first()?);
    let router = Router::restored(take_address(bytes)?, take_array(bytes)?);
    let registered = u32::from_be_bytes(take_array(bytes)?);
    let Ok(Message::Reply(reply)) = Message::decode(take_field(bytes)?) else { return None };
    Some(Registration::restored(reply.records.first()?, Sender { router, flags }, registered, now))
}

fn take_array<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn push_field(out: &mut Vec<u8>, field: &[u8]) {
    out.extend((field.len() as u32).to_be_bytes());
    out.extend_from_slice(field);
}

fn take_field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_be_bytes(take_array(bytes)?);
    bytes.split_off(..length as usize)
}

fn take_text<'a>(bytes: &mut &'a [u8]) -> Option<&'a str> {
    str::from_utf8(take_field(bytes)?).ok()
}

fn push_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => out.extend([4].into_iter().chain(address.octets())),
        IpAddr::V6(address) => out.extend([6].into_iter().chain(address.octets())),
    }
}

fn take_address(bytes: &mut &[u8]) -> Option<IpAddr> {
    match bytes.split_off_first()? {
        4 => take_array::<4>(bytes).map(IpAddr::from),
        6 => take_array::<16>(bytes).map(IpAddr::from),
        _ => None,
    }
}

fn push_prefix(out: &mut Vec<u8>, prefix: Prefix) {
    out.extend(prefix.instance().to_be_bytes());
    push_address(out, prefix.address());
    out.push(prefix.length());
}

fn take_prefix(bytes: &mut &[u8]) -> Option<Prefix> {
    let instance = u32::from_be_bytes(take_array(bytes)?);
    let address = take_address(bytes)?;
    Prefix::new(instance, address, *bytes.split_off_first()?).ok()
}
