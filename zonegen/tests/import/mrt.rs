//! MRT dumps, put together from RFC 6396.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use zonegen::import::{Error, Table};

use crate::{config, partial, read, routes, saved, warnings};

fn record(kind: u8, subtype: u8, body: &[u8]) -> Vec<u8> {
    [&[0x50, 0, 0, 0, 0, kind, 0, subtype, 0, 0, 0, body.len() as u8], body].concat()
}

/// A TABLE_DUMP_V2 record for `network`.0.0.0/8, with one peer for each origin.
fn rib(network: u8, origins: &[u8]) -> Vec<u8> {
    let mut body = vec![0, 0, 0, 0, 8, network, 0, origins.len() as u8];
    for &origin in origins {
        body.extend([0, 0, 0, 0, 0, 0, 0, 13, 0x40, 2, 10, 2, 2, 0, 0, 0, 99, 0, 0, 0, origin]);
    }
    record(13, 2, &body)
}

/// A TABLE_DUMP record, with one peer's two-byte AS path.
fn old_row(network: u8, origin: u8) -> Vec<u8> {
    let head = [0, 0, 0, 0, network, 0, 0, 0, 8, 1, 0, 0, 0, 0, 192, 0, 2, 1, 0, 99];
    record(12, 1, &[&head[..], &[0, 9, 0x40, 2, 6, 2, 2, 0, 99, 0, origin]].concat())
}

fn dump() -> Vec<u8> {
    [rib(10, &[5, 7, 7]), old_row(11, 3), old_row(11, 4), old_row(11, 4), rib(12, &[9, 8])].concat()
}

#[test]
fn a_prefix_takes_the_origin_that_most_peers_see() {
    let table = read(dump()).unwrap();
    assert_eq!(routes(&table), ["10.0.0.0/8 7", "11.0.0.0/8 4", "12.0.0.0/8 8"]);
    assert_eq!(warnings(&table), [""; 0]);
}

#[test]
fn a_dump_that_ends_inside_a_record_is_cut_off() {
    let first = rib(10, &[7]);
    let second = rib(11, &[8]);
    for length in 1..second.len() {
        let bytes = [&first, &second[..length]].concat();
        assert!(matches!(read(&bytes), Err(Error::CutOff { .. })), "{length}");
        assert_eq!(routes(&Table::read(saved(bytes), partial()).unwrap()), ["10.0.0.0/8 7"]);
    }
}

#[test]
fn a_file_of_updates_is_not_a_table() {
    let error = read(record(16, 4, &[0; 40])).unwrap_err().to_string();
    assert!(error.contains("not part of a unicast table dump"), "{error}");
}

proptest! {
    #![proptest_config(config(1024))]

    #[test]
    fn a_damaged_dump_gives_an_ordered_table_or_an_error(
        changes in vec((any::<Index>(), prop_oneof![0..20u8, any::<u8>()]), 1..6),
    ) {
        let mut bytes = dump();
        for (place, byte) in changes {
            *place.get_mut(&mut bytes) = byte;
        }
        if let Ok(table) = Table::read(saved(bytes), partial()) {
            prop_assert!(table.routes().is_sorted_by(|a, b| a.prefix < b.prefix));
        }
    }
}
