//! The Map-Server's part of LISP-SEC (RFC 9303 section 6.7).

use lisp_wire::sec::map_server::{Etr, encode_forwarded};
use lisp_wire::sec::{self, OneTimeKey};
use lisp_wire::{Action, IpEid, Locators, MapReply, Message, Query, Record};

use super::forward::EtrChoice;
use super::outcome::Outcome;
use crate::drops::Dropped;
use crate::registration::{Flags, Registration};
use crate::registry::Entry;
use crate::sites::Site;

fn can_sign(registration: &Registration) -> bool {
    registration.flags().contains(Flags::LISP_SEC)
}

/// A protected request whose longest match is registered without proxy replies.
pub(super) struct ProtectedRequest<'a, 'bytes> {
    pub(super) query: &'a Query<'bytes>,
    pub(super) otk: &'a OneTimeKey,
    /// The registered prefix.
    pub(super) prefix: IpEid,
    pub(super) scope: IpEid,
}

impl ProtectedRequest<'_, '_> {
    /// Appends to `out` the request as it goes on to an ETR that registered with the S bit. If
    /// there is none it appends a negative reply, which has yet to be [`protect`]ed.
    pub(super) fn forward(
        &self,
        entry: &Entry,
        site: &Site,
        choice: EtrChoice<'_>,
        out: &mut Vec<u8>,
    ) -> Result<Outcome, Dropped> {
        let nonce = self.query.request.nonce;
        if !entry.askable().any(can_sign) {
            // The site is in LISP, so the ITR must not be told to forward natively.
            let mut record = Record::new(self.scope, 1, Locators::default());
            record.action = Action::SEND_MAP_REQUEST;
            MapReply::new(nonce, [record]).encode(out);
            return Ok(Outcome::EtrCantSign);
        }
        let (next_hop, registration) = choice.choose(entry, can_sign)?;
        let router = registration.router();
        let etr = Etr {
            eid: self.prefix.into(),
            key: site.key(router.key.into()),
            key_id: router.authentication.key_id(),
            others_cant_sign: !entry.askable().all(can_sign),
        };
        encode_forwarded(&self.query.onward().ok_or(Dropped::HopLimit)?, nonce, self.otk, etr, out);
        Ok(Outcome::ForwardedProtected(next_hop))
    }
}

/// Adds LISP-SEC's authentication data to the Map-Reply in `buffer`.
pub(crate) fn protect(
    buffer: &mut Vec<u8>,
    otk: &OneTimeKey,
    outcome: Outcome,
) -> Result<(), Dropped> {
    let plain = std::mem::take(buffer);
    let Ok(Message::Reply(reply)) = Message::decode(&plain) else { return Err(Dropped::NoRecord) };
    sec::encode_reply(&reply, otk, matches!(outcome, Outcome::EtrCantSign), buffer);
    Ok(())
}
