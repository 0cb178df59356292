//! DNS messages, and the data of each record. What is read must survive being written.
#![no_main]

use dns_wire::dnssec::{Nsec3, PublicKey};
use dns_wire::{Message, Referral, Section, Writer};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut out = Vec::new();
    let Ok(message) = Message::parse(bytes) else {
        Writer::format_error(&mut out, bytes);
        return;
    };
    Referral::of(&message);
    let records = message.section(Section::Answer);
    let mut writer = Writer::response(&mut out, &message);
    for record in records {
        let _ = (format!("{record:?}"), Nsec3::parse(&record.owner, &record.data));
        PublicKey::parse(&record.data).map(|key| key.verifies(bytes, bytes));
        writer.record(Section::Answer, record);
    }
    writer.finish(usize::MAX);
    assert_eq!(Message::parse(&out).unwrap().section(Section::Answer), records);
});
