//! DNS cookies as a client (RFC 7873). A server exempts a source from its rate limit once a
//! cookie has shown that the address is not forged.

use std::net::IpAddr;

use dns_wire::Cookie;
use lisp_tree_node::ClockCache;
use rand::RngExt;
use rand::rngs::StdRng;
use smallvec::SmallVec;

use crate::drops::ResponseDrop;

const REMEMBERED_SERVERS: usize = 65_536;
/// How a COOKIE option with a server cookie of RFC 9018's form starts: its code and length.
const OPTION_HEADER: [u8; 4] = [0, 10, 0, 24];
const OPTION_LENGTH: usize = 28;

struct Pair {
    /// Random for each server, so that servers cannot tell that they have the same client.
    client: [u8; 8],
    server: SmallVec<[u8; 16]>,
}

pub(crate) struct Cookies(ClockCache<IpAddr, Pair>);

impl Default for Cookies {
    fn default() -> Self {
        Self(ClockCache::new(REMEMBERED_SERVERS))
    }
}

impl Cookies {
    /// The cookie for a query to `server`.
    pub(crate) fn for_query(&mut self, server: IpAddr, random: &mut StdRng) -> Option<Cookie<'_>> {
        let first =
            |_: Option<&Pair>| Some(Pair { client: random.random(), server: SmallVec::new() });
        let pair = self.0.get_or_renew(server, |_| true, first)?;
        Some(Cookie { client: &pair.client, server: &pair.server })
    }

    /// Keeps the server cookie of a response, unless its client cookie shows it to be forged.
    pub(crate) fn on_response(
        &mut self,
        server: IpAddr,
        cookie: Cookie<'_>,
    ) -> Result<(), ResponseDrop> {
        let Some(pair) = self.0.get(&server) else { return Ok(()) };
        if pair.client != *cookie.client {
            return Err(ResponseDrop::WrongCookie);
        }
        if pair.server[..] != *cookie.server {
            pair.server = SmallVec::from_slice(cookie.server);
        }
        Ok(())
    }
}

/// Splits off the cookie with which `response` ends, if it has the usual form. This needs no
/// parsing, and so suits a response that is recognised by its bytes.
pub(crate) fn split_cookie(response: &[u8]) -> (&[u8], Option<Cookie<'_>>) {
    if let Some((rest, option)) = response.split_last_chunk::<OPTION_LENGTH>()
        && let Some((client, server)) =
            option.strip_prefix(&OPTION_HEADER).and_then(<[u8]>::split_first_chunk)
    {
        return (rest, Some(Cookie { client, server }));
    }
    (response, None)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::context::testing::host;

    #[test]
    fn a_server_cookie_is_kept_only_with_that_servers_client_cookie() {
        let mut random = StdRng::seed_from_u64(1);
        let mut cookies = Cookies::default();
        let first = *cookies.for_query(host(1), &mut random).unwrap().client;
        let second = *cookies.for_query(host(2), &mut random).unwrap().client;
        let server = &[7; 16];
        let forged = cookies.on_response(host(1), Cookie { client: &second, server });
        assert_eq!(forged, Err(ResponseDrop::WrongCookie));
        assert!(cookies.for_query(host(1), &mut random).unwrap().server.is_empty());

        let response = [&b"head"[..], &OPTION_HEADER, &first, server].concat();
        let (b"head", Some(cookie)) = split_cookie(&response) else { panic!("no cookie") };
        cookies.on_response(host(1), cookie).unwrap();
        assert_eq!(cookies.for_query(host(1), &mut random), Some(cookie));
    }
}
