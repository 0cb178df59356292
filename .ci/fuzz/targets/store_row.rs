//! A row of a Map-Server's store: the length of its key, the key and the value.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&length, row)) = bytes.split_first() else { return };
    let (key, value) = row.split_at(row.len().min(length.into()));
    map_server::is_readable_row(key, value);
});
