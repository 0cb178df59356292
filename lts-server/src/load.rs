//! From a config to the zones of its files, signed if it names keys.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use dns_wire::dnssec::PublicKey;
use dns_wire::{Name, Rtype, Soa};
use lisp_tree_authority::{Error, Signer, Zone, files_in};
use lisp_tree_daemon::Problem;
use rayon::prelude::*;

use crate::config::Config;
use crate::zones::{Slot, ZoneTable};
use crate::{catalog, renewal};

/// What has come of a server's zone files.
#[derive(Default)]
pub(crate) struct Files {
    pub(crate) table: ZoneTable,
    pub(crate) bad: BTreeMap<PathBuf, Error>,
    /// What is wrong with zones that are served all the same.
    pub(crate) warnings: Vec<Problem>,
}

/// The signer that `config` asks for.
pub(crate) fn signer(config: &Config) -> Result<Option<Signer>, Error> {
    let lifetime = config.signature_seconds.unwrap_or(Signer::LIFETIME);
    config.keys.as_ref().map(|folder| Signer::load(folder, lifetime)).transpose()
}

/// Reads every zone file. `served` is the table that they will replace.
pub(crate) fn files(
    config: &Config,
    signer: Option<&Signer>,
    served: &ZoneTable,
    now: u32,
) -> Result<Files, Error> {
    let paths = config.zones.as_ref().map_or(Ok(Vec::new()), |folder| files_in(folder, "zone"))?;
    let read = |path: &PathBuf| read_file(path, config, signer, served, now);
    let results: Vec<_> = paths.par_iter().map(read).collect();

    let mut files = Files::default();
    let mut are_all_named = true;
    for (path, result) in paths.into_iter().zip(results) {
        let (apex, error) = match result {
            Ok((zone, _)) if files.table.get(zone.apex()).is_some() => {
                let reason = format!("another file holds {} too; remove one", zone.apex());
                (Some(zone.apex().clone()), Error::content(&path, reason))
            }
            Ok((zone, warning)) => {
                files.table.insert(zone.apex(), Slot::File(zone.clone()));
                files.warnings.extend(warning);
                continue;
            }
            Err(error) => (Zone::intended_apex(&path, config.origin.as_name()), error),
        };
        // The slot keeps a zone above from answering for the names of this one.
        match apex {
            Some(apex) => files.table.insert(&apex, Slot::BadFile),
            None => are_all_named = false,
        }
        files.bad.insert(path, error);
    }
    if let Some(apex) = &config.catalog {
        let zone = catalog_of(apex, &files.table, served, now)?;
        // Secondaries would delete a zone that the catalog leaves out.
        files.table.insert(apex, if are_all_named { Slot::Catalog(zone) } else { Slot::BadFile });
    }
    Ok(files)
}

fn read_file(
    path: &Path,
    config: &Config,
    signer: Option<&Signer>,
    served: &ZoneTable,
    now: u32,
) -> Result<(Arc<Zone>, Option<Problem>), Error> {
    let file = Zone::read(path, config.origin.as_name())?;
    let served = served.zone(file.apex());
    let Some(signer) = signer else {
        if served.is_some_and(|old| !Soa::is_newer(file.serial(), old.serial()) && **old != file) {
            tracing::warn!(zone = %file.apex(), "the zone has changed, but its serial has not risen; secondaries will not notice");
        }
        return Ok((Arc::new(file), None));
    };
    // A server that knows its parents asks them for their DS records instead.
    let warning = config.parents.is_empty().then(|| replaced_keys(&file, signer)).flatten();
    let zone = renewal::signed(file, served, signer, now);
    Ok((zone.map_err(|error| Error::content(path, error))?, warning))
}

/// `zonegen` signs a file with the keys that it puts in the DS records or the trust anchor. So a
/// signer that has none of a signed file's keys fits neither.
fn replaced_keys(file: &Zone, signer: &Signer) -> Option<Problem> {
    let at_apex = file.records().take_while(|record| record.owner == *file.apex());
    let keys = at_apex.filter(|record| record.rtype == Rtype::DNSKEY);
    let keys: Vec<_> = keys.filter_map(|record| PublicKey::parse(&record.data)).collect();
    if !file.is_signed_by_us() || signer.public_keys().any(|key| keys.contains(key)) {
        return None;
    }
    let tags: Vec<_> = keys.iter().map(PublicKey::tag).collect();
    let message = format!(
        "the keys folder has none of the keys {tags:?} that the zone files were written for, so no DS record or trust anchor fits"
    );
    let cure = "put one of those keys back, or run zonegen with the new key and deploy all that it changes";
    Some(Problem::new("key-fits-no-ds", message, cure))
}

/// The catalog of the zones of `table`. Its serial is the time of its last change.
fn catalog_of(
    apex: &Name,
    table: &ZoneTable,
    served: &ZoneTable,
    now: u32,
) -> Result<Arc<Zone>, Error> {
    let mistake = |reason| Error::Settings(format!("catalog cannot be {apex}: {reason}"));
    if table.get(apex).is_some() {
        return Err(mistake("a zone file has that name".to_owned()));
    }
    let members: BTreeSet<_> = table.iter().map(|(member, _)| member).collect();
    let served = served.zone(apex);
    let serial = served.map_or(now, |served| Soa::newest(now, served.serial().wrapping_add(1)));
    let zone =
        catalog::write(apex, serial, &members).map_err(|error| mistake(error.to_string()))?;
    Ok(served.filter(|served| served.same_content(&zone)).cloned().unwrap_or_else(|| zone.into()))
}
