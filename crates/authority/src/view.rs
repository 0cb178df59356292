//! What the responder asks of zones, whether they come from files or from registrations.

use dns_wire::{Name, Rtype};
use lisp_tree_node::Now;

/// All of a server's zones, as one worker sees them.
pub trait Zones: Send + 'static {
    /// One of them.
    type Zone<'a>: ZoneView;

    /// The deepest zone at or above `name`.
    fn enclosing(&mut self, name: &Name, now: Now) -> Lookup<Self::Zone<'_>>;
}

/// Whether a server has a zone for a name.
pub enum Lookup<Z> {
    /// It has.
    Served(Z),
    /// The name is the server's, but it does not know the answer, as when its copy of the zone has
    /// expired. The client gets SERVFAIL.
    Unavailable,
    /// It has none. The client gets REFUSED.
    Foreign,
}

/// One zone, for the time of one query.
pub trait ZoneView {
    /// A reference to a name that has records.
    type Place: Copy + PartialEq;

    /// The place of the apex.
    fn apex(&self) -> Self::Place;

    /// How many labels the apex has.
    fn apex_depth(&self) -> usize;

    /// The kind of proofs, if the zone is signed.
    fn denial(&self) -> Option<Denial>;

    /// Finds `name`, which lies within the zone.
    fn find(&self, name: &Name) -> Found<Self::Place>;

    /// The place of the server `name`, even below a cut. An NS record at `named_at` has named it.
    fn host(&self, name: &Name, named_at: Self::Place) -> Option<Self::Place>;

    /// The NSEC or NSEC3 record that matches or covers `name`.
    fn proof(&self, name: &Name) -> Option<Proof<Self::Place>>;

    /// The owner at `place` in wire form, and its packed records: at least those of `rtype`, with
    /// their signatures if `signed`.
    fn read(&mut self, place: Self::Place, rtype: Rtype, signed: bool) -> (&[u8], &[u8]);
}

/// How far a name exists. A place of `None` is an empty non-terminal; depths count labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found<P> {
    /// The name lies at or below the zone cut that has this place and depth.
    Cut(P, usize),
    /// It exists.
    Exists(Option<P>),
    /// It does not.
    Missing {
        /// The depth of its closest encloser (RFC 4592).
        encloser: usize,
        /// The wildcard below that, if there is one.
        wildcard: Option<Option<P>>,
        /// The name before it in the NSEC chain, if the search came across that.
        previous: Option<P>,
    },
}

/// How a signed zone proves that something is absent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// RFC 4035.
    Nsec,
    /// RFC 5155.
    Nsec3,
}

/// Where the NSEC or NSEC3 record for a name stands.
#[derive(Clone, Copy, Debug)]
pub struct Proof<P> {
    /// The record's place.
    pub place: P,
    /// Whether the record is the name's own. Otherwise it covers the name (RFC 5155 section 1.3).
    pub matches: bool,
}
