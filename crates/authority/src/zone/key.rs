//! Names as byte strings that sort in canonical order (RFC 4034 section 6.1).

use dns_wire::Name;
use smallvec::SmallVec;

/// The labels below an apex, rightmost first, each closed by a zero. So the key of a name starts
/// with the key of each name above it.
pub(super) type Key = SmallVec<[u8; 96]>;

/// Bytes 0 and 1 of a label are escaped as 1 1 and 1 2, so that a zero only ever ends a label.
pub(super) fn of(name: &Name, apex_depth: usize) -> Key {
    let mut key = Key::new();
    for label in name.labels_from_root().skip(apex_depth) {
        for &byte in label {
            if byte < 2 {
                key.push(1);
            }
            key.push(byte + u8::from(byte < 2));
        }
        key.push(0);
    }
    key
}

/// The first bytes of `key`, as a number. Keys with different leads sort as their leads do.
pub(super) fn lead(key: &[u8]) -> u128 {
    let mut bytes = [0; 16];
    let length = key.len().min(bytes.len());
    bytes[..length].copy_from_slice(&key[..length]);
    u128::from_be_bytes(bytes)
}

/// The key of the deepest name at or above both.
pub(super) fn common<'a>(key: &'a [u8], other: &[u8]) -> &'a [u8] {
    let same = key.iter().zip(other).take_while(|(a, b)| a == b).count();
    &key[..key[..same].iter().rposition(|&byte| byte == 0).map_or(0, |zero| zero + 1)]
}

/// How many labels there are below the apex.
pub(super) fn depth(key: &[u8]) -> usize {
    key.iter().filter(|&&byte| byte == 0).count()
}
