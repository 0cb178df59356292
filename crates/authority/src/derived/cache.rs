//! One worker's derived RRsets, and the view of a zone that reads through them.

use std::ops::Deref;

use dns_wire::{Name, Rtype};
use eid_tree::{Location, Node, Owner};
use lisp_tree_node::{ClockCache, Now, prefetch};
use lisp_wire::Prefix;
use smallvec::SmallVec;

use super::source::{self, Tree};
use crate::signer::Signer;
use crate::view::{Denial, Found, Lookup, Proof, ZoneView};

/// A clock that steps back by more seconds than this empties the cache, since the signatures in it
/// may not hold yet.
const MAX_STEP_BACK: u32 = 30;

/// An owner and a type, and whether the owner is an apex's: a cut has RRsets in two zones.
type Key = (Owner, Rtype, bool);

/// The RRsets that one worker has derived lately.
pub struct RrsetCache {
    rrsets: ClockCache<Key, Rrset>,
    capacity: usize,
    signed: u64,
    /// When an RRset was last signed, in seconds since 1970.
    last_signing: u32,
}

struct Rrset {
    generation: u64,
    /// Until when the signatures are fresh, or 0 if there are none.
    signed_until: u32,
    owner_length: u8,
    /// The owner, then the packed records.
    bytes: Box<[u8]>,
}

impl Rrset {
    fn owner_and_records(&self) -> (&[u8], &[u8]) {
        self.bytes.split_at(self.owner_length.into())
    }

    fn records(&self) -> &[u8] {
        self.owner_and_records().1
    }
}

impl RrsetCache {
    /// A cache of at most `capacity` RRsets, and at least one.
    pub fn new(capacity: usize) -> Self {
        Self { rrsets: ClockCache::new(capacity), capacity, signed: 0, last_signing: 0 }
    }

    /// How many RRsets it holds, and how often one has been signed or had its signatures reviewed.
    pub fn counts(&self) -> (usize, u64) {
        (self.rrsets.count(), self.signed)
    }

    /// Starts to bring the answers for addresses, each given with its site prefix, into the
    /// processor's cache.
    pub fn prefetch(&self, matches: impl Iterator<Item = (Prefix, Prefix)>, signed: bool) {
        let wildcard_type = if signed { Rtype::ANY } else { Rtype::TXT };
        let mut keys = SmallVec::<[Key; 64]>::new();
        for (address, site) in matches {
            let key = match address.truncate(site.length().next_multiple_of(4)) {
                node if node.is_host() => (Node::Prefix(node).into(), Rtype::TXT, false),
                node => (Owner::Wildcard(node), wildcard_type, false),
            };
            self.rrsets.prefetch(&key);
            keys.push(key);
        }
        for rrset in keys.iter().filter_map(|key| self.rrsets.peek(key)) {
            prefetch(&*rrset.bytes);
        }
    }

    /// The deepest zone of `tree` at or above `name`.
    pub fn enclosing<T: Deref<Target: Tree>>(
        &mut self,
        tree: T,
        name: &Name,
        now: Now,
    ) -> Lookup<DerivedZone<'_, T>> {
        let now = now.unix();
        if now.saturating_add(MAX_STEP_BACK) < self.last_signing {
            self.clear();
        }
        let holdings = tree.holdings();
        let Some(node) = holdings.origin().enclosing(name) else { return Lookup::Foreign };
        let Some(location) = holdings.locate(node) else { return Lookup::Foreign };
        Lookup::Served(DerivedZone { tree, node, location, now, cache: self })
    }

    #[cold]
    fn clear(&mut self) {
        self.rrsets = ClockCache::new(self.capacity);
        self.last_signing = 0;
    }
}

/// One derived zone, for the time of one query.
pub struct DerivedZone<'a, T> {
    tree: T,
    /// The deepest node at or above the name that the zone was found by.
    node: Node,
    /// Where `node` falls among the server's zones.
    location: Location,
    now: u32,
    cache: &'a mut RrsetCache,
}

impl<T: Deref<Target: Tree>> DerivedZone<'_, T> {
    fn zone(&self) -> eid_tree::Zone<'_, <T::Target as Tree>::Site> {
        source::zone(&*self.tree, self.location)
    }

    fn depth(&self, owner: Owner) -> usize {
        self.tree.holdings().origin().depth() + owner.depth()
    }

    fn search(&self, name: &Name) -> Option<eid_tree::Found> {
        Some(self.zone().find(name, self.tree.holdings().origin().enclosing(name)?))
    }
}

/// Derives the RRset of `key`, unless it is empty, and keeps the signatures of `old` that fit.
fn derive<T: Tree + ?Sized>(
    tree: &T,
    location: Location,
    (owner, rtype, _): Key,
    signer: Option<&Signer>,
    old: &[u8],
    now: u32,
) -> Option<Rrset> {
    let unsigned = source::records(tree, location, owner, rtype);
    // Absent types are not kept: asking for each would push the signatures out of the cache.
    if unsigned.is_empty() {
        return None;
    }
    let origin = tree.holdings().origin();
    let name = origin.name(owner);
    let owner_length = name.as_bytes().len();
    let mut bytes = [name.as_bytes(), &unsigned].concat();
    let mut signed_until = 0;
    if let Some(signer) = signer {
        signer.sign_name(&origin.name(location.apex), &name, &unsigned, old, now, &mut bytes);
        signed_until = signer.fresh_until(&bytes[owner_length..]);
    }
    let (_, generation) = tree.version(location);
    Some(Rrset { generation, signed_until, owner_length: owner_length as u8, bytes: bytes.into() })
}

impl<T: Deref<Target: Tree>> ZoneView for DerivedZone<'_, T> {
    type Place = Owner;

    fn apex(&self) -> Owner {
        self.location.apex.into()
    }

    fn apex_depth(&self) -> usize {
        self.depth(self.apex())
    }

    fn denial(&self) -> Option<Denial> {
        self.tree.signer().map(|_| Denial::Nsec)
    }

    /// There are no aliases, so `name` is the one that the zone was found by. Only a DS query for
    /// an apex finds it by the parent name. That lies at or below a cut, or the apex is one.
    fn find(&self, name: &Name) -> Found<Owner> {
        if let Some((cut, _)) = self.location.cut {
            let cut = Node::Prefix(cut).into();
            return Found::Cut(cut, self.depth(cut));
        }
        if let Some(cut) = self.tree.holdings().own_cut(name)
            && cut != self.location.apex
        {
            return Found::Cut(cut.into(), self.depth(cut.into()));
        }
        let zone = self.zone();
        if let Some(wildcard) = zone.lone_wildcard(self.node) {
            return Found::Missing {
                encloser: self.depth(wildcard) - 1,
                wildcard: Some(Some(wildcard)),
                previous: Some(wildcard),
            };
        }
        match zone.find(name, self.node) {
            eid_tree::Found::Exists(owner) => Found::Exists(Some(owner)),
            eid_tree::Found::Missing(encloser, wildcard) => Found::Missing {
                encloser: self.depth(encloser),
                wildcard: wildcard.map(Some),
                previous: None,
            },
        }
    }

    fn host(&self, name: &Name, _: Owner) -> Option<Owner> {
        match self.search(name)? {
            eid_tree::Found::Exists(owner) => Some(owner),
            eid_tree::Found::Missing(..) => None,
        }
    }

    fn proof(&self, name: &Name) -> Option<Proof<Owner>> {
        let zone = self.zone();
        let previous = match self.search(name)? {
            eid_tree::Found::Exists(owner) if zone.has_records(owner) => {
                return Some(Proof { place: owner, matches: true });
            }
            eid_tree::Found::Exists(owner) => zone.previous(owner, b""),
            eid_tree::Found::Missing(encloser, _) => {
                zone.previous(encloser, name.labels_from_root().nth(self.depth(encloser))?)
            }
        };
        Some(Proof { place: previous, matches: false })
    }

    fn read(&mut self, owner: Owner, rtype: Rtype, signed: bool) -> (&[u8], &[u8]) {
        let apex = self.location.apex;
        let is_glue = matches!(owner, Owner::Server(node, _) if node != apex);
        let signer = self.tree.signer().filter(|_| signed && !is_glue);
        // A signed wildcard's TXT and NSEC records go out together, so they are kept together.
        let is_pair = matches!((owner, rtype), (Owner::Wildcard(_), Rtype::TXT | Rtype::NSEC));
        let rtype = if is_pair && signer.is_some() { Rtype::ANY } else { rtype };
        let at_apex = matches!(owner, Owner::Node(node) | Owner::Server(node, _) if node == apex);
        let key = (owner, rtype, at_apex);

        let (_, generation) = self.tree.version(self.location);
        let is_current = |rrset: &Rrset| {
            rrset.generation == generation && (signer.is_none() || self.now < rrset.signed_until)
        };
        let renew = |old: Option<&Rrset>| {
            let old = old.map_or(&[][..], Rrset::records);
            let rrset = derive(&*self.tree, self.location, key, signer, old, self.now)?;
            if signer.is_some() {
                self.cache.signed += 1;
                self.cache.last_signing = self.cache.last_signing.max(self.now);
            }
            Some(rrset)
        };
        let rrset = self.cache.rrsets.get_or_renew(key, is_current, renew);
        rrset.map_or((&[], &[]), Rrset::owner_and_records)
    }
}
