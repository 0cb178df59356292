//! An LTS's zone files.
//!
//! An unsigned zone goes to its file record by record, and is never in memory as a whole. A zone
//! that is to be signed must be, since its NSEC chain and the signatures to keep need look-ups.

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;

use dns_wire::text::write_record;
use dns_wire::{Name, Soa};
use eid_tree::{Holdings, NoSite, Node, PrefixMap};
use lisp_tree_input::{Progress, end_mark};
use lts_server::{Signer, Zone, ZoneError};
use rayon::prelude::*;

use super::staging::Staging;
use crate::error::{At, Error};
use crate::files::{self, Access};

/// The zones of one server.
pub(super) struct Zones<'a> {
    server: &'a str,
    holdings: Holdings,
    staging: &'a Staging,
    /// The time of the run, in seconds since 1970.
    now: u32,
}

impl<'a> Zones<'a> {
    pub(super) fn new(server: &'a str, holdings: Holdings, staging: &'a Staging, now: u32) -> Self {
        Self { server, holdings, staging, now }
    }

    pub(super) fn write(&self, signer: Option<&Signer>, progress: &Progress) -> Result<(), Error> {
        let apexes: Vec<_> = self.holdings.apexes().collect();
        apexes.into_par_iter().try_for_each(|apex| {
            let file = files::zone_file(self.server, &self.holdings.origin().name(apex));
            progress.advance(1);
            match signer {
                Some(signer) => self.write_signed(apex, &file, signer),
                None => self.write_unsigned(apex, &file),
            }
        })
    }

    fn write_unsigned(&self, apex: Node, file: &Path) -> Result<(), Error> {
        let path = self.staging.path(file);
        let old = if path.exists() { Some(self.scan(&path)?) } else { None };
        let serial = match old {
            Some(old) if old.lines == self.line_sum(apex, old.serial) => {
                if old.has_end_mark {
                    self.staging.keep(file);
                    return Ok(());
                }
                old.serial
            }
            old => self.next_serial(old.map(|old| old.serial)),
        };
        self.staging.write_stream(file, Access::Public, |out| {
            out.write_all(first_line(apex).as_bytes())?;
            let mut outcome = Ok(());
            self.for_each_line(apex, serial, |line| {
                if outcome.is_ok() {
                    outcome = out.write_all(line.as_bytes());
                }
            });
            outcome?;
            out.write_all(end_mark::last_line(";").as_bytes())
        })
    }

    fn write_signed(&self, apex: Node, file: &Path, signer: &Signer) -> Result<(), Error> {
        let failed = |error: ZoneError| Error::Node(self.server.into(), error.to_string());
        let path = self.staging.path(file);
        let old = if path.exists() { Some(self.read(&path)?) } else { None };
        let serial = self.next_serial(old.as_ref().map(Zone::serial));
        let no_sites = PrefixMap::<NoSite>::default();
        let zone = Zone::derive(&self.holdings, &no_sites, apex, serial).map_err(failed)?;
        if let Some(old) = &old
            && old.same_content(&zone)
            && signer.is_current(old, self.now)
        {
            self.staging.keep(file);
            return Ok(());
        }
        let signed = signer.sign(&zone, old.as_ref(), self.now).map_err(failed)?;
        drop(zone);
        drop(old);
        self.staging.write_stream(file, Access::Public, |out| {
            out.write_all(first_line(apex).as_bytes())?;
            signed.write_text(out)?;
            out.write_all(end_mark::last_line(";").as_bytes())
        })
    }

    /// The serial comes from the clock, so that it also rises after the folder was lost.
    fn next_serial(&self, old: Option<u32>) -> u32 {
        old.map_or(self.now, |old| Soa::newest(self.now, old.wrapping_add(1)))
    }

    fn for_each_line(&self, apex: Node, serial: u32, mut each: impl FnMut(&str)) {
        let name: Name = self.holdings.origin().name(apex);
        let mut line = format!("$ORIGIN {name}\n");
        each(&line);
        let no_sites = PrefixMap::<NoSite>::default();
        self.holdings.zone(&no_sites, apex).for_each_record(serial, |record| {
            line.clear();
            write_record(&record, Some(&name), &mut line);
            each(&line);
        });
    }

    fn line_sum(&self, apex: Node, serial: u32) -> LineSum {
        let mut sum = LineSum::default();
        self.for_each_line(apex, serial, |line| sum.add(line.as_bytes()));
        sum
    }

    fn read(&self, path: &Path) -> Result<Zone, Error> {
        Zone::read(path, self.holdings.origin().as_name()).map_err(Error::OldZone)
    }

    /// Reads the file of an earlier run line by line.
    fn scan(&self, path: &Path) -> Result<OldFile, Error> {
        let end_mark = end_mark::last_line(";");
        let mut lines = LineSum::default();
        let mut serial = None;
        let mut has_end_mark = false;
        let scanned: io::Result<()> = File::open(path).and_then(|file| {
            for line in BufReader::new(file).split(b'\n') {
                let line = line?;
                if line.starts_with(b";") {
                    has_end_mark |= line == end_mark.trim_end().as_bytes();
                } else {
                    serial = serial.or_else(|| soa_serial(&line));
                    lines.add(&line);
                }
            }
            Ok(())
        });
        scanned.at(path)?;
        // Someone has edited the SOA record into another form, so it takes the full parser.
        let serial = serial.map_or_else(|| self.read(path).map(|zone| zone.serial()), Ok)?;
        Ok(OldFile { serial, lines, has_end_mark })
    }
}

struct OldFile {
    serial: u32,
    lines: LineSum,
    has_end_mark: bool,
}

/// The sum of the hashes of some lines, by which two zones are compared in any order.
#[derive(Default, PartialEq)]
struct LineSum(u64);

impl LineSum {
    fn add(&mut self, line: &[u8]) {
        let mut hasher = DefaultHasher::new();
        hasher.write(line.trim_ascii_end());
        self.0 = self.0.wrapping_add(hasher.finish());
    }
}

/// The serial, if `line` is an SOA record as zonegen writes them.
fn soa_serial(line: &[u8]) -> Option<u32> {
    let words: Vec<_> = str::from_utf8(line).ok()?.split_whitespace().collect();
    match words[..] {
        ["@", _, "IN", "SOA", _, _, serial, _, _, _, _] => serial.parse().ok(),
        _ => None,
    }
}

fn first_line(apex: Node) -> String {
    files::first_line(";", &format!("the zone of {apex}"))
}
