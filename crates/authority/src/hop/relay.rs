//! Handing a child's response back to those who asked.

use dns_wire::Section::{Answer, Authority};
use dns_wire::{Flags, Message, Name, Rcode, Record, Rtype, Writer};
use lisp_tree_daemon::{Route, Transport};

use crate::responder::size_limit;

/// A client that waits, with its query as it arrived.
pub(super) struct Waiter {
    pub(super) route: Route,
    pub(super) query: Vec<u8>,
}

/// The zone cut that was followed last.
pub(super) struct Cut {
    pub(super) name: Name,
    pub(super) servers: Vec<Record<'static>>,
}

impl Waiter {
    /// Responds with what the child below `cut` said, or with SERVFAIL.
    pub(super) fn relay(
        &self,
        child: Option<(&Cut, &Message<'_>)>,
        buffer: &mut Vec<u8>,
        out: &mut dyn Transport,
    ) {
        let Ok(query) = Message::parse(&self.query) else { return };
        let mut writer = Writer::response(buffer, &query);
        writer.set(Flags::RECURSION_AVAILABLE);
        match child.zip(query.question.as_ref()) {
            Some(((cut, response), question)) => copy(cut, &question.name, response, &mut writer),
            None => writer.set_rcode(Rcode::SERVFAIL),
        }
        writer.finish(size_limit(self.route, &query));
        out.send(self.route, buffer);
    }
}

/// Copies what the child may speak for. The NS set names the answering zone to the resolver, so
/// the child's is kept only if it lies between the cut and `name`.
fn copy(cut: &Cut, name: &Name, response: &Message<'_>, writer: &mut Writer<'_>) {
    writer.set_rcode(response.rcode);
    let own = |section| response.section(section).iter().filter(|r| r.owner.is_within(&cut.name));
    own(Answer).for_each(|record| writer.record(Answer, record));
    let zone = own(Authority).find(|r| r.rtype == Rtype::NS && name.is_within(&r.owner));
    let is_kept = |record: &&Record<'_>| {
        record.covered_type() != Rtype::NS || zone.is_some_and(|zone| zone.owner == record.owner)
    };
    own(Authority).filter(is_kept).for_each(|record| writer.record(Authority, record));
    if zone.is_none() && own(Answer).next().is_some() {
        cut.servers.iter().for_each(|record| writer.record(Authority, record));
    }
}
