//! Handing registrations to another Map-Server, so that a prefix can move to it before its
//! routers have been pointed there.

use std::net::IpAddr;

use lisp_tree_authority::Error;
use lisp_tree_node::Now;
use lisp_wire::Prefix;
use serde::{Deserialize, Serialize};

use crate::registration::{EidKey, Registration, decode_registrations, encode_registration};
use crate::registry::Entry;
use crate::state::State;

/// One router's registration of one prefix, on its way to another Map-Server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Handover {
    /// What is registered.
    pub prefix: Prefix,
    /// The name of its site.
    pub site: String,
    /// Where the router registers from.
    pub router: IpAddr,
    /// The registration, as the store writes it.
    registration: Vec<u8>,
}

fn handovers_of(state: &State, prefix: Prefix, entry: &Entry, now: Now) -> Vec<Handover> {
    let site = state.sites()[entry.site()].name();
    let mut routers: Vec<&Registration> = Vec::new();
    // A router that registers with several replicas is handed over once, as it was last heard.
    for registration in entry.registrations().active().iter().rev().chain(entry.askable()) {
        if !routers.iter().any(|known| known.router().is(registration.router())) {
            routers.push(registration);
        }
    }
    let handover = |registration: &Registration| {
        let mut bytes = Vec::new();
        encode_registration(registration, EidKey::Prefix(prefix), now, &mut bytes);
        let router = registration.router().address;
        Handover { prefix, site: site.into(), router, registration: bytes }
    };
    routers.into_iter().map(handover).collect()
}

/// The registrations that `state` answers from inside `within`.
pub(crate) fn export(state: &State, within: &[Prefix], now: Now) -> Vec<Handover> {
    let entries = state.registry().entries();
    let mut inside: Vec<_> =
        within.iter().flat_map(|&outer| entries.within(outer, u8::MAX)).collect();
    inside.sort_by_key(|&(prefix, _)| prefix);
    inside.dedup_by_key(|&mut (prefix, _)| prefix);
    inside.into_iter().flat_map(|(prefix, entry)| handovers_of(state, prefix, entry, now)).collect()
}

/// The imports that no router has yet replaced.
pub(crate) fn awaited(state: &State, now: Now) -> Vec<Handover> {
    (state.registry().entries().iter())
        .filter(|(_, entry)| entry.registrations().is_imported())
        .flat_map(|(prefix, entry)| handovers_of(state, prefix, entry, now))
        .collect()
}

/// Each of `handovers` as its prefix, its site's name, and an import that lasts for `seconds`.
pub(crate) fn decode(
    handovers: &[Handover],
    seconds: u32,
    now: Now,
) -> Result<Vec<(Prefix, String, Registration)>, Error> {
    let decode_one = |Handover { prefix, site, registration, .. }: &Handover| {
        let registration = decode_registrations(registration, now).and_then(|mut all| all.pop());
        let registration = registration.ok_or_else(|| {
            Error::Settings(format!("the registration of {prefix} that was handed over is damaged"))
        })?;
        Ok((*prefix, site.clone(), registration.imported_for(seconds, now)))
    };
    handovers.iter().map(decode_one).collect()
}
