//! One Map-Request and the check of what comes back, with or without LISP-SEC. It does no I/O.

use std::net::SocketAddr;

use lisp_wire::sec::{self, OneTimeKey, SecError};
use lisp_wire::{Key, MapRequest, Message, Query, Records};

use crate::reply::Authentication;
use crate::subject::Subject;

/// The secret that an ITR shares with its resolver for LISP-SEC.
#[derive(Debug)]
pub(crate) struct SharedKey {
    pub(crate) id: u8,
    pub(crate) key: Key,
}

/// A request that has been encoded, and what is needed to tell its reply.
#[derive(Debug)]
pub(crate) struct Exchange {
    nonce: u64,
    otk: Option<OneTimeKey>,
    datagram: Vec<u8>,
}

/// What a datagram is to an exchange.
pub(crate) enum Received<'a> {
    /// Not a reply to its request.
    Unrelated,
    /// A reply that fails LISP-SEC. Anyone on the path could have sent it, so the wait goes on.
    Refused(SecError),
    Reply(Records<'a>, Authentication),
}

impl Exchange {
    /// Encodes `request` from `itr`, with a fresh one-time key if there is a `shared` key.
    pub(crate) fn new(
        request: &MapRequest<'_>,
        itr: SocketAddr,
        shared: Option<&SharedKey>,
    ) -> Self {
        let mut datagram = Vec::new();
        let otk = match shared {
            Some(SharedKey { id, key }) => {
                let otk = OneTimeKey::new(rand::random());
                sec::itr::encode_request(
                    request,
                    itr,
                    Query::MAX_HOPS,
                    &otk,
                    *id,
                    key,
                    &mut datagram,
                );
                Some(otk)
            }
            None => {
                request.encapsulate(itr, Query::MAX_HOPS, &mut datagram);
                None
            }
        };
        Self { nonce: request.nonce, otk, datagram }
    }

    pub(crate) fn datagram(&self) -> &[u8] {
        &self.datagram
    }

    /// The key of the subscription that this request makes, if it uses LISP-SEC.
    pub(crate) fn pub_sub_key(&self) -> Option<Key> {
        self.otk.map(|otk| otk.pub_sub_key(self.nonce).to_key())
    }

    /// Checks `datagram` as the reply for `subject`. Its sender tells nothing: a reply may come
    /// from the resolver, a Map-Server or an ETR.
    pub(crate) fn receive<'a>(&self, subject: Subject, datagram: &'a [u8]) -> Received<'a> {
        let reply = match Message::decode(datagram) {
            Ok(Message::Reply(reply)) if reply.nonce == self.nonce => reply,
            _ => return Received::Unrelated,
        };
        let Some(otk) = &self.otk else {
            return Received::Reply(reply.records, Authentication::Nonce);
        };
        let verified = match sec::itr::verify_reply(datagram, otk) {
            Ok(verified) => verified,
            Err(error) => return Received::Refused(error),
        };
        if verified.discarded > 0 {
            tracing::warn!(
                records = verified.discarded,
                "discarded records that nobody vouched for"
            );
        }
        // LISP-SEC does not protect the request's EID, so this may be a true reply for another.
        if !verified.reply.records.iter().any(|record| subject.is_within(record.eid)) {
            return Received::Refused(SecError::OtherEid);
        }
        let authentication = if verified.etr_cant_sign {
            Authentication::EtrCantSign
        } else {
            Authentication::LispSec
        };
        Received::Reply(verified.reply.records, authentication)
    }
}

#[cfg(test)]
mod tests {
    use lisp_wire::{MapReply, Prefix, Record};

    use super::*;

    /// What a protected look-up of 10.2.0.1 makes of a reply for `prefix`, which `encode` writes
    /// with the one-time key that a resolver would find in the request.
    fn outcome(
        prefix: &str,
        encode: impl FnOnce(&MapReply<'_>, &OneTimeKey, &mut Vec<u8>),
    ) -> Result<Authentication, SecError> {
        let itr: SocketAddr = "192.0.2.1:5000".parse().unwrap();
        let subject: Subject = "10.2.0.1".parse().unwrap();
        let shared = SharedKey { id: 0, key: Key::new("secret") };
        let exchange =
            Exchange::new(&MapRequest::new(7, itr.ip(), subject.eid()), itr, Some(&shared));
        let query = Query::decode(exchange.datagram(), itr).unwrap();
        let otk = sec::resolver::open(&query, &shared.key).unwrap();
        let record = Record::negative(prefix.parse::<Prefix>().unwrap(), 1);
        let mut datagram = Vec::new();
        encode(&MapReply::new(7, [record]), &otk, &mut datagram);
        match exchange.receive(subject, &datagram) {
            Received::Unrelated => panic!("the nonce is the request's"),
            Received::Refused(error) => Err(error),
            Received::Reply(_, authentication) => Ok(authentication),
        }
    }

    #[test]
    fn a_protected_reply_tells_how_far_it_is_authenticated() {
        for (e_bit, expected) in
            [(false, Authentication::LispSec), (true, Authentication::EtrCantSign)]
        {
            let found =
                outcome("10.2.0.0/16", |reply, otk, out| sec::encode_reply(reply, otk, e_bit, out));
            assert_eq!(found, Ok(expected));
        }
    }

    #[test]
    fn a_plain_reply_or_one_for_another_eid_is_refused() {
        let plain = outcome("10.2.0.0/16", |reply, _, out| reply.encode(out));
        assert_eq!(plain, Err(SecError::Unprotected));
        let other =
            outcome("10.3.0.0/16", |reply, otk, out| sec::encode_reply(reply, otk, false, out));
        assert_eq!(other, Err(SecError::OtherEid));
    }
}
