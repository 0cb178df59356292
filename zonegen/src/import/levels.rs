//! Shares address space out among the servers below the root.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use lisp_wire::{Family, Prefix};

use super::registry::Block;

/// The servers of an even split: as many as there are regional registries.
const EVEN: [&str; 5] = ["rer-1", "rer-2", "rer-3", "rer-4", "rer-5"];
/// The server for blocks that no regional registry holds.
pub(super) const IANA: &str = "iana";

/// A top-level prefix, and the number of prefixes that go with it.
#[derive(Clone, Copy)]
pub(super) struct Top {
    pub(super) prefix: Prefix,
    pub(super) weight: usize,
}

/// The second level: disjoint blocks and their servers. No block lies within a top-level prefix,
/// so each of those is either strictly inside one block or outside them all.
pub(super) struct Regions(BTreeMap<Prefix, &'static str>);

impl Regions {
    /// The registries' blocks, and blocks for [`IANA`] around what they leave out.
    pub(super) fn by_registry(tops: &[Top], listed: &[Block]) -> Self {
        let swallowed = |block: Prefix| {
            let before = tops.partition_point(|top| top.prefix <= block);
            tops[..before].last().is_some_and(|top| top.prefix.contains(block))
        };
        let mut regions =
            Self(listed.iter().copied().filter(|&(block, _)| !swallowed(block)).collect());
        for &Top { prefix, .. } in tops {
            if regions.holder(prefix).is_none() {
                // The sizes in which IANA hands out space.
                let unit = if prefix.family() == Family::V4 { 8 } else { 12 };
                let block =
                    prefix.widen(prefix.truncate(unit), listed.iter().map(|&(block, _)| block));
                if block != prefix {
                    regions.0.insert(block, IANA);
                }
            }
        }
        regions
    }

    /// Blocks around all prefixes longer than /4, dealt out so that loads are about equal.
    pub(super) fn evenly(tops: &[Top]) -> Self {
        let tops: Vec<_> = tops.iter().copied().filter(|top| top.prefix.length() > 4).collect();
        let mut blocks = Vec::new();
        carve(&tops, 4, weight(&tops) / (4 * EVEN.len()), &mut blocks);
        blocks.sort_by_key(|block| Reverse(block.weight));
        let mut loads: BTreeSet<_> = EVEN.into_iter().map(|name| (0, name)).collect();
        let deal = |block: Top| {
            let (load, name) = loads.pop_first()?;
            loads.insert((load + block.weight, name));
            Some((block.prefix, name))
        };
        Self(blocks.into_iter().filter_map(deal).collect())
    }

    /// The server whose block is around `prefix`.
    pub(super) fn holder(&self, prefix: Prefix) -> Option<&'static str> {
        let (block, name) = self.0.range(..=prefix).next_back()?;
        block.contains(prefix).then_some(name)
    }

    /// Each server's blocks.
    pub(super) fn servers(&self) -> BTreeMap<&'static str, Vec<Prefix>> {
        let mut servers = BTreeMap::<_, Vec<_>>::new();
        for (&block, &name) in &self.0 {
            servers.entry(name).or_default().push(block);
        }
        servers
    }
}

fn weight(tops: &[Top]) -> usize {
    tops.iter().map(|top| top.weight).sum()
}

/// Groups `tops` into blocks of `length`, and divides heavy ones at the next hex digit, unless a
/// prefix would then fill a block and skip a level.
fn carve(tops: &[Top], length: u8, heavy: usize, blocks: &mut Vec<Top>) {
    for inside in tops.chunk_by(|a, b| a.prefix.truncate(length) == b.prefix.truncate(length)) {
        let block = Top { prefix: inside[0].prefix.truncate(length), weight: weight(inside) };
        let finest = if block.prefix.family() == Family::V4 { 8 } else { 16 };
        let divisible =
            length < finest && inside.iter().all(|top| top.prefix.length() > length + 4);
        if divisible && block.weight > heavy {
            carve(inside, length + 4, heavy, blocks);
        } else {
            blocks.push(block);
        }
    }
}

/// Cuts `tops` into `count` runs of about equal weight, or into single ones if they are fewer.
pub(super) fn runs(mut tops: &[Top], count: usize) -> Vec<&[Top]> {
    let mut remaining = weight(tops);
    let mut runs = Vec::new();
    for left in (1..=count.min(tops.len())).rev() {
        let share = remaining.div_ceil(left);
        // Each of the later runs needs a prefix.
        let most = tops.len() - (left - 1);
        let mut end = 1;
        let mut load = tops[0].weight;
        while end < most && load + tops[end].weight / 2 < share {
            load += tops[end].weight;
            end += 1;
        }
        runs.extend(tops.split_off(..end));
        remaining -= load;
    }
    runs
}
