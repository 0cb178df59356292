//! Server cookies (RFC 7873, RFC 9018). A client that returns one has shown that its address is its
//! own, and needs no rate limit.

use std::hash::Hasher;
use std::net::IpAddr;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use dns_wire::Cookie;
use siphasher::sip::SipHasher24;

/// The version, and three reserved bytes.
const VERSION: [u8; 4] = [1, 0, 0, 0];
/// In seconds, from RFC 9018 section 4.3.
const MAX_AGE: i32 = 3600;
const MAX_AHEAD: i32 = 300;
const RENEW_AFTER: i32 = 1800;

/// What a server makes its cookies with. Each process has its own.
#[derive(Clone, Copy)]
pub(crate) struct CookieSecret([u8; 16]);

/// What the COOKIE option of a query has shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CookieStatus {
    ClientOnly,
    Invalid,
    Valid,
}

/// The COOKIE option of a response.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ResponseCookie {
    client: [u8; 8],
    server: [u8; 16],
    pub(crate) status: CookieStatus,
}

impl ResponseCookie {
    pub(crate) fn option(&self) -> Cookie<'_> {
        Cookie { client: &self.client, server: &self.server }
    }
}

impl CookieSecret {
    pub(crate) fn random() -> Self {
        Self(rand::random())
    }

    /// Checks the `cookie` that `peer` has sent, and gives the one to send back.
    pub(crate) fn respond(&self, cookie: Cookie<'_>, peer: IpAddr, now: u32) -> ResponseCookie {
        let client = *cookie.client;
        let fresh = || self.make(client, VERSION, now, peer);
        let (status, server) = match self.verified(cookie, peer, now) {
            Some((server, age)) if age <= RENEW_AFTER => (CookieStatus::Valid, server),
            Some(_) => (CookieStatus::Valid, fresh()),
            None if cookie.server.is_empty() => (CookieStatus::ClientOnly, fresh()),
            None => (CookieStatus::Invalid, fresh()),
        };
        ResponseCookie { client, server, status }
    }

    /// The server cookie and its age, if it is ours and current.
    fn verified(&self, cookie: Cookie<'_>, peer: IpAddr, now: u32) -> Option<([u8; 16], i32)> {
        let (&[version, time, _, _], []) = cookie.server.as_chunks() else { return None };
        let time = u32::from_be_bytes(time);
        let age = now.wrapping_sub(time).cast_signed();
        let expected = self.make(*cookie.client, version, time, peer);
        let is_ours = verify_slices_are_equal(&expected, cookie.server).is_ok();
        (is_ours && (-MAX_AHEAD..=MAX_AGE).contains(&age)).then_some((expected, age))
    }

    /// RFC 9018 section 4.
    fn make(&self, client: [u8; 8], version: [u8; 4], time: u32, peer: IpAddr) -> [u8; 16] {
        let mut cookie = [0; 16];
        cookie[..4].copy_from_slice(&version);
        cookie[4..8].copy_from_slice(&time.to_be_bytes());
        let mut hasher = SipHasher24::new_with_key(&self.0);
        hasher.write(&client);
        hasher.write(&cookie[..8]);
        match peer {
            IpAddr::V4(address) => hasher.write(&address.octets()),
            IpAddr::V6(address) => hasher.write(&address.octets()),
        }
        cookie[8..].copy_from_slice(&hasher.finish().to_le_bytes());
        cookie
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECRET: CookieSecret =
        CookieSecret(0xe5e973e5a6b2a43f48e7dc849e37bfcf_u128.to_be_bytes());
    const CLIENT: [u8; 8] = 0x2464c4abcf10c957_u64.to_be_bytes();
    const ISSUED: u32 = 1_559_731_985;

    fn respond(server: &[u8], peer: &str, now: u32) -> (CookieStatus, u128) {
        let cookie = SECRET.respond(Cookie { client: &CLIENT, server }, peer.parse().unwrap(), now);
        (cookie.status, u128::from_be_bytes(cookie.server))
    }

    /// RFC 9018 appendices A.1 and A.2.
    #[test]
    fn cookies_are_those_of_the_rfc_and_hold_for_one_address_and_hour() {
        let peer = "198.51.100.100";
        let first = 0x010000005cf79f111f8130c3eee29480_u128;
        assert_eq!(respond(&[], peer, ISSUED), (CookieStatus::ClientOnly, first));
        let bytes = first.to_be_bytes();
        assert_eq!(respond(&bytes, peer, ISSUED + 60), (CookieStatus::Valid, first));
        let renewed = 0x010000005cf7a871d4a564a1442aca77;
        assert_eq!(respond(&bytes, peer, ISSUED + 2400), (CookieStatus::Valid, renewed));
        assert_eq!(respond(&bytes, peer, ISSUED + 3601).0, CookieStatus::Invalid);
        assert_eq!(respond(&bytes, peer, ISSUED - 301).0, CookieStatus::Invalid);
        assert_eq!(respond(&bytes, "198.51.100.101", ISSUED).0, CookieStatus::Invalid);
    }
}
