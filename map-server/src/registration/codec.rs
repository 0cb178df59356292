//! A registration as bytes, for the store and for other Map-Servers. `docs/map-server.md`
//! describes them.

use lisp_tree_node::Now;
use lisp_wire::{MapReply, Message};

use super::record::{EidKey, Flags, Origin, Registration, Sender};
use super::router::Router;
use super::stamp::Stamp;
use crate::bytes::{push_address, push_field, take_address, take_array, take_field};

// The first byte has these bits beside the `Flags`.
/// The router did not set the M bit.
const NO_NOTIFY: u8 = 0x20;
/// The registration is an import, and the time at which it ends follows the stamps.
const IMPORTED: u8 = 0x40;
/// The index of the key and two stamps follow the time of registration. Format 1 has neither.
const HAS_STAMPS: u8 = 0x80;

/// Appends `registration`, which is for `eid`, to `out`.
pub(crate) fn encode_registration(
    registration: &Registration,
    eid: EidKey,
    now: Now,
    out: &mut Vec<u8>,
) {
    let router = registration.router();
    let is_imported = registration.origin() == Origin::Imported;
    let mut bits = registration.flags().bits() | HAS_STAMPS;
    if !router.wants_notify {
        bits |= NO_NOTIFY;
    }
    if is_imported {
        bits |= IMPORTED;
    }
    out.push(bits);
    push_address(out, router.address);
    out.extend(router.id);
    out.extend(registration.registered().to_be_bytes());
    out.push(router.key);
    out.extend(registration.arrived().0);
    out.extend(registration.updated().0);
    if is_imported {
        let seconds_left = registration.expires().saturating_sub(now.steady.as_secs() as u32);
        out.extend(now.unix().saturating_add(seconds_left).to_be_bytes());
    }
    let mut reply = Vec::with_capacity(64);
    MapReply::new(0, [registration.record(eid)]).encode(&mut reply);
    push_field(out, &reply);
}

/// Reads the registrations that lie end to end in `bytes`, unless one is damaged. Refreshes are
/// not written down, so each starts a new lifetime at `now`.
pub(crate) fn decode_registrations(mut bytes: &[u8], now: Now) -> Option<Vec<Registration>> {
    let mut registrations = Vec::new();
    while !bytes.is_empty() {
        registrations.push(take_registration(&mut bytes, now)?);
    }
    Some(registrations)
}

fn take_registration(bytes: &mut &[u8], now: Now) -> Option<Registration> {
    let [bits] = take_array(bytes)?;
    let mut router = Router::decoded(take_address(bytes)?, take_array(bytes)?);
    router.wants_notify = bits & NO_NOTIFY == 0;
    let registered = u32::from_be_bytes(take_array(bytes)?);
    let mut stamps = [Stamp::from_millis(u64::from(registered) * 1000); 2];
    if bits & HAS_STAMPS != 0 {
        [router.key] = take_array(bytes)?;
        stamps = [Stamp(take_array(bytes)?), Stamp(take_array(bytes)?)];
    }
    let mut import_ends = None;
    if bits & IMPORTED != 0 {
        import_ends = Some(u32::from_be_bytes(take_array(bytes)?));
    }
    let Ok(Message::Reply(reply)) = Message::decode(take_field(bytes)?) else { return None };

    let sender = Sender { router, flags: Flags::from_bits_truncate(bits) };
    let registration =
        Registration::new(reply.records.first()?, sender, stamps, now).registered_at(registered);
    Some(match import_ends {
        Some(ends) => registration.imported_for(ends.saturating_sub(now.unix()), now),
        None => registration,
    })
}
