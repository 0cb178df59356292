//! Zones to and from files.

use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA256, digest};
use data_encoding::HEXLOWER;
use dns_wire::{Name, Rtype, text};

use super::{Zone, ZoneBuilder, ZoneError};
use crate::Error;

const FILE_LIMIT: u64 = 2 << 30;
/// Starts the last line of a zone that we signed. If the digest after it still fits, nobody has
/// edited the records, and their signatures can be kept unverified: verifying is slower than signing.
const SEAL: &str = "; signed as ";

impl Zone {
    /// Reads a zone file. Without `$ORIGIN`, relative names stand under the file's own name,
    /// as in `0.c.ip4.iid0.lisp.internal.zone`, if that lies within `origin`, or else under `origin`.
    pub fn read(path: impl AsRef<Path>, origin: &Name) -> Result<Self, Error> {
        let file = path.as_ref();
        let named = file.file_stem().and_then(|stem| stem.to_str()?.parse::<Name>().ok());
        let origin = named.as_ref().filter(|name| name.is_within(origin)).unwrap_or(origin);
        let content = lisp_tree_input::read_text(file, FILE_LIMIT)?;
        // The SOA record names the zone. Some tools sort other records of the apex before it.
        let (mut builder, mut early) = (None, Vec::new());
        let read = text::read(&content, Some(origin), |record| {
            if record.rtype == Rtype::SOA {
                builder.get_or_insert_with(|| ZoneBuilder::new(record.owner.clone()));
            }
            let Some(builder) = &mut builder else {
                early.push(record.into_owned());
                return Ok(());
            };
            let mut records = early.drain(..).chain([record.into_owned()]);
            records.try_for_each(|record| builder.push(&record)).map_err(|error| error.to_string())
        });
        read.map_err(|mistake| Error::Syntax { file: file.into(), mistake })?;
        let seal = content.trim_end().rsplit_once(SEAL).map(|(_, seal)| seal.to_ascii_lowercase());
        drop(content);
        let zone = builder.ok_or(ZoneError::NoSoa).and_then(ZoneBuilder::finish);
        let mut zone = zone.map_err(|error| Error::content(file, error))?;
        zone.sealed = seal.is_some_and(|seal| seal == zone.digest());
        Ok(zone)
    }

    fn digest(&self) -> String {
        HEXLOWER.encode(digest(&SHA256, &self.bytes).as_ref())
    }

    /// The zone as a file that any DNS server reads.
    pub fn to_text(&self) -> String {
        let mut out = format!("$ORIGIN {}\n", self.apex);
        self.records().for_each(|record| text::write_record(&record, Some(&self.apex), &mut out));
        if self.sealed {
            out += &format!("{SEAL}{}\n", self.digest());
        }
        out
    }
}

/// The files in `folder` whose names end in `.extension`, in order, without hidden ones.
pub fn files_in(folder: &Path, extension: &str) -> Result<Vec<PathBuf>, Error> {
    let list = || std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect();
    let listed: std::io::Result<Vec<PathBuf>> = list();
    let mut files = listed.map_err(|error| Error::content(folder, error))?;
    files.retain(|file| {
        file.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
            && !file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
    });
    if files.is_empty() {
        return Err(Error::content(folder, format!("the folder has no *.{extension} file")));
    }
    files.sort();
    Ok(files)
}
