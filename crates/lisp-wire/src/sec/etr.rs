//! The ETR's part (RFC 9303 section 6.8): it signs its reply under the key that its Map-Server
//! sent with the request.

use super::error::SecError;
use super::keys::OneTimeKey;
use super::{reply, wrap};
use crate::auth::Key;
use crate::query::Query;
use crate::reply::MapReply;

/// What an ETR needs to answer one protected request.
#[derive(Clone, Copy, Debug)]
pub struct Signer<'a> {
    ms_otk: OneTimeKey,
    /// The Map-Server's, which the ETR copies and cannot check.
    eid_ad: &'a [u8],
}

impl<'a> Signer<'a> {
    /// Opens `query` with the key that the site shares with its Map-Server.
    pub fn open(query: &Query<'a>, site_key: &Key) -> Result<Self, SecError> {
        let eid_ad = query.ecm.auth_data.ok_or(SecError::Unprotected)?.eid_ad();
        Ok(Self { ms_otk: wrap::open_with_shared_key(query, site_key)?, eid_ad })
    }

    /// Appends `reply` with its authentication data.
    pub fn encode_reply(&self, reply: &MapReply<'_>, out: &mut Vec<u8>) {
        reply::write(reply, self.eid_ad, &self.ms_otk, out);
    }
}
