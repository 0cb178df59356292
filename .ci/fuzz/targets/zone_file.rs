//! Zone files in any encoding. A zone that is taken must survive being written.
#![no_main]

use lisp_tree_fuzz::file;
use lts_server::Zone;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let origin = "example".parse().unwrap();
    if let Ok(zone) = Zone::read(file(bytes), &origin) {
        let again = Zone::read(file(zone.to_text().as_bytes()), &origin).unwrap();
        assert!(again.records().eq(zone.records()));
    }
});
