//! Between the server's state and the store's rows.

use lisp_tree_node::Now;

use super::format::{self, Row, Stored};
use crate::journal::{Batch, Item};
use crate::registration::EidKey;
use crate::state::State;

/// Gives `state` what one row says.
pub(super) fn restore(state: &mut State, stored: Stored<'_>, now: Now) {
    match stored {
        Stored::Serial(serial) => state.raise_serials(serial, now),
        Stored::Recovery(until) => state.start_recovery(until, now),
        Stored::Nonce { site, router, nonce } => state.restore_nonce(site, router, nonce),
        Stored::Prefix { prefix, site, registrations } => {
            state.restore_prefix(prefix, registrations, |owner| owner.name() == site);
        }
        Stored::Group { group, site, members } => state.restore_group(group, members, site),
    }
}

/// The rows that `batch` asks for. The serial goes with any change.
pub(super) fn of_batch(state: &State, batch: Batch, now: Now) -> Vec<Row> {
    let row = |item: Item| (format::encode_key(&item), value(state, &item, now));
    match batch {
        Batch::Changes(items) if items.is_empty() => Vec::new(),
        Batch::Changes(items) => items.into_iter().chain([Item::Serial]).map(row).collect(),
        Batch::Everything => all_items(state).map(row).collect(),
    }
}

fn all_items(state: &State) -> impl Iterator<Item = Item> {
    let registered = state.database().registered().map(|(key, ..)| key.into());
    let nonces = state.nonces().keys().map(|(site, key)| Item::Nonce(site.into(), key.clone()));
    registered.chain(nonces).chain([Item::Serial, Item::Recovery])
}

/// The value that the row of `item` must now have, if it must exist.
fn value(state: &State, item: &Item, now: Now) -> Option<Vec<u8>> {
    let registrations = |key| {
        let (site, registrations) = state.database().registrations_of(key)?;
        format::encode_registrations(key, site.name(), registrations, now)
    };
    match item {
        Item::Serial => Some(state.serials().highest().to_be_bytes().into()),
        Item::Recovery => Some(state.recovery().until(now)?.to_be_bytes().into()),
        Item::Nonce(site, router) => Some(state.nonces().get(site, router)?.to_be_bytes().into()),
        &Item::Prefix(prefix) => registrations(EidKey::Prefix(prefix)),
        &Item::Group(group) => registrations(EidKey::Group(group)),
    }
}
