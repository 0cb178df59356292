//! One query: who has sent it, what it may ask, and how its response ends.

use std::borrow::Cow;

use dns_wire::{Flags, Malformed, Message, Name, Question, Rcode, Rtype, UDP_PAYLOAD, Writer};
use lisp_tree_daemon::Verdict;
use lisp_tree_node::{Now, Route, Via};

use super::outcome::Outcome;
use crate::cookies::{CookieStatus, ResponseCookie};
use crate::policy::Policy;
use crate::tsig::ServerSession;

/// A query, with its cookie and TSIG record checked.
pub(super) struct Request<'q, 'm> {
    route: Route,
    query: &'q Message<'m>,
    cookie: Result<Option<ResponseCookie>, Malformed>,
    tsig: Option<ServerSession>,
}

/// What to do with a query.
pub(super) enum Action<'q> {
    LookUp(Cow<'q, Question>),
    /// Respond with a code alone.
    Respond(Rcode, Outcome),
}

impl<'q, 'm> Request<'q, 'm> {
    #[inline]
    pub(super) fn new(policy: &Policy, now: Now, route: Route, query: &'q Message<'m>) -> Self {
        let respond = |cookie| policy.cookie_secret().respond(cookie, route.peer.ip(), now.unix());
        let cookie = query.cookie().map(|cookie| cookie.map(respond));
        Self { route, query, cookie, tsig: policy.keys().verify(query, now.unix()) }
    }

    #[inline]
    pub(super) fn cookie(&self) -> Option<&ResponseCookie> {
        self.cookie.as_ref().ok()?.as_ref()
    }

    #[inline]
    pub(super) fn has_tsig(&self) -> bool {
        self.tsig.is_some()
    }

    /// The name of the TSIG key that has signed the query.
    #[inline]
    fn key_name(&self) -> Option<&Name> {
        self.tsig.as_ref()?.key_name().ok()
    }

    /// Applies the rate limit, unless the sender has shown who it is.
    #[inline]
    pub(super) fn rate_limit(&self, policy: &Policy, now: Now) -> Verdict {
        let is_proven = self.route.via != Via::Udp
            || self.cookie().is_some_and(|cookie| cookie.status == CookieStatus::Valid)
            || self.key_name().is_some();
        if is_proven {
            Verdict::Send
        } else {
            policy.limiter.check(now.steady, self.route.peer.ip())
        }
    }

    pub(super) fn action(&self, policy: &Policy) -> Action<'q> {
        const FORMAT_ERROR: Action<'_> = Action::Respond(Rcode::FORMERR, Outcome::Malformed);
        let refuse = |rcode| Action::Respond(rcode, Outcome::Refused);
        let peer = self.route.peer.ip();
        let opcode = self.query.flags & Flags::OPCODE;
        if opcode != Flags::default() && opcode != Flags::NOTIFY {
            return refuse(Rcode::NOTIMP);
        }
        let Some(question) = &self.query.question else {
            // RFC 7873 section 5.4: a query without a question asks for a cookie.
            return match self.cookie().filter(|_| opcode != Flags::NOTIFY) {
                Some(cookie) if cookie.status == CookieStatus::Invalid => refuse(Rcode::BADCOOKIE),
                Some(_) => Action::Respond(Rcode::NOERROR, Outcome::Answer),
                None => FORMAT_ERROR,
            };
        };
        if self.query.edns.is_some_and(|edns| edns.version != 0) {
            return refuse(Rcode::BADVERS);
        }
        if self.cookie.is_err() {
            return FORMAT_ERROR;
        }
        if let Some(Err(error)) = self.tsig.as_ref().map(ServerSession::key_name) {
            tracing::warn!(%peer, %error, "DNS request refused");
            return refuse(error.rcode());
        }
        if !self.query.asks_about_internet() {
            return refuse(Rcode::REFUSED);
        }
        if opcode == Flags::NOTIFY {
            return self.notify(policy, &question.name);
        }
        match question.rtype {
            // RFC 1995 section 2: the SOA record alone sends the client to TCP.
            Rtype::IXFR if policy.allow_transfer(peer, self.key_name()).is_ok() => {
                let name = question.name.clone();
                Action::LookUp(Cow::Owned(Question { name, rtype: Rtype::SOA }))
            }
            Rtype::IXFR => refuse(Rcode::REFUSED),
            Rtype::OPT | Rtype::TSIG => FORMAT_ERROR,
            // TKEY, AXFR, MAILB and MAILA. A connection takes its transfers out before this.
            Rtype(249 | 252..=254) => refuse(Rcode::NOTIMP),
            _ => Action::LookUp(Cow::Borrowed(question)),
        }
    }

    fn notify(&self, policy: &Policy, zone: &Name) -> Action<'q> {
        let peer = self.route.peer.ip();
        let receiver = policy.notify_receiver.as_ref();
        if receiver.is_some_and(|receiver| receiver.notify(zone, peer, self.key_name())) {
            return Action::Respond(Rcode::NOERROR, Outcome::Notified);
        }
        tracing::warn!(%peer, %zone, "NOTIFY refused: not from a primary of the zone, with its key");
        Action::Respond(Rcode::REFUSED, Outcome::Refused)
    }

    /// Ends the response, with its cookie and with room for [`sign`](Self::sign).
    #[inline]
    pub(super) fn finish(&self, writer: Writer<'_>) {
        let room = self.tsig.as_ref().map_or(0, ServerSession::room);
        let limit = size_limit(self.route, self.query).saturating_sub(room);
        writer.finish_with_cookie(limit, self.cookie().map(ResponseCookie::option));
    }

    /// Adds a TSIG record to the finished `response`, if the query had one.
    #[inline]
    pub(super) fn sign(&mut self, response: &mut Vec<u8>, now: Now) {
        if let Some(tsig) = &mut self.tsig {
            tsig.sign(response, now.unix());
        }
    }
}

/// The most bytes that the response to `query` may have.
#[inline]
pub(super) fn size_limit(route: Route, query: &Message<'_>) -> usize {
    let offered = query.edns.map_or(0, |edns| edns.payload).clamp(512, UDP_PAYLOAD);
    if route.via == Via::Udp { offered } else { u16::MAX }.into()
}
