//! Keeping the zones of files signed, under serials that rise.

use std::sync::Arc;
use std::time::Duration;

use dns_wire::Soa;
use lisp_tree_authority::{Signer, Zone, ZoneError, blocking};
use lisp_tree_daemon::{Problem, Problems};
use lisp_tree_node::Now;

use crate::zones::{SharedZones, Slot, ZoneTable};

/// Signatures are looked at this often, in seconds, so that a jump of the clock is soon noticed.
const CHECK_INTERVAL: u32 = 20;
const PROBLEM: &str = "signing-failed";

fn check_interval(signer: &Signer) -> u32 {
    CHECK_INTERVAL.min(signer.lifetime() / 8)
}

/// What to serve, in place of `served`, for the zone that has been read from a `file`.
pub(crate) fn signed(
    mut file: Zone,
    served: Option<&Arc<Zone>>,
    signer: &Signer,
    now: u32,
) -> Result<Arc<Zone>, ZoneError> {
    // A secondary that has lost this server must stop before the signatures that it has expire.
    file.limit_expire(signer.lifetime() / 2 - check_interval(signer));
    match served.filter(|served| !Soa::is_newer(file.serial(), served.serial())) {
        Some(served) if served.same_content(&file) && signer.is_current(served, now) => {
            Ok(served.clone())
        }
        None if signer.is_current(&file, now) => Ok(Arc::new(file)),
        _ => {
            let previous = served.map_or(&file, |served| served);
            let serial =
                Soa::newest(serial_by_clock(file.serial(), now), previous.serial().wrapping_add(1));
            sign_as(serial, &file, previous, signer, now)
        }
    }
}

/// A serial above a file's that rises with the clock, so that it is also above those served before
/// a restart. One written as a date is far ahead of the clock, and gets the hours since 1970 added.
fn serial_by_clock(serial: u32, now: u32) -> u32 {
    if Soa::is_newer(serial, now.wrapping_add(86_400)) {
        serial.wrapping_add(now / 3600)
    } else {
        Soa::newest(now, serial.wrapping_add(1))
    }
}

fn sign_as(
    serial: u32,
    zone: &Zone,
    previous: &Zone,
    signer: &Signer,
    now: u32,
) -> Result<Arc<Zone>, ZoneError> {
    let mut unsigned = zone.clone();
    unsigned.set_serial(serial);
    signer.sign(&unsigned, Some(previous), now).map(Arc::new)
}

/// The zones of `table` that have signatures due at `now`, signed again.
fn renew(table: &ZoneTable, signer: &Signer, now: u32, problems: &Problems) -> Vec<Arc<Zone>> {
    let mut renewed = Vec::new();
    let mut failures = Vec::new();
    for (apex, slot) in table.iter() {
        let Slot::File(zone) = slot else { continue };
        if signer.is_current(zone, now) {
            continue;
        }
        match sign_as(Soa::newest(now, zone.serial().wrapping_add(1)), zone, zone, signer, now) {
            Ok(zone) => renewed.push(zone),
            Err(error) => {
                let message = format!("cannot renew the signatures of {apex}: {error}");
                failures.push(
                    Problem::new(PROBLEM, message, "correct its file and reload").about(apex),
                );
            }
        }
    }
    problems.set(PROBLEM, failures);
    renewed
}

/// Renews signatures as they come due.
pub(crate) async fn run(zones: SharedZones, signer: Arc<Signer>, problems: Problems) {
    loop {
        tokio::time::sleep(Duration::from_secs(check_interval(&signer).into())).await;
        let table = zones.current();
        let signer = signer.clone();
        let problems = problems.clone();
        let renewed = blocking(move || renew(&table, &signer, Now::real().unix(), &problems)).await;
        if !renewed.is_empty() {
            tracing::info!(zones = renewed.len(), "signatures renewed");
            zones.update(|table| {
                for zone in &renewed {
                    table.insert(zone.apex(), Slot::File(zone.clone()));
                }
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use dns_wire::dnssec::{Algorithm, SigningKey};
    use dns_wire::{Name, Record, Rtype};
    use lisp_tree_authority::ZoneBuilder;

    use super::*;

    const NOW: u32 = 1_800_000_000;
    const DAY: u32 = 86_400;

    fn signer(lifetime: u32) -> Signer {
        let key = SigningKey::from_pem(&SigningKey::generate_pem(Algorithm::Ed25519)).unwrap();
        Signer::new(vec![key], lifetime)
    }

    fn zone() -> Zone {
        let soa = Soa::parse(&[0; 22]).unwrap();
        let soa = Soa { refresh: 300, retry: 60, expire: 14 * DAY, ..soa };
        let mut builder = ZoneBuilder::new(Name::root());
        builder.push(&Record::new(Name::root(), Rtype::SOA, 60, soa.to_data())).unwrap();
        builder.finish().unwrap()
    }

    #[test]
    fn a_jump_of_the_clock_either_way_gives_new_signatures_under_a_higher_serial() {
        let signer = signer(Signer::LIFETIME);
        let served = signed(zone(), None, &signer, NOW).unwrap();
        let mut table = ZoneTable::default();
        table.insert(served.apex(), Slot::File(served.clone()));
        assert!(renew(&table, &signer, NOW + 60, &Problems::default()).is_empty());
        for now in [NOW - DAY, NOW + 40 * DAY] {
            let renewed = renew(&table, &signer, now, &Problems::default());
            assert!(renewed[0].validity().unwrap().contains(now));
            assert!(Soa::is_newer(renewed[0].serial(), served.serial()));
        }
    }

    #[test]
    fn a_copy_expires_before_its_signatures() {
        let expire = |lifetime| signed(zone(), None, &signer(lifetime), NOW).unwrap().soa().expire;
        assert_eq!(expire(Signer::LIFETIME), 14 * DAY);
        assert_eq!(expire(2 * DAY), DAY - CHECK_INTERVAL);
    }
}
