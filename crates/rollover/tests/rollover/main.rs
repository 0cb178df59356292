//! The three parties of a rollover, alone and together.

mod cds;
mod trust_anchors;
mod year;

use dns_wire::dnssec::{Algorithm, SigningKey, Validity};
use dns_wire::{Name, Record, Rtype};
use lisp_tree_rollover::Rrset;

const DAY: u32 = 86_400;
const START: u32 = 1_800_000_000;

fn zone() -> Name {
    "a.0.ip4.iid0.lisp.internal".parse().unwrap()
}

fn read(pem: &str) -> SigningKey {
    SigningKey::from_pem(pem).unwrap()
}

fn new_key() -> SigningKey {
    read(&SigningKey::generate_pem(Algorithm::Ed25519))
}

/// An RRset at [`zone`] that each of `signers` signed at `now`, for 30 days.
fn signed(rtype: Rtype, data: &[&[u8]], signers: &[&SigningKey], now: u32) -> Rrset {
    let validity = Validity { inception: now, expiration: now + 30 * DAY };
    let mut records: Vec<_> =
        data.iter().map(|data| Record::new(zone(), rtype, DAY, *data)).collect();
    for key in signers {
        let rrsig = key.sign(&zone(), &zone(), (rtype, DAY), data.iter().copied(), validity);
        records.push(Record::new(zone(), Rtype::RRSIG, DAY, rrsig));
    }
    Rrset::new(&zone(), rtype, &records)
}

fn dnskey(keys: &[&SigningKey], signers: &[&SigningKey], now: u32) -> Rrset {
    let data: Vec<_> = keys.iter().map(|key| key.public().as_bytes()).collect();
    signed(Rtype::DNSKEY, &data, signers, now)
}
