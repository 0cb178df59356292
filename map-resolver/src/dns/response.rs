//! A DNS response together with what was asked, and the reasons to reject one.

use dns_wire::{Message, Name, Rcode, Record, Rtype, Section};
use eid_tree::{Node, Origin};

use crate::dns::subject::Subject;
use crate::report::failure::{Bogus, Cause, Failure};

/// A response to the question about `subject`, at `name`, from a server of `zone`.
pub(crate) struct DnsResponse<'a, 'm> {
    pub(crate) message: &'a Message<'m>,
    pub(crate) origin: &'a Origin,
    pub(crate) subject: Subject,
    pub(crate) name: &'a Name,
    pub(crate) zone: Node,
}

impl<'a, 'm> DnsResponse<'a, 'm> {
    /// The data of the records that were asked for.
    pub(crate) fn answers(&self) -> impl Iterator<Item = &'a [u8]> + use<'a, 'm> {
        let section = self.message.section(Section::Answer);
        rrset(section, self.name, self.subject.rtype()).map(|record| &*record.data)
    }

    pub(crate) fn has_answer(&self) -> bool {
        self.message.rcode == Rcode::NOERROR && self.answers().next().is_some()
    }

    pub(crate) fn is_name_error(&self) -> bool {
        self.message.rcode == Rcode::NXDOMAIN
    }

    /// Whether `zone` lies on the way from the zone that was asked down to `node`.
    pub(crate) fn is_on_path(&self, zone: Node, node: Node) -> bool {
        self.zone.contains(zone) && zone.contains(node)
    }

    /// The deepest zone on the way to `node` that has NS or SOA records in the authority section.
    pub(crate) fn authority_zone(&self, node: Node) -> Option<Node> {
        self.message
            .section(Section::Authority)
            .iter()
            .filter(|record| matches!(record.rtype, Rtype::NS | Rtype::SOA))
            .filter_map(|record| self.origin.node(&record.owner))
            .filter(|&zone| self.is_on_path(zone, node))
            .max_by_key(|zone| zone.depth())
    }
}

/// The records of `section` that have `owner` and `rtype`.
pub(crate) fn rrset<'r, 'a>(
    section: &'r [Record<'a>],
    owner: &'r Name,
    rtype: Rtype,
) -> impl Iterator<Item = &'r Record<'a>> + Clone {
    section.iter().filter(move |record| record.rtype == rtype && record.owner == *owner)
}

/// Why a response cannot be accepted with what the resolver knows now.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rejection {
    pub(crate) failure: Failure,
    /// A question whose fresh answer may make the response acceptable.
    pub(crate) prerequisite: Option<Subject>,
}

impl Rejection {
    pub(crate) fn new(zone: Node, cause: Cause) -> Self {
        Self { failure: Failure { zone, cause }, prerequisite: None }
    }

    pub(crate) fn bogus(zone: Node, fault: Bogus) -> Self {
        // A key may be unknown because the zone has rolled its keys since they were cached.
        let keys = (fault == Bogus::UnknownKey).then_some(Subject::Dnskey(zone));
        Self::new(zone, Cause::Bogus(fault)).pending(keys)
    }

    /// This rejection, to be reconsidered once `prerequisite` has been fetched.
    pub(crate) fn pending(self, prerequisite: Option<Subject>) -> Self {
        Self { prerequisite, ..self }
    }
}
