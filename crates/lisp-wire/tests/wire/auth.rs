//! MACs, on messages that are put together here without the encoder.

use aws_lc_rs::hmac::{self, HMAC_SHA1_FOR_LEGACY_USE_ONLY as SHA1, HMAC_SHA256 as SHA256};
use lisp_wire::{AuthError, Key, Message};

use crate::{encode, hex, signed};

/// 192.0.2.0/24 at 198.51.100.1, for ten minutes.
const RECORD: &str = "0000000a 01180000 0000 0001c0000200 0164ff000005 0001c6336401";
const TRAILER: [u8; 24] = [7; 24];

/// A message with key ID 0 and one record.
fn message(first: u8, algorithm: u8, mac: &[u8]) -> Vec<u8> {
    let header = [first, 0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 8, 0, algorithm, 0, mac.len() as u8];
    [&header, mac, &hex(RECORD)].concat()
}

/// Fills in the MAC, over all of `bytes`.
fn sign(mut bytes: Vec<u8>, hash: hmac::Algorithm) -> Vec<u8> {
    let tag = hmac::sign(&hmac::Key::new(hash, b"secret"), &bytes);
    let length = usize::from(bytes[15]).min(tag.as_ref().len());
    bytes[16..][..length].copy_from_slice(&tag.as_ref()[..length]);
    bytes
}

fn verify(bytes: &[u8], secret: &str) -> Result<(), AuthError> {
    signed(bytes).unwrap().verify(&Key::new(secret)).map(drop)
}

/// The message verifies under one key alone, and an answer would be signed in the same way.
fn assert_accepted(bytes: &[u8]) {
    assert_eq!(verify(bytes, "secreu"), Err(AuthError::WrongKey));
    assert_eq!(encode(&Message::decode(bytes).unwrap(), &Key::new("secret")), bytes);
}

#[test]
fn a_mac_is_whole_or_truncated_as_the_rfc_says() {
    for (algorithm, hash, allowed) in [(1, SHA1, [12, 20]), (2, SHA256, [16, 32])] {
        for length in 0..=64 {
            let bytes = sign(message(0x30, algorithm, &vec![0; length]), hash);
            if allowed.contains(&length) {
                assert_accepted(&bytes);
            } else {
                assert_eq!(verify(&bytes, "secret"), Err(AuthError::Length(length)));
            }
        }
    }
}

#[test]
fn algorithm_zero_and_unknown_ones_are_refused() {
    for algorithm in [0, 4, 255] {
        for length in [0, 20, 32] {
            let bytes = sign(message(0x30, algorithm, &vec![0; length]), SHA256);
            assert_eq!(verify(&bytes, "secret"), Err(AuthError::Algorithm(algorithm)));
        }
    }
}

#[test]
fn a_mac_may_cover_the_xtr_id_or_end_before_it() {
    for first in [0x32, 0x48, 0x58] {
        let body = message(first, 1, &[0; 20]);
        assert_accepted(&[&sign(body.clone(), SHA1)[..], &TRAILER].concat());
        let mut covered = sign([&body[..], &TRAILER].concat(), SHA1);
        assert_accepted(&covered);
        *covered.last_mut().unwrap() ^= 1;
        assert_eq!(verify(&covered, "secret"), Err(AuthError::WrongKey));
    }
}

#[test]
fn no_bit_changes_unnoticed() {
    let bytes = sign(message(0x30, 2, &[0; 16]), SHA256);
    let key = Key::new("secret");
    for bit in 0..bytes.len() * 8 {
        let mut changed = bytes.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert!(signed(&changed).is_none_or(|signed| signed.verify(&key).is_err()), "bit {bit}");
    }
}

/// The MACs come from Python: with `h = lambda k, m: hmac.digest(k, m, "sha256")`, each is
/// `h(h(h(salt, nonce + b"secret"), b"\x01"), message)`.
#[test]
fn derived_keys_match_another_implementation() {
    for (first, mac) in [
        (0x30, "6c2bdabdcd1b4d687316104389a2eb6b9ebfc0ce708b18c98350041985bcd44b"),
        (0x40, "142050b8b9d5dba2b465337d99e7788d9192c51bdca997c26fe5d0f22a3d8fca"),
        (0x50, "b1446fccd111117d4bcfd1045ea4d0f2d2c128949ee97d0ea94b675d6a54bdf7"),
    ] {
        assert_accepted(&message(first, 3, &hex(mac)));
    }
}
