//! From a config to the zones that are served, signed if it names keys.

use std::sync::Arc;

use dns_wire::Soa;
use rayon::prelude::*;

use crate::catalog::{Catalog, Slot};
use crate::{Config, Error, Signer, Zone, ZoneError};
use lisp_tree_authority::files_in;

/// The signer that `config` asks for.
pub(crate) fn signer(config: &Config) -> Result<Option<Signer>, Error> {
    let lifetime = config.signature_seconds.unwrap_or(Signer::LIFETIME);
    config.keys.as_ref().map(|folder| Signer::load(folder, lifetime)).transpose()
}

/// Reads every zone file, and leaves an empty slot for each copy. `served` is what they replace.
pub(crate) fn catalog(
    config: &Config,
    signer: Option<&Signer>,
    served: &Catalog,
    now: u32,
) -> Result<Catalog, Error> {
    if config.zones.is_none() && config.secondaries.is_empty() {
        return Err(Error::Settings(
            "there is nothing to serve; set zones, or add a [[secondary]]".into(),
        ));
    }
    let files = config.zones.as_ref().map_or(Ok(Vec::new()), |folder| files_in(folder, "zone"))?;
    let read = |file| {
        let zone = Zone::read(file, config.origin.as_name())?;
        let served = served.get(zone.apex()).and_then(Slot::zone);
        successor(zone, served, signer, now).map_err(|error| Error::content(file, error))
    };
    let zones: Vec<Result<_, Error>> = files.par_iter().map(read).collect();
    let mut catalog = Catalog::default();
    for (file, zone) in files.iter().zip(zones) {
        let zone = zone?;
        if catalog.insert(zone.apex(), Slot::Own(zone.clone())).is_some() {
            return Err(Error::content(
                file,
                format!("another file holds {} too; remove one", zone.apex()),
            ));
        }
    }
    for apex in config.secondaries.iter().flat_map(|secondary| &secondary.zones) {
        if catalog.insert(apex, Slot::Copy(None)).is_some() {
            return Err(Error::Settings(format!(
                "[[secondary]] lists {apex}, which is served already; list it once"
            )));
        }
    }
    Ok(catalog)
}

/// What to serve for the zone read from a file, in place of `served`.
fn successor(
    file: Zone,
    served: Option<&Arc<Zone>>,
    signer: Option<&Signer>,
    now: u32,
) -> Result<Arc<Zone>, ZoneError> {
    let behind = served.filter(|served| !Soa::is_newer(file.serial(), served.serial()));
    let Some(signer) = signer else {
        if behind.is_some_and(|served| **served != file) {
            tracing::warn!(zone = %file.apex(), "the zone has changed, but its serial has not risen; secondaries will not notice");
        }
        return Ok(Arc::new(file));
    };
    match behind {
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

/// `zone` with new signatures in place of those that are due.
pub(crate) fn renewed(zone: &Zone, signer: &Signer, now: u32) -> Result<Arc<Zone>, ZoneError> {
    sign_as(Soa::newest(now, zone.serial().wrapping_add(1)), zone, zone, signer, now)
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

/// A serial above a file's that rises with the clock, so that it is also above those served before
/// a restart. One written as a date is far ahead of the clock, and gets the hours since 1970 added.
fn serial_by_clock(serial: u32, now: u32) -> u32 {
    match Soa::is_newer(serial, now.wrapping_add(86_400)) {
        true => serial.wrapping_add(now / 3600),
        false => Soa::newest(now, serial.wrapping_add(1)),
    }
}
