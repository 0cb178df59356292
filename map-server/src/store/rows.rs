//! Between the server's state and the store's rows.

use lisp_tree_node::Now;
use lisp_wire::Eid;

use super::format::{self, Row, Stored};
use crate::journal::{Batch, Item};
use crate::state::State;

/// Gives `state` what one row says.
pub(super) fn restore(state: &mut State, stored: Stored<'_>, now: Now) {
    match stored {
        Stored::Serial(serial) => state.raise_serials(serial, now),
        Stored::Nonce { site, router, nonce } => state.restore_nonce(site, router, nonce),
        Stored::Prefix { prefix, site, registrations } => {
            state.restore_prefix(prefix, registrations, |owner| owner.name() == site);
        }
        Stored::Group { group, site, members } => state.restore_group(group, members, site),
    }
}

/// The rows that `batch` asks for. The serial goes with any change.
pub(super) fn of_batch(state: &State, batch: Batch) -> Vec<Row> {
    let row = |item: Item| (format::encode_key(&item), value(state, &item));
    match batch {
        Batch::Changes(items) if items.is_empty() => Vec::new(),
        Batch::Changes(items) => items.into_iter().chain([Item::Serial]).map(row).collect(),
        Batch::Everything => all_items(state).map(row).collect(),
    }
}

fn all_items(state: &State) -> impl Iterator<Item = Item> {
    let entries = state.registry().entries().iter();
    let prefixes = entries
        .filter(|(_, entry)| !entry.registrations().is_empty())
        .map(|(prefix, _)| Item::Prefix(prefix));
    let groups = state.groups().iter().map(|(group, _)| Item::Group(group));
    let nonces = state.nonces().keys().map(|(site, key)| Item::Nonce(site.into(), key.clone()));
    prefixes.chain(groups).chain(nonces).chain([Item::Serial])
}

/// The value that the row of `item` must now have, if it must exist.
fn value(state: &State, item: &Item) -> Option<Vec<u8>> {
    match item {
        Item::Serial => Some(state.serials().highest().to_be_bytes().into()),
        Item::Nonce(site, router) => Some(state.nonces().get(site, router)?.to_be_bytes().into()),
        &Item::Prefix(prefix) => {
            let entry = state.registry().entries().get(prefix)?;
            let site = state.sites()[entry.site()].name();
            format::encode_registrations(prefix.into(), site, entry.registrations())
        }
        &Item::Group(group) => {
            let members = state.groups().get(group)?;
            let site = state.sites()[members.site].name();
            format::encode_registrations(Eid::Group(group), site, &members.registrations)
        }
    }
}
