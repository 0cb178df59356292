//! Passing a Map-Request on to an ETR, which replies to the ITR.

use std::net::IpAddr;

use lisp_tree_daemon::Sources;
use lisp_wire::{Ecm, Eid, Query};
use smallvec::SmallVec;

use super::outcome::NextHop;
use crate::drops::Dropped;
use crate::registration::Registration;
use crate::registry::Entry;

/// Chooses among a site's ETRs.
#[derive(Clone, Copy)]
pub(super) struct EtrChoice<'a> {
    /// Requests go to a site's routers in turn, so that an ITR's next try reaches another if one
    /// is dead.
    pub(super) turn: usize,
    /// The addresses of the server's replicas, which would pass a request on again.
    pub(super) replicas: &'a [IpAddr],
    pub(super) sources: &'a Sources,
}

impl EtrChoice<'_> {
    /// An ETR of `entry` whose registration `is_wanted`, with that registration.
    pub(super) fn choose(
        self,
        entry: &Entry,
        is_wanted: impl Fn(&Registration) -> bool,
    ) -> Result<(NextHop, &Registration), Dropped> {
        let is_usable = |&(etr, registration): &(IpAddr, &Registration)| {
            is_wanted(registration)
                && !self.replicas.contains(&etr)
                && self.sources.toward(etr).is_some()
        };
        let locators = || entry.etr_addresses().filter(is_usable);
        let senders = || entry.askable().map(|sender| (sender.router().address, sender));
        let is_sender = |etr| senders().any(|(sender, _)| sender == etr);

        // A locator that a Map-Register came from is known to be alive. Any other source address
        // is the last resort, since only the locators are authenticated.
        let mut etrs: SmallVec<[_; 4]> = locators().filter(|&(etr, _)| is_sender(etr)).collect();
        if etrs.len() < senders().count() {
            etrs.extend(locators().filter(|&(etr, _)| !is_sender(etr)));
        }
        if etrs.is_empty() {
            etrs.extend(senders().filter(is_usable));
        }
        // Where several routers list one locator, its own registration is the one to keep.
        etrs.sort_by_key(|&(etr, registration)| (etr, registration.router().address != etr));
        etrs.dedup_by_key(|&mut (etr, _)| etr);
        let index = self.turn.checked_rem(etrs.len()).ok_or(Dropped::NoReachableEtr)?;
        let (etr, registration) = etrs[index];
        let source = self.sources.toward(etr).ok_or(Dropped::NoReachableEtr)?;
        Ok((NextHop { source, etr }, registration))
    }
}

/// The EIDs of one request that go on to ETRs. Each ETR is sent the request once, with only its
/// own EIDs, so that forwarding cannot multiply a request.
#[derive(Default)]
pub(crate) struct Forwards<'a>(SmallVec<[(NextHop, Eid<'a>); 1]>);

impl<'a> Forwards<'a> {
    pub(crate) fn add(&mut self, next_hop: NextHop, eid: Eid<'a>) {
        self.0.push((next_hop, eid));
    }

    /// Appends the ECM for one more ETR to `out`, and returns that ETR. `query` came with
    /// `eid_count` EIDs.
    pub(crate) fn encode_next(
        &mut self,
        query: &Query<'a>,
        eid_count: usize,
        out: &mut Vec<u8>,
    ) -> Option<NextHop> {
        let &(next_hop, _) = self.0.first()?;
        let ecm = query.onward()?;
        let is_for_it = |&&(other, _): &&(NextHop, Eid<'a>)| other == next_hop;
        if self.0.iter().filter(is_for_it).count() == eid_count {
            ecm.encode(out);
        } else {
            let mut request = query.request.clone();
            request.eids = self.0.iter().filter(is_for_it).map(|&(_, eid)| eid).collect();
            let mut payload = Vec::new();
            request.encode(&mut payload);
            let mut ecm: Ecm<'_> = ecm;
            ecm.payload = &payload;
            ecm.encode(out);
        }
        self.0.retain(|&mut (other, _)| other != next_hop);
        Some(next_hop)
    }
}
