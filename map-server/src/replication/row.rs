//! One EID's registrations, as one replica sends them to another.

use lisp_tree_node::Now;
use lisp_wire::Group;

use crate::bytes::{push_field, push_prefix, take_field, take_prefix, take_text};
use crate::registration::{
    EidKey, Origin, Registration, ReplicaId, decode_registrations, encode_registration,
};
use crate::state::State;

/// With this a response stays within one DNS message. 512 members of a group take about 45 kB.
pub(super) const MAX_BYTES: usize = 48_000;

// The first byte of a row.
const PREFIX: u8 = b'r';
const GROUP: u8 = b'g';

pub(super) struct Row<'a> {
    pub(super) eid: EidKey,
    pub(super) site: &'a str,
    /// What routers have told the sender. None means that the sender has nothing for the EID.
    pub(super) senders: Vec<Registration>,
    /// The sender's copies of what routers told the receiver. Only pages have them.
    pub(super) receivers: Vec<Registration>,
}

/// The row of `eid`. With a `receiver` it also has the copies that came from there.
pub(super) fn encode(eid: EidKey, receiver: Option<ReplicaId>, state: &State, now: Now) -> Vec<u8> {
    let mut row = Vec::with_capacity(128);
    push_eid(&mut row, eid);
    let found = state.database().registrations_of(eid);
    push_field(&mut row, found.map_or("", |(site, _)| site.name()).as_bytes());
    for origin in [Some(Origin::Local), receiver.map(Origin::Replica)] {
        let mut list = Vec::new();
        // The latest come first, in case not all fit.
        let all = found.iter().flat_map(|(_, all)| all.iter().rev());
        for registration in all.filter(|registration| Some(registration.origin()) == origin) {
            let start = list.len();
            encode_registration(registration, eid, now, &mut list);
            if row.len() + list.len() > MAX_BYTES {
                tracing::warn!(?eid, "a registration is too large to share with the replicas");
                list.truncate(start);
            }
        }
        push_field(&mut row, &list);
    }
    row
}

/// Reads a row, unless it is damaged or of a kind that a later release has added.
pub(super) fn decode(mut bytes: &[u8], now: Now) -> Option<Row<'_>> {
    Some(Row {
        eid: take_eid(&mut bytes)?,
        site: take_text(&mut bytes)?,
        senders: decode_registrations(take_field(&mut bytes)?, now)?,
        receivers: decode_registrations(take_field(&mut bytes)?, now)?,
    })
}

fn push_eid(row: &mut Vec<u8>, eid: EidKey) {
    let mut prefixes = Vec::new();
    match eid {
        EidKey::Prefix(prefix) => {
            row.push(PREFIX);
            push_prefix(&mut prefixes, prefix);
        }
        EidKey::Group(group) => {
            row.push(GROUP);
            push_prefix(&mut prefixes, group.group());
            if let Some(source) = group.source() {
                push_prefix(&mut prefixes, source);
            }
        }
    }
    push_field(row, &prefixes);
}

fn take_eid(bytes: &mut &[u8]) -> Option<EidKey> {
    let kind = *bytes.split_off_first()?;
    let mut prefixes = take_field(bytes)?;
    let first = take_prefix(&mut prefixes)?;
    match kind {
        PREFIX => Some(EidKey::Prefix(first)),
        GROUP => Some(EidKey::Group(Group::new(take_prefix(&mut prefixes), first))),
        _ => None,
    }
}
