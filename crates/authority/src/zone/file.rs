//! Reading zone files.

use std::path::Path;

use aws_lc_rs::digest::{SHA256, digest};
use data_encoding::HEXLOWER;
use dns_wire::{Name, Rtype, text};

use super::error::ZoneError;
use super::sorter::Sorter;
use super::table::Table;
use crate::error::Error;
use crate::packed::Packed;

const FILE_LIMIT: u64 = 2 << 30;
/// Starts a comment after the records of a zone that we signed. If the digest in it still fits,
/// nobody has edited the records, and their signatures can be kept unverified. Verifying them would
/// be slower than signing.
const DIGEST_COMMENT: &str = "; signed as ";

/// What a zone file holds.
pub(super) struct Content {
    pub(super) table: Table,
    /// Whether the file has the [`digest_line`] of its records.
    pub(super) digest_fits: bool,
}

pub(super) fn read(file: &Path, origin: &Name) -> Result<Content, Error> {
    let text = lisp_tree_input::read_text(file, FILE_LIMIT)?;
    let named = name_of(file, origin);
    // The SOA record names the zone. Some tools sort other records of the apex before it.
    let mut sorter = None;
    let mut before_soa = Vec::new();
    let read = text::read(&text, Some(named.as_ref().unwrap_or(origin)), |record| {
        if record.rtype == Rtype::SOA {
            sorter.get_or_insert_with(|| Sorter::new(record.owner.clone()));
        }
        let Some(sorter) = &mut sorter else {
            before_soa.push(record.into_owned());
            return Ok(());
        };
        for record in before_soa.drain(..).chain([record.into_owned()]) {
            sorter.put(&record.owner, Packed::of(&record)).map_err(|error| error.to_string())?;
        }
        Ok(())
    });
    read.map_err(|mistake| Error::Syntax { file: file.into(), mistake })?;
    let stated = text.rsplit_once(DIGEST_COMMENT).and_then(|(_, rest)| rest.lines().next());
    let stated = stated.map(|digest| digest.trim_end().to_ascii_lowercase());
    drop(text);
    let table = sorter.ok_or(ZoneError::NoSoa).and_then(Sorter::finish);
    let table = table.map_err(|error| Error::content(file, error))?;
    let digest_fits = stated.is_some_and(|stated| stated == digest_of(&table));
    Ok(Content { table, digest_fits })
}

/// The zone that a file with a mistake was meant to hold: its SOA record's, or its own name.
pub(super) fn intended_apex(file: &Path, origin: &Name) -> Option<Name> {
    let named = name_of(file, origin);
    let mut apex = None;
    if let Ok(text) = lisp_tree_input::read_text(file, FILE_LIMIT) {
        // The mistake is known already. Only what comes before it matters here.
        let _ = text::read(&text, Some(named.as_ref().unwrap_or(origin)), |record| {
            if record.rtype == Rtype::SOA {
                apex.get_or_insert(record.owner);
            }
            Ok(())
        });
    }
    apex.or(named)
}

/// The name within `origin` that `file` is called after, if there is one.
fn name_of(file: &Path, origin: &Name) -> Option<Name> {
    let name: Name = file.file_stem()?.to_str()?.parse().ok()?;
    name.is_within(origin).then_some(name)
}

pub(super) fn digest_line(table: &Table) -> String {
    format!("{DIGEST_COMMENT}{}\n", digest_of(table))
}

fn digest_of(table: &Table) -> String {
    HEXLOWER.encode(digest(&SHA256, table.as_bytes()).as_ref())
}
