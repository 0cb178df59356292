//! The algorithms that RFC 9303 makes mandatory, over AWS-LC.

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::key_wrap::{AES_128, AesKek, KeyWrap};
use aws_lc_rs::{hkdf, hmac};

/// AUTH-HMAC-SHA-256-128 in the registry of HMAC IDs.
pub(super) const HMAC_ID: u16 = 2;
/// HKDF-SHA256 in the registry of KDF IDs.
pub(super) const KDF_ID: u16 = 2;
pub(super) const HMAC_BYTES: usize = 16;
/// What AES Key Wrap adds to a key: its integrity check value.
pub(super) const WRAP_OVERHEAD: usize = 8;

/// HMAC-SHA-256, truncated to 128 bits.
pub(super) fn hmac(key: &[u8], text: &[u8]) -> [u8; HMAC_BYTES] {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text);
    *tag.as_ref().first_chunk().expect("SHA-256 gives 32 bytes")
}

/// Ends `out` with the HMAC of its bytes from `start` on, in which the HMAC counts as zeros.
pub(super) fn append_hmac(key: &[u8], start: usize, out: &mut Vec<u8>) {
    let mac_start = out.len();
    out.extend([0; HMAC_BYTES]);
    let mac = hmac(key, &out[start..]);
    out[mac_start..].copy_from_slice(&mac);
}

/// Whether `bytes` end as [`append_hmac`] would end them. The comparison takes constant time.
pub(super) fn ends_with_hmac(key: &[u8], bytes: &[u8]) -> bool {
    let Some((text, mac)) = bytes.split_last_chunk::<HMAC_BYTES>() else { return false };
    let right = hmac(key, &[text, &[0; HMAC_BYTES]].concat());
    verify_slices_are_equal(&right, mac).is_ok()
}

/// HKDF-SHA256 of `parts` joined. The RFC names no salt and no info, so both are empty.
pub(super) fn kdf<const N: usize>(parts: &[&[u8]]) -> [u8; N] {
    struct Length(usize);
    impl hkdf::KeyType for Length {
        fn len(&self) -> usize {
            self.0
        }
    }
    let extracted = hkdf::Salt::new(hkdf::HKDF_SHA256, &[]).extract(&parts.concat());
    let mut key = [0; N];
    let filled = extracted.expand(&[], Length(N)).and_then(|output| output.fill(&mut key));
    filled.expect("a key is within HKDF's limit");
    key
}

/// AES Key Wrap (RFC 3394) of `key`, which has 16 or 32 bytes.
pub(super) fn wrap(wrapping_key: &[u8; 16], key: &[u8]) -> Vec<u8> {
    let mut wrapped = vec![0; key.len() + WRAP_OVERHEAD];
    let cipher = AesKek::new(&AES_128, wrapping_key).expect("the key has 128 bits");
    cipher.wrap(key, &mut wrapped).expect("the key is a whole number of blocks");
    wrapped
}

/// The key of `N` bytes in `wrapped`, if its integrity check holds.
pub(super) fn unwrap<const N: usize>(wrapping_key: &[u8; 16], wrapped: &[u8]) -> Option<[u8; N]> {
    if wrapped.len() != N + WRAP_OVERHEAD {
        return None;
    }
    let mut key = [0; N];
    AesKek::new(&AES_128, wrapping_key).ok()?.unwrap(wrapped, &mut key).ok()?;
    Some(key)
}

#[cfg(test)]
mod tests {
    use data_encoding::HEXLOWER;

    use super::*;

    fn hex(text: &str) -> Vec<u8> {
        HEXLOWER.decode(text.as_bytes()).unwrap()
    }

    /// RFC 4231 section 4.6, which is the case that truncates to 128 bits.
    #[test]
    fn the_hmac_gives_the_published_value() {
        let mac = hmac(&[0x0c; 20], b"Test With Truncation");
        assert_eq!(mac[..], hex("a3b6167473100ee06e0c796c2955552b"));
    }

    /// RFC 5869 appendix A.3, which has no salt and no info.
    #[test]
    fn the_kdf_gives_the_published_value() {
        let key: [u8; 42] = kdf(&[&[0x0b; 10], &[0x0b; 12]]);
        let published =
            "8da4e775a563c18f715f802a063c5a31b8a11f5c5ee1879ec3454e5f3c738d2d9d201395faa4b61a96c8";
        assert_eq!(key[..], hex(published));
    }

    /// RFC 3394 section 4.1.
    #[test]
    fn the_key_wrap_gives_the_published_value() {
        let wrapping_key = hex("000102030405060708090a0b0c0d0e0f").try_into().unwrap();
        let key = hex("00112233445566778899aabbccddeeff");
        let mut wrapped = wrap(&wrapping_key, &key);
        assert_eq!(wrapped, hex("1fa68b0a8112b447aef34bd8fb5a7b829d3e862371d2cfe5"));
        assert_eq!(unwrap::<16>(&wrapping_key, &wrapped).unwrap()[..], key);
        wrapped[0] ^= 1;
        assert_eq!(unwrap::<16>(&wrapping_key, &wrapped), None);
    }
}
