use std::collections::BTreeMap;

use lisp_wire::Prefix;
use slab::Slab;
use smallvec::{SmallVec, smallvec};

const NONE: u32 = u32::MAX;

/// A map from prefixes, as a path-compressed binary trie.
///
/// An entry costs at most two 32-byte branches however sparse the addresses are, and one descent
/// gives both the longest match and the distance to the nearest other prefix.
#[derive(Clone, Debug)]
pub struct PrefixMap<T> {
    /// The top branch of each instance and family, by its /0.
    roots: BTreeMap<Prefix, u32>,
    branches: Vec<Branch>,
    unused: Vec<u32>,
    values: Slab<T>,
}

/// A branch has a value, or two children.
#[derive(Clone, Copy, Debug)]
struct Branch {
    bits: u128,
    length: u8,
    children: [u32; 2],
    value: u32,
}

impl Branch {
    fn shared_length(&self, prefix: Prefix) -> u8 {
        ((self.bits ^ prefix.bits()).leading_zeros() as u8).min(self.length).min(prefix.length())
    }
}

/// Which child of a branch of `length` leads toward `bits`.
fn side(bits: u128, length: u8) -> usize {
    (bits << length >> 127) as usize
}

/// Where a branch hangs: from a parent's side, or at the top.
type Link = Option<(u32, usize)>;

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
        Self {
            roots: BTreeMap::new(),
            branches: Vec::new(),
            unused: Vec::new(),
            values: Slab::new(),
        }
    }
}

impl<T> PrefixMap<T> {
    /// How many prefixes there are.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The /0 of each instance and family that has an entry.
    pub(crate) fn spaces(&self) -> impl Iterator<Item = Prefix> {
        self.roots.keys().copied()
    }

    fn root(&self, prefix: Prefix) -> u32 {
        self.roots.get(&prefix.truncate(0)).copied().unwrap_or(NONE)
    }

    fn branch(&self, index: u32) -> Option<&Branch> {
        self.branches.get(index as usize)
    }

    fn entry(&self, branch: &Branch, like: Prefix) -> Option<(Prefix, &T)> {
        let value = self.values.get(branch.value as usize)?;
        Some((like.with_bits(branch.bits, branch.length), value))
    }

    /// The branches that are shorter than `prefix` and around it, then one more if there is one.
    fn path(&self, prefix: Prefix) -> impl Iterator<Item = (u32, &Branch)> {
        let mut next = self.root(prefix);
        std::iter::from_fn(move || {
            let (index, branch) = (next, self.branch(next)?);
            let passes =
                branch.length < prefix.length() && branch.shared_length(prefix) == branch.length;
            next = if passes { branch.children[side(prefix.bits(), branch.length)] } else { NONE };
            Some((index, branch))
        })
    }

    /// The top branch at or inside `prefix`.
    fn subtree(&self, prefix: Prefix) -> Option<&Branch> {
        let (_, last) = self.path(prefix).last()?;
        (last.shared_length(prefix) == prefix.length()).then_some(last)
    }

    /// The longest prefix that contains every entry at or inside `prefix`.
    pub(crate) fn top_within(&self, prefix: Prefix) -> Option<Prefix> {
        self.subtree(prefix).map(|branch| prefix.with_bits(branch.bits, branch.length))
    }

    fn slot(&self, prefix: Prefix) -> Option<usize> {
        let branch = self.subtree(prefix).filter(|branch| branch.length == prefix.length())?;
        Some(branch.value as usize)
    }

    /// The value at exactly `prefix`.
    pub fn get(&self, prefix: Prefix) -> Option<&T> {
        self.values.get(self.slot(prefix)?)
    }

    /// The value at exactly `prefix`, to change.
    pub fn get_mut(&mut self, prefix: Prefix) -> Option<&mut T> {
        let slot = self.slot(prefix)?;
        self.values.get_mut(slot)
    }

    /// The entries at or around `prefix`, shortest first.
    pub fn covering(&self, prefix: Prefix) -> impl Iterator<Item = (Prefix, &T)> {
        let around = self
            .path(prefix)
            .filter(move |(_, b)| b.value != NONE && b.shared_length(prefix) == b.length);
        around.filter_map(move |(_, branch)| self.entry(branch, prefix))
    }

    /// The longest entry at or around `prefix`.
    pub fn longest_match(&self, prefix: Prefix) -> Option<(Prefix, &T)> {
        self.covering(prefix).last()
    }

    /// The longest match of `address`, with the widest prefix around the address that lies
    /// within the match and holds no other entry.
    pub fn scoped_match(&self, address: Prefix) -> Option<(Prefix, &T, Prefix)> {
        let Probe { longest, scope, .. } = self.probe(address);
        longest.map(|(prefix, value)| (prefix, value, address.truncate(scope)))
    }

    pub(crate) fn probe(&self, prefix: Prefix) -> Probe<'_, T> {
        let (mut longest, mut last) = (None, None);
        for (_, branch) in self.path(prefix) {
            if branch.value != NONE && branch.shared_length(prefix) == branch.length {
                longest = Some(branch);
            }
            last = Some(branch);
        }
        let shared = last.map_or(0, |last| last.shared_length(prefix));
        let alone = last.is_none_or(|last| last.length == shared && last.children == [NONE; 2]);
        let longest = longest.and_then(|branch| self.entry(branch, prefix));
        Probe { longest, scope: shared + u8::from(!alone), shared }
    }

    /// The entries at or inside `prefix` that are at most `max_length` long, in order.
    pub fn within(&self, prefix: Prefix, max_length: u8) -> impl Iterator<Item = (Prefix, &T)> {
        let mut stack: SmallVec<[&Branch; 8]> = self.subtree(prefix).into_iter().collect();
        let branches = std::iter::from_fn(move || {
            let branch = std::iter::from_fn(|| stack.pop()).find(|b| b.length <= max_length)?;
            stack.extend(branch.children.iter().rev().filter_map(|&child| self.branch(child)));
            Some(branch)
        });
        branches.filter_map(move |branch| self.entry(branch, prefix))
    }

    /// Every entry, in order.
    pub fn iter(&self) -> impl Iterator<Item = (Prefix, &T)> {
        self.spaces().flat_map(|space| self.within(space, u8::MAX))
    }

    /// A bit for each of the 16 children of `node` that an entry longer than `node` touches.
    pub(crate) fn touched_children(&self, node: Prefix) -> u16 {
        let Some(top) = self.subtree(node).filter(|_| !node.is_host()) else { return 0 };
        let mut stack: SmallVec<[&Branch; 8]> = smallvec![top];
        let mut touched = 0;
        while let Some(branch) = stack.pop() {
            let longer = branch.length - node.length();
            if longer >= 4 || longer > 0 && branch.value != NONE {
                let (first, count) = (branch.bits << node.length() >> 124, 16 >> longer.min(4));
                touched |= ((1u32 << count) - 1) << first;
            } else {
                stack.extend(branch.children.iter().filter_map(|&child| self.branch(child)));
            }
        }
        touched as u16
    }

    /// Sets the value at `prefix`, and returns the one it had.
    pub fn insert(&mut self, prefix: Prefix, value: T) -> Option<T> {
        let (mut link, mut index) = (None, self.root(prefix));
        while let Some(&branch) = self.branch(index) {
            let shared = branch.shared_length(prefix);
            if shared < branch.length {
                let fork = self.add_branch(prefix.truncate(shared));
                self.branches[fork as usize].children[side(branch.bits, shared)] = index;
                self.hang(prefix, link, fork);
                index = fork;
            }
            if shared == prefix.length() {
                break;
            }
            let side = side(prefix.bits(), shared);
            (link, index) = (Some((index, side)), self.branches[index as usize].children[side]);
        }
        if index == NONE {
            index = self.add_branch(prefix);
            self.hang(prefix, link, index);
        }
        let slot = &mut self.branches[index as usize].value;
        match self.values.get_mut(*slot as usize) {
            Some(old) => Some(std::mem::replace(old, value)),
            None => {
                *slot = self.values.insert(value) as u32;
                None
            }
        }
    }

    /// Takes the value at `prefix` away.
    pub fn remove(&mut self, prefix: Prefix) -> Option<T> {
        let slot = self.slot(prefix)?;
        let value = self.values.try_remove(slot)?;
        let mut path: SmallVec<[u32; 32]> = self.path(prefix).map(|(index, _)| index).collect();
        self.branches[*path.last()? as usize].value = NONE;
        while let Some(index) = path.pop() {
            let Branch { value: NONE, children: [NONE, only] | [only, NONE], .. } =
                self.branches[index as usize]
            else {
                break;
            };
            let link =
                path.last().map(|&up| (up, side(prefix.bits(), self.branches[up as usize].length)));
            self.hang(prefix, link, only);
            self.unused.push(index);
        }
        Some(value)
    }

    fn add_branch(&mut self, prefix: Prefix) -> u32 {
        let branch = Branch {
            bits: prefix.bits(),
            length: prefix.length(),
            children: [NONE; 2],
            value: NONE,
        };
        match self.unused.pop() {
            Some(index) => {
                self.branches[index as usize] = branch;
                index
            }
            None => {
                self.branches.push(branch);
                self.branches.len() as u32 - 1
            }
        }
    }

    fn hang(&mut self, prefix: Prefix, link: Link, index: u32) {
        match link {
            Some((parent, side)) => self.branches[parent as usize].children[side] = index,
            None if index == NONE => _ = self.roots.remove(&prefix.truncate(0)),
            None => _ = self.roots.insert(prefix.truncate(0), index),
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
