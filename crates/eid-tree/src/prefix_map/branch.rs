//! One hex digit's worth of a [`PrefixMap`](super::PrefixMap).

use lisp_wire::Prefix;

/// The index of an entry; or a flag, a branch's length in digits, and its index. With the length
/// at hand, a descent can fetch a slot without waiting for the rest of the branch to come from memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Link(u32);

impl Link {
    pub(super) const NONE: Self = Self(Self::BRANCH - 1);
    const BRANCH: u32 = 1 << 31;
    const INDEX_BITS: u32 = 26;

    pub(super) fn to_entry(index: usize) -> Self {
        Self(index as u32)
    }

    pub(super) fn to_branch(index: usize, length: u8) -> Self {
        assert!(index >> Self::INDEX_BITS == 0, "a prefix map holds 67 million branches at most");
        Self(Self::BRANCH | u32::from(length / 4) << Self::INDEX_BITS | index as u32)
    }

    /// The index of the entry. For any other link it is one that no entry has.
    pub(super) fn entry(self) -> usize {
        self.0 as usize
    }

    pub(super) fn branch(self) -> Option<usize> {
        (self.0 >= Self::BRANCH).then_some((self.0 % (1 << Self::INDEX_BITS)) as usize)
    }

    fn length(self) -> u8 {
        (self.0 >> Self::INDEX_BITS) as u8 % 32 * 4
    }
}

/// A set of slots, one bit each.
type Slots = u32;

/// A slot for `prefix` and for each prefix up to four bits longer, in their order. Those four
/// bits longer lead to whatever lies inside them; the others hold only their own entry.
#[derive(Clone, Debug)]
#[repr(C)] // what every descent reads stays together
pub(super) struct Branch {
    /// Its length is a multiple of 4.
    pub(super) prefix: Prefix,
    /// The slots that hold a link, of which there are at least two.
    used: Slots,
    slots: [Link; 31],
}

/// The slot of the prefix that has the first `bits` of `digit`.
const fn slot(digit: usize, bits: u8) -> usize {
    let first = digit & !(0xf >> bits);
    bits as usize + 2 * first - first.count_ones() as usize
}

/// For each digit, the five slots on the way to it.
const PATHS: [Slots; 16] = {
    let mut paths = [0; 16];
    let mut index = 0;
    while index < 16 * 5 {
        paths[index / 5] |= 1 << slot(index / 5, (index % 5) as u8);
        index += 1;
    }
    paths
};

/// The slots at and inside the first `bits` of `digit`.
fn inside(digit: usize, bits: u8) -> Slots {
    ((1 << (31 >> bits)) - 1) << slot(digit, bits)
}

/// The digit of `inner` that follows its first `length` bits, and how many of its bits count.
fn step(length: u8, inner: Prefix) -> (usize, u8) {
    ((inner.bits() << length >> 124) as usize, inner.length().saturating_sub(length).min(4))
}

impl Branch {
    pub(super) fn new(prefix: Prefix) -> Self {
        Self { prefix, used: 0, slots: [Link::NONE; 31] }
    }

    fn step(&self, inner: Prefix) -> (usize, u8) {
        step(self.prefix.length(), inner)
    }

    fn links(&self, slots: Slots) -> Links<'_> {
        Links { all: &self.slots, left: self.used & slots }
    }

    /// The link in the slot of `inner`, and the longest entry on the way there. `own` leads to this branch.
    pub(super) fn follow(&self, own: Link, inner: Prefix) -> (Link, Option<Link>) {
        let (digit, bits) = step(own.length(), inner);
        let slot = if bits == 4 { PATHS[digit].ilog2() as usize } else { slot(digit, bits) };
        (self.slots[slot], self.links(PATHS[digit] & ((1 << slot) - 1)).last_link())
    }

    pub(super) fn set(&mut self, inner: Prefix, link: Link) {
        let (digit, bits) = self.step(inner);
        let slot = slot(digit, bits);
        self.slots[slot] = link;
        self.used = self.used & !(1 << slot) | Slots::from(link != Link::NONE) << slot;
    }

    pub(super) fn all(&self) -> Links<'_> {
        self.links(Slots::MAX)
    }

    /// The entries around `inner`, and the link in its own slot.
    pub(super) fn toward(&self, inner: Prefix) -> Links<'_> {
        let (digit, bits) = self.step(inner);
        self.links(PATHS[digit] & ((2 << slot(digit, bits)) - 1))
    }

    /// The links in the slot of `inner` and in the slots inside it.
    pub(super) fn below(&self, inner: Prefix) -> Links<'_> {
        let (digit, bits) = self.step(inner);
        self.links(inside(digit, bits))
    }

    /// The most leading bits that `inner` shares with a used slot, and whether the only such
    /// slot is around it.
    pub(super) fn nearest(&self, inner: Prefix) -> (u8, bool) {
        let (digit, bits) = self.step(inner);
        let near = |bits| self.used & inside(digit, bits);
        let shared = (1..=bits).rfind(|&bits| near(bits) != 0).unwrap_or(0);
        (self.prefix.length() + shared, near(shared) == 1 << slot(digit, shared))
    }

    /// A bit for each digit that something longer than the branch touches.
    pub(super) fn touched(&self) -> u16 {
        let is_touched = |digit: usize| self.used & PATHS[digit] > 1;
        (0..16).map(|digit| u16::from(is_touched(digit)) << digit).sum()
    }
}

/// Some links of a branch, in order.
#[derive(Clone, Copy)]
pub(super) struct Links<'a> {
    all: &'a [Link],
    left: Slots,
}

impl<'a> Links<'a> {
    /// One link, or none.
    pub(super) fn of(link: Option<&'a Link>) -> Self {
        Self { all: link.map_or(&[], std::slice::from_ref), left: link.is_some().into() }
    }

    pub(super) fn first_link(mut self) -> Option<Link> {
        self.next()
    }

    pub(super) fn last_link(self) -> Option<Link> {
        Some(self.all[self.left.checked_ilog2()? as usize])
    }

    pub(super) fn only(self) -> Option<Link> {
        self.last_link().filter(|_| self.left.is_power_of_two())
    }
}

impl Iterator for Links<'_> {
    type Item = Link;

    fn next(&mut self) -> Option<Link> {
        let link = self.all.get(self.left.trailing_zeros() as usize)?;
        self.left &= self.left - 1;
        Some(*link)
    }
}
