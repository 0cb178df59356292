//! Keys, DS records, names and EIDs as text.
#![no_main]

use dns_wire::dnssec::{Ds, PublicKey, SigningKey};

fn reads_back<T: std::str::FromStr + ToString + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert!(value.to_string().parse::<T>().is_ok_and(|again| again == value));
    }
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let _ = (SigningKey::from_pem(text), text.parse::<lisp_wire::Group>());
    reads_back::<PublicKey>(text);
    reads_back::<Ds>(text);
    reads_back::<eid_tree::Origin>(text);
    reads_back::<lisp_wire::Prefix>(text);
});
