//! The keys and values of the store's rows. `docs/map-server.md` describes them.

use lisp_tree_node::Now;
use lisp_wire::{Group, Prefix};

use crate::bytes::{push_field, push_prefix, take_array, take_prefix, take_text};
use crate::journal::Item;
use crate::register::NonceKey;
use crate::registration::{
    EidKey, Origin, Registrations, decode_registrations, encode_registration,
};

/// Each row of format 1 is also a row of format 2, so the first commit migrates an older store.
pub(super) const VERSION: u32 = 2;

// The first byte of a key.
const SERIAL: u8 = b's';
const RECOVERY: u8 = b'l';
const NONCE: u8 = b'n';
const PREFIX: u8 = b'r';
const GROUP: u8 = b'g';

/// A key, and its value unless it is to be removed.
pub(super) type Row = (Vec<u8>, Option<Vec<u8>>);

/// What a row says. `site` is the site's name.
pub(super) enum Stored<'a> {
    Serial(u32),
    /// Registrations may be missing until this time, in seconds since 1970.
    Recovery(u32),
    Nonce {
        site: &'a str,
        router: NonceKey,
        nonce: u64,
    },
    Prefix {
        prefix: Prefix,
        site: &'a str,
        registrations: Registrations,
    },
    Group {
        group: Group,
        site: &'a str,
        members: Registrations,
    },
}

pub(super) fn encode_key(item: &Item) -> Vec<u8> {
    let mut key = Vec::with_capacity(24);
    match item {
        Item::Serial => key.push(SERIAL),
        Item::Recovery => key.push(RECOVERY),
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

/// The value of a prefix's or a group's row, unless it needs none. Copies from replicas are left
/// out, since their replicas send them again.
pub(super) fn encode_registrations(
    key: EidKey,
    site: &str,
    registrations: &Registrations,
    now: Now,
) -> Option<Vec<u8>> {
    let mut value = Vec::with_capacity(128);
    push_field(&mut value, site.as_bytes());
    let empty = value.len();
    for registration in registrations.iter() {
        if !matches!(registration.origin(), Origin::Replica(_)) {
            encode_registration(registration, key, now, &mut value);
        }
    }
    (value.len() > empty).then_some(value)
}

/// Reads a row, unless it is damaged. Each registration starts a new lifetime at `now`.
pub(super) fn decode<'a>(mut key: &'a [u8], mut value: &'a [u8], now: Now) -> Option<Stored<'a>> {
    match *key.split_off_first()? {
        SERIAL => Some(Stored::Serial(u32::from_be_bytes(take_array(&mut value)?))),
        RECOVERY => Some(Stored::Recovery(u32::from_be_bytes(take_array(&mut value)?))),
        NONCE => {
            let site = take_text(&mut key)?;
            let nonce = u64::from_be_bytes(take_array(&mut value)?);
            Some(Stored::Nonce { site, router: NonceKey::from_slice(key), nonce })
        }
        PREFIX => {
            let prefix = take_prefix(&mut key)?;
            let site = take_text(&mut value)?;
            Some(Stored::Prefix {
                prefix,
                site,
                registrations: decode_registrations(value, now)?.into(),
            })
        }
        GROUP => {
            let address = take_prefix(&mut key)?;
            let group = Group::new(take_prefix(&mut key), address);
            let site = take_text(&mut value)?;
            Some(Stored::Group { group, site, members: decode_registrations(value, now)?.into() })
        }
        _ => None,
    }
}
