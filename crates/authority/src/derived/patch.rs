//! The part of a derived zone that some changed prefixes show in, so that an IXFR need not look at
//! the rest.

use std::sync::Arc;

use dns_wire::{Name, Rtype};
use eid_tree::{Found, Location, Node, Owner, Site, max_holes};
use foldhash::HashSet;
use lisp_wire::Prefix;

use super::source::{self, Tree};
use crate::signer::Signer;

/// A patch is derived under the server's lock. Past this many names, and one for every
/// [`SITES_PER_NAME`] sites, it is better to copy the sites and derive the zone without the lock.
const MAX_NAMES: usize = 8192;
const SITES_PER_NAME: usize = 16;

/// What has happened to a server's prefixes since some revision.
pub struct Changes<'a> {
    /// The site prefixes that have come, gone or changed.
    pub prefixes: &'a [Prefix],
    /// The revision that they lead to.
    pub revision: u64,
    /// Whether answers summarise a site's holes, however many it has.
    pub summarises_holes: bool,
}

/// The present records of each name that may have changed, without signatures.
pub struct Patch {
    revision: u64,
    apex: Name,
    /// Names with their packed records. One that has gone has none.
    names: Vec<(Name, Vec<u8>)>,
    signer: Option<Arc<Signer>>,
}

impl Patch {
    /// The patch for the zone at `location`, unless it is too large. `signer` is that of `tree`.
    pub fn derive<T: Tree>(
        tree: &T,
        location: Location,
        changes: &Changes<'_>,
        signer: Option<Arc<Signer>>,
    ) -> Option<Self> {
        let mut search = Search {
            tree,
            location,
            present: HashSet::from_iter([location.apex.into()]),
            gone: HashSet::default(),
            walked: HashSet::default(),
            limit: MAX_NAMES + tree.sites().len() / SITES_PER_NAME,
        };
        for &prefix in changes.prefixes {
            search.add_changed(prefix, changes);
            if search.is_full() {
                return None;
            }
        }
        let origin = tree.holdings().origin();
        let derive =
            |owner| (origin.name(owner), source::records(tree, location, owner, Rtype::ANY));
        let gone = search.gone.into_iter().map(|owner| (origin.name(owner), Vec::new()));
        let names = search.present.into_iter().map(derive).chain(gone).collect();
        Some(Self { revision: changes.revision, apex: origin.name(location.apex), names, signer })
    }

    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    /// Each name with its records and signatures. `old` gives the records that a name has had, whose
    /// signatures are kept where they still fit.
    pub(crate) fn signed<'a>(
        self,
        old: impl Fn(&Name) -> &'a [u8],
        now: u32,
    ) -> Vec<(Name, Vec<u8>)> {
        let Some(signer) = &self.signer else { return self.names };
        let sign = |(name, unsigned): (Name, Vec<u8>)| {
            let mut signed = unsigned.clone();
            signer.sign_name(&self.apex, &name, &unsigned, old(&name), now, &mut signed);
            (name, signed)
        };
        self.names.into_iter().map(sign).collect()
    }
}

/// Collects the names of one zone whose records may have changed.
struct Search<'a, T> {
    tree: &'a T,
    location: Location,
    present: HashSet<Owner>,
    gone: HashSet<Owner>,
    /// The nodes below which every name has been collected.
    walked: HashSet<Prefix>,
    limit: usize,
}

impl<T: Tree> Search<'_, T> {
    fn is_full(&self) -> bool {
        self.present.len() > self.limit
    }

    fn add_changed(&mut self, prefix: Prefix, changes: &Changes<'_>) {
        // Names come and go only on the way down to the prefix, and at its own nodes.
        let above = (0..prefix.length()).step_by(4).map(|length| prefix.truncate(length));
        for node in above.chain(Node::covered_by(prefix)) {
            self.add_with_predecessors(node);
        }
        self.add_all_within(prefix);
        // A prefix around it may span several nodes, whose scopes end where this one lies.
        let held = self.tree.holdings().held().covering(prefix).map(|(held, _)| held);
        let sites = self.tree.sites().covering(prefix).map(|(site, _)| site);
        for node in held.chain(sites).flat_map(Node::covered_by) {
            self.add(node);
        }
        for (cover, site) in self.tree.sites().covering(prefix) {
            if self.may_list_holes(cover, site, changes) {
                self.add_all_within(cover);
            }
        }
    }

    /// Whether the answers for `cover` list its holes, or did before the changes.
    fn may_list_holes(&self, cover: Prefix, site: &T::Site, changes: &Changes<'_>) -> bool {
        let too_many = 1 + max_holes(cover) + changes.prefixes.len();
        !site.etrs(self.tree.holdings().replicas()).is_empty()
            && (changes.summarises_holes
                || self.tree.sites().within(cover, u8::MAX).nth(too_many).is_none())
    }

    fn add_all_within(&mut self, prefix: Prefix) {
        let mut nodes: Vec<_> = Node::covered_by(prefix).collect();
        while let Some(node) = nodes.pop().filter(|_| !self.is_full()) {
            let is_above_apex = Node::Prefix(node).contains(self.location.apex);
            if self.walked.insert(node) && (self.add(node) || is_above_apex) && !node.is_host() {
                let halves = [node.first(), node.last()].map(|end| end.truncate(node.length() + 1));
                nodes.extend(halves.into_iter().flat_map(Node::covered_by));
            }
        }
    }

    /// `node` and its wildcard, if they would be this zone's. A cut changes only as a predecessor.
    fn owners(&self, node: Prefix) -> impl Iterator<Item = Owner> + use<T> {
        let location = self.tree.holdings().locate(Node::Prefix(node));
        let is_ours = location.is_some_and(|at| at.apex == self.location.apex && at.cut.is_none());
        let wildcard = (!node.is_host()).then_some(Owner::Wildcard(node));
        [Node::Prefix(node).into()].into_iter().chain(wildcard).filter(move |_| is_ours)
    }

    /// Adds `node` and its wildcard where they exist, and tells whether the node does.
    fn add(&mut self, node: Prefix) -> bool {
        let mut exists = false;
        for owner in self.owners(node) {
            if let (_, Found::Exists(_)) = self.find(owner, node) {
                self.present.insert(owner);
                exists = true;
            }
        }
        exists
    }

    /// Adds `node` and its wildcard, which may have come or gone, and the names whose NSEC records
    /// lead to them or past them.
    fn add_with_predecessors(&mut self, node: Prefix) {
        for owner in self
            .owners(node)
            .filter(|&owner| owner != self.location.apex.into())
            .collect::<Vec<_>>()
        {
            let (name, found) = self.find(owner, node);
            let parent = match (found, owner) {
                (Found::Missing(encloser, _), _) => encloser,
                (Found::Exists(_), Owner::Wildcard(_)) => Node::Prefix(node).into(),
                (Found::Exists(_), _) => Node::Prefix(node).parent().unwrap_or(Node::Origin).into(),
            };
            match found {
                Found::Exists(_) => self.present.insert(owner),
                Found::Missing(..) => self.gone.insert(owner),
            };
            let depth = self.tree.holdings().origin().depth() + parent.depth();
            let label = name.labels_from_root().nth(depth).unwrap_or_default();
            self.present.insert(source::zone(self.tree, self.location).previous(parent, label));
        }
    }

    fn find(&self, owner: Owner, node: Prefix) -> (Name, Found) {
        let name = self.tree.holdings().origin().name(owner);
        let found = source::zone(self.tree, self.location).find(&name, Node::Prefix(node));
        (name, found)
    }
}
