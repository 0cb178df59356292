//! LISP control messages. What is read must survive being written.
#![no_main]

use lisp_wire::{Authentication, Key, Message, Query, Record};

fn show(records: &[Record<'_>]) {
    for record in records {
        let _ = (record.eid.to_string(), record.locators.ips().count());
        record.locators.iter().for_each(|locator| drop(locator.address.to_string()));
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(query) = Query::decode(bytes, ([192, 0, 2, 1], 4342).into()) {
        let _ = (query.reply_addresses().count(), format!("{query:?}"));
    }
    let key = Key::new("key");
    let mut out = Vec::new();
    match Message::decode(bytes) {
        Ok(Message::Register(signed) | Message::Notify(signed) | Message::NotifyAck(signed)) => {
            let _ = signed.verify(&key);
            show(&signed.content.records);
            signed.content.encode(&key, Authentication::new(Default::default()), &mut out);
            Message::decode(&out).unwrap();
        }
        Ok(Message::Reply(reply)) => {
            show(&reply.records);
            reply.encode(&mut out);
            assert_eq!(Message::decode(&out), Ok(Message::Reply(reply)));
        }
        Ok(Message::Info(info)) => drop(info.verify(&key)),
        other => drop(format!("{other:?}")),
    }
});
