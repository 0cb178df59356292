//! Routing data in, plans out.

mod mrt;
mod operators;
mod plans;
mod real_data;
mod text;

use std::io::Write;

use proptest::test_runner::{Config, RngSeed};
use tempfile::NamedTempFile;
use zonegen::import::{Error, Origin, ReadOptions, Table};

fn config(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(6396), failure_persistence: None, ..Config::default() }
}

fn saved(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    file
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Table, Error> {
    Table::read(saved(bytes), ReadOptions::default())
}

fn partial() -> ReadOptions {
    let mut options = ReadOptions::default();
    options.partial = true;
    options
}

/// Each route as `prefix origin country`, without the parts that it lacks.
fn routes(table: &Table) -> Vec<String> {
    let lines = table.routes().iter().map(|route| {
        let origin = match &route.origin {
            Origin::As(number) => format!(" {number}"),
            Origin::Holder(id) | Origin::Site(id) => format!(" {id}"),
            _ => String::new(),
        };
        let country = route.country.map(|country| format!(" {country}")).unwrap_or_default();
        format!("{}{origin}{country}", route.prefix)
    });
    lines.collect()
}

/// The warnings, without the file's name.
fn warnings(table: &Table) -> Vec<&str> {
    table.warnings().iter().map(|warning| warning.split_once(": ").unwrap().1).collect()
}
