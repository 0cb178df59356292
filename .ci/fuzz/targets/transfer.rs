//! The records of an AXFR or IXFR, and the file that the copy is kept in.
#![no_main]

use dns_wire::{Message, Name, Record, Rtype, Section};
use lts_server::{Zone, ZoneBuilder};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(message) = Message::parse(bytes) else { return };
    let mut base = ZoneBuilder::new(Name::root());
    base.push(&Record::new(Name::root(), Rtype::SOA, 0, &[0; 22])).unwrap();
    base.push(&Record::new("a".parse().unwrap(), Rtype::A, 0, &[0; 4])).unwrap();
    let base = base.finish().unwrap();
    if let Some(zone) = lisp_tree_authority::read_transfer(&base, message.section(Section::Answer))
    {
        let file = lisp_tree_fuzz::file(zone.to_text().as_bytes());
        if let Ok(kept) = Zone::read(file.path(), zone.apex()) {
            assert_eq!(kept.serial(), zone.serial());
        }
    }
});
