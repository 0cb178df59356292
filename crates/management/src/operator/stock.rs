//! Waits for the replicas that run Knot, NSD or BIND. They have no agent, and copy a change by
//! zone transfer.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use dns_wire::{Name, Rtype};

use super::step::Goal;
use super::survey::{Replica, Survey};
use crate::dns::Connection;
use crate::error::Error;
use crate::spec::Spec;

/// Longer than the `retry` of a zone's SOA record, after which a secondary tries again unasked.
const LONGEST_WAIT: Duration = Duration::from_secs(90);
const POLL: Duration = Duration::from_millis(200);

/// Returns once the stock replicas of the node of `primary` have its zones.
pub(super) async fn wait(primary: &Replica, survey: &Survey, goal: &Goal) -> Result<(), Error> {
    let spec = &primary.report.spec;
    let Some(wanted) = goal.specs.iter().find(|wanted| wanted.name == spec.name) else {
        return Ok(());
    };
    let staying: Vec<_> = spec.stock.iter().filter(|stock| wanted.stock.contains(stock)).collect();
    // A secondary follows the highest serial, which may be that of a primary that has yet to change.
    let has_changed = |(_, other): (usize, &Replica)| {
        !other.is_planned || (other.report.spec == *spec && !other.report.keys.is_empty())
    };
    if staying.is_empty() || !primary.is_planned || !survey.of(&spec.name).all(has_changed) {
        return Ok(());
    }
    let questions = questions(spec, wanted);
    let connect = |address| Connection::new(SocketAddr::new(address, spec.dns_port));
    let mut original = connect(primary.addresses[0]);
    for &address in staying {
        let mut copy = connect(address);
        for (name, rtype) in &questions {
            let deadline = Instant::now() + LONGEST_WAIT;
            while let Err(reason) = compare(&mut original, &mut copy, name, *rtype).await {
                if Instant::now() > deadline {
                    return Err(Error::StockReplica { node: spec.name.clone(), address, reason });
                }
                tokio::time::sleep(POLL).await;
            }
        }
    }
    Ok(())
}

/// The keys of each zone, and the DS records of each cut. NSD's config lists only the zones of the
/// plan, so those that the node has only on its way there do not count.
fn questions(spec: &Spec, wanted: &Spec) -> Vec<(Name, Rtype)> {
    let zones: BTreeSet<Name> = spec.zones().into_iter().collect();
    let planned: BTreeSet<Name> = wanted.zones().into_iter().collect();
    let keys = zones.intersection(&planned).map(|zone| (zone.clone(), Rtype::DNSKEY));
    let cuts = if zones == planned { spec.cuts() } else { Vec::new() };
    keys.chain(cuts.into_iter().map(|(cut, _)| (cut, Rtype::DS))).collect()
}

async fn compare(
    original: &mut Connection,
    copy: &mut Connection,
    name: &Name,
    rtype: Rtype,
) -> Result<(), String> {
    let original = original.rrset(name, rtype).await.map_err(|error| error.to_string())?;
    let copy = copy.rrset(name, rtype).await.map_err(|error| error.to_string())?;
    if BTreeSet::from_iter(original.data()) != BTreeSet::from_iter(copy.data()) {
        return Err(format!("it has other {rtype} records at {name}"));
    }
    Ok(())
}
