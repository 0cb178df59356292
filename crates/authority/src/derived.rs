//! Zones that store no records: each set is derived from prefixes, and signed, when it is asked for.

use std::ops::Deref;

use dns_wire::dnssec::Nsec;
use dns_wire::{Name, Rtype};
use eid_tree::{DENIAL_TTL, Holdings, Location, Node, Owner, PrefixMap};
use lisp_tree_daemon::{ClockCache, Now, prefetch};
use lisp_wire::Prefix;
use smallvec::SmallVec;

use crate::authority::{Authority, Denial, Found, Lookup};
use crate::zone::Packed;
use crate::{Signer, Zone, ZoneBuilder, ZoneError};

/// The prefixes that zones are derived from.
pub trait Tree {
    /// What is known about a site prefix.
    type Site: eid_tree::Site;

    /// What the server holds and delegates.
    fn holdings(&self) -> &Holdings;

    /// Its site prefixes.
    fn sites(&self) -> &PrefixMap<Self::Site>;

    /// Its keys.
    fn signer(&self) -> Option<&Signer>;

    /// The serial of the zone at `location`, and a number that differs after any change to it.
    fn version(&self, location: Location) -> (u32, u64);
}

/// The record sets that one worker has derived lately.
pub struct RrsetCache {
    /// By owner and type, and by whether they are an apex's: a cut has sets in two zones.
    sets: ClockCache<(Owner, Rtype, bool), Set>,
    signatures: u64,
}

struct Set {
    generation: u64,
    /// Until when the signatures are fresh, or 0 if there are none.
    signed_until: u32,
    owner_length: u8,
    /// The owner, then the [`Packed`] records.
    bytes: Box<[u8]>,
}

impl RrsetCache {
    /// A cache of at most `capacity` sets, and at least one.
    pub fn new(capacity: usize) -> Self {
        Self { sets: ClockCache::new(capacity), signatures: 0 }
    }

    /// How many sets it holds, and how often one has been signed or had its signatures reviewed.
    pub fn counts(&self) -> (usize, u64) {
        (self.sets.count(), self.signatures)
    }

    /// Starts to bring the answers for addresses, each given with its site prefix, into the
    /// processor's cache.
    pub fn prefetch(&self, matches: impl Iterator<Item = (Prefix, Prefix)>, signed: bool) {
        let mut keys = SmallVec::<[_; 64]>::new();
        for (address, site) in matches {
            let key = match address.truncate(site.length().next_multiple_of(4)) {
                node if node.is_host() => (Node::Prefix(node).into(), Rtype::TXT, false),
                node => {
                    (Owner::Wildcard(node), if signed { Rtype::ANY } else { Rtype::TXT }, false)
                }
            };
            self.sets.prefetch(&key);
            keys.push(key);
        }
        keys.iter().filter_map(|key| self.sets.peek(key)).for_each(|set| prefetch(&*set.bytes));
    }

    /// The deepest zone of `tree` at or above `name`.
    pub fn enclosing<T: Deref<Target: Tree>>(
        &mut self,
        tree: T,
        name: &Name,
        now: Now,
    ) -> Lookup<DerivedZone<'_, T>> {
        let holdings = tree.holdings();
        let node = holdings.origin().enclosing(name);
        match node.zip(node.and_then(|node| holdings.locate(node))) {
            Some((node, location)) => Lookup::Served(DerivedZone {
                source: Source { tree, node, location, now: now.unix() },
                cache: self,
            }),
            None => Lookup::Foreign,
        }
    }
}

/// One derived zone, for the time of one query.
pub struct DerivedZone<'a, T> {
    source: Source<T>,
    cache: &'a mut RrsetCache,
}

struct Source<T> {
    tree: T,
    /// The deepest node at or above the name that the zone was found by, and where that falls.
    node: Node,
    location: Location,
    now: u32,
}

impl<T: Deref<Target: Tree>> Source<T> {
    fn zone(&self) -> eid_tree::Zone<'_, <T::Target as Tree>::Site> {
        self.tree.holdings().zone(self.tree.sites(), self.location.apex)
    }

    fn depth(&self, owner: Owner) -> usize {
        self.tree.holdings().origin().depth() + owner.depth()
    }

    fn search(&self, name: &Name) -> Option<eid_tree::Found> {
        Some(self.zone().find(name, self.tree.holdings().origin().enclosing(name)?))
    }

    /// The records of `rtype` at `owner`, or all for ANY and RRSIG, without signatures.
    fn derive(&self, owner: Owner, rtype: Rtype) -> Vec<u8> {
        let (zone, mut all) = (self.zone(), Vec::with_capacity(256));
        zone.records(owner, self.tree.version(self.location).0, |record| {
            Packed { rtype: record.rtype, ttl: record.ttl, data: &record.data }.push(&mut all);
        });
        let everything = [Rtype::ANY, Rtype::RRSIG].contains(&rtype);
        if let Some(signer) = self.tree.signer().filter(|_| !all.is_empty()) {
            if owner == self.location.apex.into() {
                signer.push_keys(&mut all);
            }
            if everything || rtype == Rtype::NSEC {
                let next = self.tree.holdings().origin().name(zone.next(owner));
                let data = Nsec::data(&next, Packed::all(&all).map(|record| record.rtype));
                Packed { rtype: Rtype::NSEC, ttl: DENIAL_TTL, data: &data }.push(&mut all);
            }
        }
        let mut records: SmallVec<[_; 8]> =
            Packed::all(&all).filter(|r| everything || r.rtype == rtype).collect();
        records.sort_by_key(|record| record.rank());
        records.dedup();
        let mut wanted = Vec::with_capacity(all.len());
        records.iter().for_each(|record| record.push(&mut wanted));
        wanted
    }

    /// Derives a set again, and keeps the signatures of `old` that still fit.
    fn renew(&self, owner: Owner, rtype: Rtype, signer: Option<&Signer>, old: &[u8]) -> Set {
        let (origin, plain) = (self.tree.holdings().origin(), self.derive(owner, rtype));
        let name = origin.name(owner);
        let mut bytes = [name.as_bytes(), &plain].concat();
        let mut signed_until = 0;
        if let Some(signer) = signer {
            let (apex, records) = (
                origin.name(self.location.apex),
                Packed::all(&plain).collect::<SmallVec<[_; 8]>>(),
            );
            for set in records.chunk_by(|a, b| a.rtype == b.rtype) {
                signer.sign_set(&apex, &name, set, old, self.now, &mut bytes);
            }
            signed_until = signer.fresh_until(&bytes[name.as_bytes().len()..]);
        }
        let (generation, owner_length) =
            (self.tree.version(self.location).1, name.as_bytes().len() as u8);
        Set { generation, signed_until, owner_length, bytes: bytes.into() }
    }
}

impl Set {
    fn parts(&self) -> (&[u8], &[u8]) {
        self.bytes.split_at(self.owner_length.into())
    }
}

impl<T: Deref<Target: Tree>> Authority for DerivedZone<'_, T> {
    type Place = Owner;

    fn apex(&self) -> (Owner, usize) {
        (self.source.location.apex.into(), self.source.depth(self.source.location.apex.into()))
    }

    fn denial(&self) -> Option<Denial> {
        self.source.tree.signer().map(|_| Denial::Nsec)
    }

    /// There are no aliases, so `name` is the one that the zone was found by. Only a DS query for
    /// an apex finds it by the parent name, and that lies at or below a cut.
    fn find(&self, name: &Name) -> Found<Owner> {
        if let Some((cut, _)) = self.source.location.cut {
            let cut = Node::Prefix(cut).into();
            return Found::Cut(cut, self.source.depth(cut));
        }
        let (zone, node) = (self.source.zone(), self.source.node);
        if let Some(lone) = zone.lone_wildcard(node) {
            let (encloser, previous) = (self.source.depth(lone) - 1, Some(lone));
            return Found::Missing { encloser, wildcard: Some(previous), previous };
        }
        match zone.find(name, node) {
            eid_tree::Found::Exists(owner) => Found::Exists(Some(owner)),
            eid_tree::Found::Missing(encloser, wildcard) => {
                let (encloser, wildcard) = (self.source.depth(encloser), wildcard.map(Some));
                Found::Missing { encloser, wildcard, previous: None }
            }
        }
    }

    fn host(&self, name: &Name, _: Owner) -> Option<Owner> {
        match self.source.search(name)? {
            eid_tree::Found::Exists(owner) => Some(owner),
            eid_tree::Found::Missing(..) => None,
        }
    }

    fn spanning(&self, name: &Name) -> Option<(Owner, bool)> {
        let zone = self.source.zone();
        Some(match self.source.search(name)? {
            eid_tree::Found::Exists(owner) if zone.has_records(owner) => (owner, true),
            eid_tree::Found::Exists(owner) => (zone.previous(owner, b""), false),
            eid_tree::Found::Missing(encloser, _) => {
                let label = name.labels_from_root().nth(self.source.depth(encloser))?;
                (zone.previous(encloser, label), false)
            }
        })
    }

    fn read(&mut self, owner: Owner, rtype: Rtype, signed: bool) -> (&[u8], &[u8]) {
        let is_glue = matches!(owner, Owner::Server(node, _) if node != self.source.location.apex);
        let signer = self.source.tree.signer().filter(|_| signed && !is_glue);
        // A signed wildcard's two sets go out together, so they are kept together.
        let apex = self.source.location.apex;
        let is_apexes = matches!(owner, Owner::Node(node) | Owner::Server(node, _) if node == apex);
        let is_pair = matches!((owner, rtype), (Owner::Wildcard(_), Rtype::TXT | Rtype::NSEC));
        let rtype = if is_pair && signer.is_some() { Rtype::ANY } else { rtype };
        let (key, (_, generation)) =
            ((owner, rtype, is_apexes), self.source.tree.version(self.source.location));
        let is_current = |set: &Set| {
            set.generation == generation && (signer.is_none() || self.source.now < set.signed_until)
        };
        let renew = |old: Option<&Set>| {
            let set = self.source.renew(owner, rtype, signer, old.map_or(&[], |old| old.parts().1));
            // Absent types are not kept: asking for each would push the signatures out.
            let set = Some(set).filter(|set| !set.parts().1.is_empty())?;
            self.cache.signatures += u64::from(signer.is_some());
            Some(set)
        };
        self.cache.sets.get_or_renew(key, is_current, renew).map_or((&[], &[]), Set::parts)
    }
}

impl Zone {
    /// Writes out a derived zone, unsigned.
    #[doc(hidden)]
    pub fn derive<S: eid_tree::Site>(
        holdings: &Holdings,
        sites: &PrefixMap<S>,
        apex: Node,
        serial: u32,
    ) -> Result<Self, ZoneError> {
        let (mut builder, mut result) = (ZoneBuilder::new(holdings.origin().name(apex)), Ok(()));
        holdings.zone(sites, apex).for_each_record(serial, |record| {
            result = std::mem::replace(&mut result, Ok(())).and_then(|()| builder.push(&record));
        });
        result.and_then(|()| builder.finish())
    }
}
