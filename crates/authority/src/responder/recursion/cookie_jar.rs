//! The cookies that exempt this server from its children's rate limits (RFC 7873 section 5.1).

use std::net::IpAddr;

use dns_wire::{Cookie, Message};
use foldhash::HashMap;
use smallvec::SmallVec;

use crate::responder::outcome::Dropped;

/// With more servers than this the jar is emptied. Each cookie then costs one truncated response.
const MAX_SERVERS: usize = 4096;

/// The cookies of the servers that have truncated a response. Others get none, and cost nothing.
#[derive(Default)]
pub(super) struct CookieJar(HashMap<IpAddr, Cookies>);

struct Cookies {
    client: [u8; 8],
    server: SmallVec<[u8; 16]>,
}

impl CookieJar {
    /// Sends cookies to `server` from now on.
    pub(super) fn begin(&mut self, server: IpAddr) {
        if self.0.len() >= MAX_SERVERS {
            self.0.clear();
        }
        self.0
            .entry(server)
            .or_insert_with(|| Cookies { client: rand::random(), server: SmallVec::new() });
    }

    pub(super) fn get(&self, server: IpAddr) -> Option<Cookie<'_>> {
        self.0
            .get(&server)
            .map(|cookies| Cookie { client: &cookies.client, server: &cookies.server })
    }

    /// Keeps the server cookie of `response`. One that is for another client cookie is forged.
    pub(super) fn learn(&mut self, server: IpAddr, response: &Message<'_>) -> Result<(), Dropped> {
        let Some(cookie) = response.cookie().or(Err(Dropped::WrongCookie))? else { return Ok(()) };
        let Some(cookies) = self.0.get_mut(&server) else { return Ok(()) };
        if *cookie.client != cookies.client {
            return Err(Dropped::WrongCookie);
        }
        cookies.server = cookie.server.into();
        Ok(())
    }
}
