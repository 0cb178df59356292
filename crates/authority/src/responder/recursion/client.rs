//! Handing a child's response back to those who asked.

use dns_wire::Section::{Answer, Authority};
use dns_wire::{Flags, Message, Name, Rcode, Record, Referral, Rtype, Writer};
use lisp_tree_node::{Route, Transport};

use crate::cookies::ResponseCookie;
use crate::responder::request::size_limit;

/// Longer queries are refused rather than kept. Padding makes one 468 bytes at most.
const MAX_QUERY: usize = 1024;

/// A client that waits, with its query as it arrived.
pub(crate) struct Client {
    route: Route,
    query: Vec<u8>,
    cookie: Option<ResponseCookie>,
}

/// The zone cut that a hop has followed last, with its NS RRset.
pub(super) struct Cut {
    name: Name,
    ns: Vec<Record<'static>>,
}

impl Cut {
    pub(super) fn new(name: Name, referral: &Message<'_>) -> Self {
        let ns = referral.records(Authority, Rtype::NS).filter(|record| record.owner == name);
        let ns = ns.take(Referral::MAX_SERVERS).map(|record| record.clone().into_owned()).collect();
        Self { name, ns }
    }

    pub(super) fn name(&self) -> &Name {
        &self.name
    }

    /// Copies the records of `response` that lie within the cut. The NS RRset tells the resolver
    /// which zone has answered, so the child's is kept only if it lies between the cut and `name`.
    fn copy(&self, name: &Name, response: &Message<'_>, writer: &mut Writer<'_>) {
        writer.set_rcode(response.rcode);
        let within = |section| {
            response.section(section).iter().filter(|record| record.owner.is_within(&self.name))
        };
        for record in within(Answer) {
            writer.record(Answer, record);
        }
        let zone = within(Authority).find(|ns| ns.rtype == Rtype::NS && name.is_within(&ns.owner));
        for record in within(Authority) {
            if record.covered_type() != Rtype::NS || zone.is_some_and(|ns| ns.owner == record.owner)
            {
                writer.record(Authority, record);
            }
        }
        if zone.is_none() && within(Answer).next().is_some() {
            for record in &self.ns {
                writer.record(Authority, record);
            }
        }
    }
}

impl Client {
    pub(crate) fn new(route: Route, query: &Message<'_>, cookie: Option<ResponseCookie>) -> Self {
        Self { route, query: query.as_bytes().to_vec(), cookie }
    }

    pub(super) fn is_too_long(&self) -> bool {
        self.query.len() > MAX_QUERY
    }

    pub(super) fn repeats(&self, other: &Self) -> bool {
        self.route == other.route && self.query == other.query
    }

    /// Responds with what the child below a cut has said, or else with SERVFAIL.
    pub(super) fn respond(
        &self,
        child: Option<(&Cut, &Message<'_>)>,
        buffer: &mut Vec<u8>,
        out: &mut dyn Transport,
    ) {
        let query = Message::parse(&self.query).expect("it has been parsed before");
        let mut writer = Writer::response(buffer, &query);
        writer.set(Flags::RECURSION_AVAILABLE);
        match child.zip(query.question.as_ref()) {
            Some(((cut, response), question)) => cut.copy(&question.name, response, &mut writer),
            None => writer.set_rcode(Rcode::SERVFAIL),
        }
        let cookie = self.cookie.as_ref().map(ResponseCookie::option);
        writer.finish_with_cookie(size_limit(self.route, &query), cookie);
        out.send(self.route, buffer);
    }
}
