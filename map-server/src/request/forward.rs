//! Passing a Map-Request on to an ETR, which replies to the ITR.

use lisp_tree_daemon::Sources;
use lisp_wire::Query;

use super::outcome::Outcome;
use crate::drops::Dropped;
use crate::registration::Registrations;

/// Chooses an ETR among `registrations`, and appends the ECM for it to `out`.
pub(super) fn forward(
    query: &Query<'_>,
    registrations: &Registrations,
    sources: &Sources,
    out: &mut Vec<u8>,
) -> Result<Outcome, Dropped> {
    // The router that registered last is the one known to be alive. It comes first if it is among
    // the locators, and last otherwise, since only the locators are authenticated.
    let latest = registrations.iter().next_back().map(|latest| latest.router().address);
    let (source, etr) = (registrations.etrs().filter(|&etr| Some(etr) == latest))
        .chain(registrations.etrs())
        .chain(latest)
        .filter(|etr| !sources.addresses().contains(etr))
        .find_map(|etr| Some((sources.toward(etr)?, etr)))
        .ok_or(Dropped::NoReachableEtr)?;
    query.onward().ok_or(Dropped::HopLimit)?.encode(out);
    Ok(Outcome::Forwarded { source, etr })
}
