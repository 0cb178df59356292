//! What the responder asks of zones, whether they come from files or from registrations.

use std::sync::Arc;

use dns_wire::{Name, Rtype};
use lisp_tree_daemon::Now;

use crate::Zone;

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
#[allow(missing_docs)]
pub enum Denial {
    Nsec,
    Nsec3,
}

/// One zone, for the time of one query.
pub trait Authority {
    /// A name that has records.
    type Place: Copy + PartialEq;

    /// The place and depth of the top.
    fn apex(&self) -> (Self::Place, usize);

    /// The kind of proofs, if the zone is signed.
    fn denial(&self) -> Option<Denial>;

    /// Finds `name`, which lies within the zone.
    fn find(&self, name: &Name) -> Found<Self::Place>;

    /// The place of the server `name`, even below a cut. An NS record at `named_at` has named it.
    fn host(&self, name: &Name, named_at: Self::Place) -> Option<Self::Place>;

    /// The NSEC or NSEC3 record at or before `name`, and whether it is `name`'s own.
    fn spanning(&self, name: &Name) -> Option<(Self::Place, bool)>;

    /// The owner at `place` in wire form, and its packed records: at
    /// least those of `rtype`, with their signatures if `signed`.
    fn read(&mut self, place: Self::Place, rtype: Rtype, signed: bool) -> (&[u8], &[u8]);
}

/// All of a server's zones, as one worker sees them.
pub trait Zones: Send + 'static {
    /// One of them.
    type Zone<'a>: Authority;

    /// The deepest zone at or above `name`.
    fn enclosing(&mut self, name: &Name, now: Now) -> Lookup<Self::Zone<'_>>;
}

/// Whether a server has a zone for a name.
pub enum Lookup<Z> {
    /// It has.
    Served(Z),
    /// It is a secondary for one, but has no current copy.
    Unavailable,
    /// It has none.
    Foreign,
}

/// All of a server's zones, as secondaries see them.
pub trait TransferSource: Send + Sync + 'static {
    /// A number that changes whenever a serial does.
    fn revision(&self) -> u64;

    /// The apex and serial of each zone.
    fn serials(&self) -> Vec<(Name, u32)>;

    /// The zone at `apex`, whole. `previous` is what this last returned. It may take long.
    fn snapshot(&self, apex: &Name, previous: Option<&Arc<Zone>>, now: Now) -> Option<Arc<Zone>>;
}
