//! The words of a TXT record. A scope always lies around the address.
#![no_main]

use eid_tree::{Answer, Delegated, Node};
use lisp_wire::Prefix;

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let data = dns_wire::txt_data(text);
    for address in ["192.0.2.1", "[7]2001:db8::1"].map(|text| text.parse::<Prefix>().unwrap()) {
        let delegated = Delegated::parse(address.truncate(20), [&data[..]]);
        let scope = Answer::parse(address, [&data[..]]).map_or(address.truncate(0), |a| a.scope);
        let believed = delegated.limit(Node::Prefix(address.truncate(24)), scope);
        assert!(scope.contains(believed) && believed.contains(address));
    }
});
