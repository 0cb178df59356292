//! One zone of a server: its names, their order, and the records at each.

mod chain;
mod name_tree;
mod records;
mod txt;

use dns_wire::{Name, Record, Soa};

pub use self::name_tree::Found;
use self::name_tree::NameTree;
pub use self::records::{DENIAL_TTL, REFERRAL_TTL};
pub(crate) use self::txt::AnswerOptions;
use crate::layout::Layout;
use crate::names::{Node, Owner};
use crate::prefix_map::PrefixMap;
use crate::site::Site;

/// One zone of a server. It stores nothing: names and records follow from prefixes.
#[derive(Debug)]
pub struct Zone<'a, S> {
    names: NameTree<'a, S>,
    options: &'a AnswerOptions,
}

impl<'a, S> Zone<'a, S> {
    pub(crate) fn new(
        layout: &'a Layout,
        options: &'a AnswerOptions,
        sites: &'a PrefixMap<S>,
        apex: Node,
    ) -> Self {
        Self { names: NameTree::new(layout, sites, apex), options }
    }

    /// The top of the zone.
    pub fn apex(&self) -> Node {
        self.names.apex()
    }

    /// Finds `name`, whose deepest node is `node`. Below a cut only the glue is found rightly.
    pub fn find(&self, name: &Name, node: Node) -> Found {
        self.names.find(name, node)
    }

    /// The wildcard that answers for the address `node`, if no longer prefix is near. That is the
    /// usual case, and then the wildcard's own NSEC record spans the address.
    pub fn lone_wildcard(&self, node: Node) -> Option<Owner> {
        self.names.lone_wildcard(node)
    }

    /// Whether `owner`, which exists, is more than an empty non-terminal.
    pub fn has_records(&self, owner: Owner) -> bool {
        self.names.has_records(owner)
    }

    /// Visits every name that exists in the zone, and the glue after each cut.
    pub fn walk(&self, visit: &mut impl FnMut(Owner)) {
        chain::walk(&self.names, self.apex().into(), visit);
    }

    /// The name after `owner` in the NSEC chain.
    pub fn next(&self, owner: Owner) -> Owner {
        chain::next(&self.names, owner)
    }

    /// The last name of the chain before `label` below `parent`. Its NSEC record spans that name,
    /// if the name has no records. With an empty label it is `parent` or the last name before it.
    pub fn previous(&self, parent: Owner, label: &[u8]) -> Owner {
        chain::previous(&self.names, parent, label)
    }

    /// The SOA record's data.
    pub fn soa(&self, serial: u32) -> Soa {
        records::soa(&self.names, serial)
    }
}

impl<S: Site> Zone<'_, S> {
    /// Gives `each` record of the zone, in canonical order of names, but for glue.
    pub fn for_each_record(&self, serial: u32, mut each: impl FnMut(Record<'_>)) {
        self.walk(&mut |owner| self.records(owner, serial, &mut each));
    }

    /// Gives `each` record at `owner`, which exists. Keys, signatures and NSEC are a signer's job.
    pub fn records(&self, owner: Owner, serial: u32, each: impl FnMut(Record<'_>)) {
        records::at(&self.names, self.options, owner, serial, each);
    }
}
