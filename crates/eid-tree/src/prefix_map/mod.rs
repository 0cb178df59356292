//! A trie of prefixes.

mod arena;
mod branch;

use std::collections::BTreeMap;

use lisp_wire::{Family, Prefix};
use smallvec::{SmallVec, smallvec};

use self::arena::Arena;
use self::branch::{Branch, Link, Links};

/// A map from prefixes, as a path-compressed trie that takes one hex digit at a step.
///
/// A million entries lie about five steps deep however sparse the addresses are, and one descent
/// gives both the longest match and the distance to the nearest other prefix.
#[derive(Clone, Debug)]
pub struct PrefixMap<T> {
    /// The top of each instance and family.
    roots: BTreeMap<(u32, Family), Link>,
    branches: Arena<Branch>,
    entries: Arena<(Prefix, T)>,
}

/// Where a descent toward a prefix ends.
struct Stop {
    /// The deepest branch around the prefix, and the one above that.
    parents: [Link; 2],
    /// The link in the prefix's slot of that branch.
    link: Link,
    /// The longest entry that was passed on the way.
    passed: Link,
}

/// What one descent toward a prefix learns.
#[derive(Debug)]
pub(crate) struct Probe<'a, T> {
    /// The longest entry around the prefix.
    pub(crate) longest: Option<(Prefix, &'a T)>,
    /// For an address, the length of its scope.
    pub(crate) scope: u8,
    /// The most leading bits that the prefix shares with an entry.
    pub(crate) shared: u8,
}

impl<T> Default for PrefixMap<T> {
    fn default() -> Self {
        Self { roots: BTreeMap::new(), branches: Arena::new(), entries: Arena::new() }
    }
}

fn space(prefix: Prefix) -> (u32, Family) {
    (prefix.instance(), prefix.family())
}

/// How many leading bits two prefixes of one space share.
fn shared(a: Prefix, b: Prefix) -> u8 {
    ((a.bits() ^ b.bits()).leading_zeros() as u8).min(a.length()).min(b.length())
}

fn contains(outer: Prefix, inner: Prefix) -> bool {
    shared(outer, inner) == outer.length()
}

impl<T> PrefixMap<T> {
    /// How many prefixes there are.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The /0 of each instance and family that has an entry.
    pub(crate) fn spaces(&self) -> impl Iterator<Item = Prefix> {
        self.roots.keys().map(|&(instance, family)| Prefix::whole(instance, family))
    }

    fn branch(&self, link: Link) -> Option<&Branch> {
        self.branches.get(link.branch()?)
    }

    fn entry(&self, link: Link) -> Option<(Prefix, &T)> {
        self.entries.get(link.entry()).map(|(prefix, value)| (*prefix, value))
    }

    fn key(&self, link: Link) -> Option<Prefix> {
        self.entry(link).map(|(key, _)| key).or_else(|| Some(self.branch(link)?.prefix))
    }

    fn root(&self, prefix: Prefix) -> Link {
        self.roots.get(&space(prefix)).copied().unwrap_or(Link::NONE)
    }

    fn descend(&self, prefix: Prefix) -> Stop {
        let link = self.root(prefix);
        let mut stop = Stop { parents: [Link::NONE; 2], link, passed: Link::NONE };
        while let Some(branch) =
            self.branch(stop.link).filter(|branch| contains(branch.prefix, prefix))
        {
            let (link, passed) = branch.follow(stop.link, prefix);
            stop = Stop {
                parents: [stop.link, stop.parents[0]],
                link,
                passed: passed.unwrap_or(stop.passed),
            };
        }
        stop
    }

    /// Prefetches the trie's nodes for `prefixes` into the processor's cache. The descents advance
    /// in step, so that their waits for memory overlap. Gives each with its likely longest match.
    #[doc(hidden)]
    pub fn prefetch<'a>(
        &'a self,
        prefixes: &'a [Prefix],
    ) -> impl Iterator<Item = (Prefix, Prefix, &'a T)> {
        let mut links: SmallVec<[Link; 64]> =
            prefixes.iter().map(|&prefix| self.root(prefix)).collect();
        let mut is_descending = true;
        while std::mem::take(&mut is_descending) {
            for (link, &prefix) in links.iter_mut().zip(prefixes) {
                let Some(branch) = self.branch(*link) else { continue };
                let (next, passed) = branch.follow(*link, prefix);
                *link = if next == Link::NONE { passed.unwrap_or(next) } else { next };
                match link.branch() {
                    Some(index) => self.branches.prefetch(index),
                    None => self.entries.prefetch(link.entry()),
                }
                is_descending = true;
            }
        }
        let ends = prefixes.iter().zip(links);
        ends.filter_map(|(&prefix, link)| self.entry(link).map(|(key, value)| (prefix, key, value)))
    }

    /// The value at exactly `prefix`.
    pub fn get(&self, prefix: Prefix) -> Option<&T> {
        let (key, value) = self.entry(self.descend(prefix).link)?;
        (key == prefix).then_some(value)
    }

    /// The value at exactly `prefix`, to change.
    pub fn get_mut(&mut self, prefix: Prefix) -> Option<&mut T> {
        let link = self.descend(prefix).link;
        let (key, value) = self.entries.get_mut(link.entry())?;
        (*key == prefix).then_some(value)
    }

    /// A number that stands for the entry at `prefix` until that is removed. It takes 4 bytes,
    /// where the prefix takes 24.
    #[doc(hidden)]
    pub fn place(&self, prefix: Prefix) -> Option<u32> {
        let link = self.descend(prefix).link;
        (self.entry(link)?.0 == prefix).then_some(link.entry() as u32)
    }

    /// The entry that now has this [`place`](Self::place).
    #[doc(hidden)]
    pub fn at(&self, place: u32) -> Option<(Prefix, &T)> {
        self.entry(Link::to_entry(place as usize))
    }

    /// The value at this [`place`](Self::place), to change.
    #[doc(hidden)]
    pub fn at_mut(&mut self, place: u32) -> Option<&mut T> {
        self.entries.get_mut(place as usize).map(|(_, value)| value)
    }

    /// The entries at or around `prefix`, shortest first.
    pub fn covering(&self, prefix: Prefix) -> impl Iterator<Item = (Prefix, &T)> {
        let mut links = Links::of(self.roots.get(&space(prefix)));
        std::iter::from_fn(move || {
            loop {
                let link = links.next()?;
                match self.branch(link) {
                    Some(branch) if contains(branch.prefix, prefix) => {
                        links = branch.toward(prefix)
                    }
                    _ => return self.entry(link).filter(|&(key, _)| contains(key, prefix)),
                }
            }
        })
    }

    fn longest(&self, stop: &Stop, prefix: Prefix) -> Option<(Prefix, &T)> {
        let last = self.entry(stop.link).filter(|&(key, _)| contains(key, prefix));
        last.or_else(|| self.entry(stop.passed))
    }

    /// The longest entry at or around `prefix`.
    pub fn longest_match(&self, prefix: Prefix) -> Option<(Prefix, &T)> {
        self.longest(&self.descend(prefix), prefix)
    }

    /// The longest match of `address`, with the widest prefix around the address that lies
    /// within the match and holds no other entry.
    pub fn scoped_match(&self, address: Prefix) -> Option<(Prefix, &T, Prefix)> {
        let Probe { longest, scope, .. } = self.probe(address);
        longest.map(|(prefix, value)| (prefix, value, address.truncate(scope)))
    }

    pub(crate) fn probe(&self, prefix: Prefix) -> Probe<'_, T> {
        let stop = self.descend(prefix);
        let (shared, alone) = match self.key(stop.link) {
            Some(key) => (shared(key, prefix), contains(key, prefix)),
            None => self.branch(stop.parents[0]).map_or((0, true), |branch| branch.nearest(prefix)),
        };
        Probe { longest: self.longest(&stop, prefix), scope: shared + u8::from(!alone), shared }
    }

    /// The highest links at or inside `prefix`.
    fn links_within(&self, prefix: Prefix) -> Links<'_> {
        let Stop { parents: [parent, _], link, .. } = self.descend(prefix);
        match self.branch(parent) {
            _ if self.key(link).is_some_and(|key| !contains(prefix, key)) => Links::of(None),
            Some(parent) => parent.below(prefix),
            None => Links::of(self.roots.get(&space(prefix))),
        }
    }

    /// The longest prefix that contains every entry at or inside `prefix`.
    pub(crate) fn top_within(&self, prefix: Prefix) -> Option<Prefix> {
        let links = self.links_within(prefix);
        let links = links.only().and_then(|only| self.branch(only)).map_or(links, Branch::all);
        let first = self.key(links.first_link()?)?;
        let last = self.key(links.last_link()?)?;
        Some(first.truncate(shared(first, last)))
    }

    /// The entries at or inside `prefix` that are at most `max_length` long, in order.
    pub fn within(&self, prefix: Prefix, max_length: u8) -> impl Iterator<Item = (Prefix, &T)> {
        let mut stack: SmallVec<[_; 8]> = smallvec![self.links_within(prefix)];
        std::iter::from_fn(move || {
            loop {
                match stack.last_mut()?.next() {
                    None => {
                        stack.pop();
                    }
                    Some(link) if self.key(link)?.length() > max_length => {}
                    Some(link) => match self.branch(link) {
                        Some(branch) => stack.push(branch.all()),
                        None => return self.entry(link),
                    },
                }
            }
        })
    }

    /// Every entry, in order.
    pub fn iter(&self) -> impl Iterator<Item = (Prefix, &T)> {
        self.spaces().flat_map(|space| self.within(space, u8::MAX))
    }

    /// A bit for each of the 16 children of `node` that an entry longer than `node` touches.
    pub(crate) fn touched_children(&self, node: Prefix) -> u16 {
        let Stop { parents: [parent, _], link, .. } = self.descend(node);
        if let Some(branch) = self.branch(parent).filter(|branch| branch.prefix == node) {
            return branch.touched();
        }
        self.key(link).filter(|&key| key != node && contains(node, key)).map_or(0, |key| {
            let mut lone = Branch::new(node);
            lone.set(key, link);
            lone.touched()
        })
    }

    /// Sets the value at `prefix`, and returns the one it had.
    pub fn insert(&mut self, prefix: Prefix, value: T) -> Option<T> {
        let Stop { parents: [parent, _], link: other, .. } = self.descend(prefix);
        if let Some((_, old)) =
            self.entries.get_mut(other.entry()).filter(|(key, _)| *key == prefix)
        {
            return Some(std::mem::replace(old, value));
        }
        let mut link = Link::to_entry(self.entries.insert((prefix, value)));
        if let Some(key) = self.key(other) {
            let length = shared(key, prefix) / 4 * 4;
            let mut fork = Branch::new(prefix.truncate(length));
            fork.set(key, other);
            fork.set(prefix, link);
            link = Link::to_branch(self.branches.insert(fork), length);
        }
        self.attach(parent, prefix, link);
        None
    }

    /// Takes the value at `prefix` away.
    pub fn remove(&mut self, prefix: Prefix) -> Option<T> {
        let Stop { parents: [parent, grandparent], link, .. } = self.descend(prefix);
        self.entry(link).filter(|&(key, _)| key == prefix)?;
        self.attach(parent, prefix, Link::NONE);
        if let Some(only) = self.branch(parent).and_then(|branch| branch.all().only()) {
            self.branches.remove(parent.branch()?);
            self.attach(grandparent, prefix, only);
        }
        Some(self.entries.remove(link.entry())?.1)
    }

    /// Puts `link` in the place of `prefix`: in `parent`, or else at the top.
    fn attach(&mut self, parent: Link, prefix: Prefix, link: Link) {
        match parent.branch().and_then(|index| self.branches.get_mut(index)) {
            Some(parent) => parent.set(prefix, link),
            None if link == Link::NONE => {
                self.roots.remove(&space(prefix));
            }
            None => {
                self.roots.insert(space(prefix), link);
            }
        }
    }
}

impl<T> FromIterator<(Prefix, T)> for PrefixMap<T> {
    fn from_iter<I: IntoIterator<Item = (Prefix, T)>>(entries: I) -> Self {
        let mut map = Self::default();
        for (prefix, value) in entries {
            map.insert(prefix, value);
        }
        map
    }
}
