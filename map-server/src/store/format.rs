//! The keys and values of format 1. `docs/map-server.md` describes them.

use std::net::IpAddr;

use lisp_tree_daemon::Now;
use lisp_wire::{Eid, Group, MapReply, Message, Prefix};

use super::Item;
use crate::registration::{Claim, Claims, Entry, Router, Terms};
use crate::registry::Registry;
use crate::site::{NonceKey, SiteState};

pub(super) const VERSION: u32 = 1;

/// A key, and its value unless it is to be removed.
pub(super) type Row = (Vec<u8>, Option<Vec<u8>>);

fn push_field(out: &mut Vec<u8>, field: &[u8]) {
    out.extend((field.len() as u32).to_be_bytes());
    out.extend_from_slice(field);
}

fn field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_be_bytes(array(bytes)?);
    bytes.split_off(..length as usize)
}

fn array<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn push_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => out.extend([4].into_iter().chain(address.octets())),
        IpAddr::V6(address) => out.extend([6].into_iter().chain(address.octets())),
    }
}

fn address(bytes: &mut &[u8]) -> Option<IpAddr> {
    match array(bytes)? {
        [4] => array::<4>(bytes).map(IpAddr::from),
        [6] => array::<16>(bytes).map(IpAddr::from),
        _ => None,
    }
}

fn push_prefix(out: &mut Vec<u8>, prefix: Prefix) {
    out.extend(prefix.instance().to_be_bytes());
    push_address(out, prefix.address());
    out.push(prefix.length());
}

fn prefix(bytes: &mut &[u8]) -> Option<Prefix> {
    let (instance, first) = (u32::from_be_bytes(array(bytes)?), address(bytes)?);
    Prefix::new(instance, first, *bytes.split_off_first()?).ok()
}

/// The row that `item` now has. `site` finds a site by its name.
pub(super) fn row<'a>(
    registry: &Registry,
    item: &Item,
    site: impl FnOnce(&str) -> Option<&'a SiteState>,
) -> Row {
    let value = |eid, entry: &Entry| {
        let site = &registry.sites[entry.site as usize].name;
        (!entry.claims.is_empty()).then(|| claims_value(eid, site, &entry.claims))
    };
    match item {
        Item::Serial => (b"s".into(), Some(registry.versions.highest.to_be_bytes().into())),
        Item::Nonce(name, router) => {
            let mut key = b"n".to_vec();
            push_field(&mut key, name.as_bytes());
            key.extend_from_slice(router);
            let nonce = site(name).and_then(|site| site.nonces.as_ref()?.get(router));
            (key, nonce.map(|nonce| nonce.to_be_bytes().into()))
        }
        &Item::Prefix(prefix) => {
            let mut key = b"r".to_vec();
            push_prefix(&mut key, prefix);
            (key, registry.entries.get(prefix).and_then(|entry| value(prefix.into(), entry)))
        }
        &Item::Group(group) => {
            let mut key = b"g".to_vec();
            [group.group()]
                .into_iter()
                .chain(group.source())
                .for_each(|it| push_prefix(&mut key, it));
            (key, registry.groups.get(group).and_then(|entry| value(Eid::Group(group), entry)))
        }
    }
}

fn claims_value(eid: Eid<'_>, site: &str, claims: &Claims) -> Vec<u8> {
    let (mut value, mut reply) = (Vec::with_capacity(128), Vec::with_capacity(64));
    push_field(&mut value, site.as_bytes());
    for claim in claims {
        let Terms { proxy_reply, merge, use_ttl } = claim.terms;
        value.push(u8::from(proxy_reply) | u8::from(merge) << 1 | u8::from(use_ttl) << 2);
        push_address(&mut value, claim.router.address);
        value.extend(claim.router.id);
        value.extend(claim.registered.to_be_bytes());
        reply.clear();
        MapReply::new(0, [claim.record(eid, &claim.locators)]).encode(&mut reply);
        push_field(&mut value, &reply);
    }
    value
}

/// What a row says.
pub(super) enum Stored<'a> {
    Serial(u32),
    Nonce(&'a str, NonceKey, u64),
    Claims(Prefix, &'a str, Claims),
    Members(Group, &'a str, Claims),
}

/// Reads a row. Refreshes are not stored, so each claim starts its lifetime again at `now`.
pub(super) fn read<'a>(mut key: &'a [u8], mut value: &'a [u8], now: Now) -> Option<Stored<'a>> {
    match array(&mut key)? {
        [b's'] => Some(Stored::Serial(u32::from_be_bytes(array(&mut value)?))),
        [b'n'] => {
            let site = str::from_utf8(field(&mut key)?).ok()?;
            Some(Stored::Nonce(
                site,
                NonceKey::from_slice(key),
                u64::from_be_bytes(array(&mut value)?),
            ))
        }
        [kind @ (b'r' | b'g')] => {
            let (first, source) = (prefix(&mut key)?, prefix(&mut key));
            let (site, mut claims) = (str::from_utf8(field(&mut value)?).ok()?, Claims::new());
            while let Some([bits]) = array(&mut value) {
                let terms = Terms {
                    proxy_reply: bits & 1 != 0,
                    merge: bits & 2 != 0,
                    use_ttl: bits & 4 != 0,
                };
                let router = Router::restored(address(&mut value)?, array(&mut value)?);
                let registered = u32::from_be_bytes(array(&mut value)?);
                let Ok(Message::Reply(reply)) = Message::decode(field(&mut value)?) else {
                    return None;
                };
                let record = reply.records.first()?;
                let expires = (now.steady.as_secs() as u32)
                    .saturating_add(terms.lifetime(record.ttl_minutes));
                claims.push(Claim { registered, expires, ..Claim::new(record, terms, router) });
            }
            Some(match kind {
                b'r' => Stored::Claims(first, site, claims),
                _ => Stored::Members(Group::new(source, first), site, claims),
            })
        }
        _ => None,
    }
}
