//! A static Chord ring (Stoica et al., 2003) in which a prefix's ID is its last address.

use lisp_wire::Prefix;

/// Nodes are numbered in the order of their IDs.
pub(crate) struct Ring {
    /// Left-aligned, so that sums wrap around in either family.
    ids: Vec<u128>,
    width: u8,
    /// Each node's distinct fingers, nearest first.
    fingers: Vec<Box<[u32]>>,
}

impl Ring {
    /// The ring of `prefixes`: at least one, disjoint, in order, and of one family and instance.
    pub(crate) fn new(prefixes: &[Prefix]) -> Self {
        let ids = prefixes.iter().map(|prefix| prefix.last().bits()).collect();
        Self::of_ids(ids, prefixes[0].family().width())
    }

    /// The ring of ascending `ids`, of which the first `width` bits count.
    pub(crate) fn of_ids(ids: Vec<u128>, width: u8) -> Self {
        let mut ring = Self { ids, width, fingers: Vec::new() };
        ring.fingers = (0..ring.size()).map(|node| ring.distinct_fingers(node)).collect();
        ring
    }

    /// Proximity neighbour selection: each finger becomes the nearest of the first `candidates`
    /// nodes in its interval. The successor stays, since only it can end a route.
    pub(crate) fn near(&self, candidates: usize, delay: impl Fn(u32, u32) -> f32) -> Self {
        let choose = |node: u32| {
            let interval = |other: u32| self.distance(node, self.id(other)).checked_ilog2();
            let nearest = |&first: &u32| {
                let following = (first..).map(|other| other % self.size()).take(candidates);
                let eligible = following.take_while(|&other| interval(other) == interval(first));
                eligible.min_by(|&a, &b| delay(node, a).total_cmp(&delay(node, b)))
            };
            let plain = self.fingers(node);
            let successor = plain.first().copied().into_iter();
            let mut fingers: Vec<_> = successor.chain(plain.iter().filter_map(nearest)).collect();
            fingers.dedup();
            fingers.into()
        };
        let fingers = (0..self.size()).map(choose).collect();
        Self { ids: self.ids.clone(), width: self.width, fingers }
    }

    pub(crate) fn size(&self) -> u32 {
        self.ids.len() as u32
    }

    fn id(&self, node: u32) -> u128 {
        self.ids[node as usize]
    }

    /// The first node at or after `key`.
    pub(crate) fn owner(&self, key: u128) -> u32 {
        self.ids.partition_point(|&id| id < key) as u32 % self.size()
    }

    /// Finger `k`, from 1, is the first node at least 2^(k-1) past this one.
    fn finger(&self, node: u32, k: u8) -> u32 {
        self.owner(self.id(node).wrapping_add(self.reach(k)))
    }

    fn reach(&self, k: u8) -> u128 {
        1 << (128 - self.width + k - 1)
    }

    fn distinct_fingers(&self, node: u32) -> Box<[u32]> {
        let mut fingers = Vec::new();
        let mut covered = 0;
        for k in 1..=self.width {
            if self.reach(k) > covered {
                let finger = self.finger(node, k);
                if finger == node {
                    break;
                }
                covered = self.distance(node, self.id(finger));
                fingers.push(finger);
            }
        }
        fingers.into()
    }

    /// Clockwise.
    fn distance(&self, node: u32, key: u128) -> u128 {
        key.wrapping_sub(self.id(node))
    }

    pub(crate) fn fingers(&self, node: u32) -> &[u32] {
        &self.fingers[node as usize]
    }

    /// Whether `key` lies after the node's predecessor, and not after the node.
    fn owns(&self, node: u32, key: u128) -> bool {
        let predecessor = node.checked_sub(1).unwrap_or(self.size() - 1);
        let span = self.distance(predecessor, self.id(node));
        predecessor == node || (1..=span).contains(&self.distance(predecessor, key))
    }

    /// The nodes that a request visits after `from`. The last is the owner of `key`.
    pub(crate) fn route(&self, from: u32, key: u128) -> impl Iterator<Item = u32> {
        let next = move |&node: &u32| {
            let fingers = self.fingers(node);
            let left = self.distance(node, key);
            let precedes = |finger: &&u32| self.distance(node, self.id(**finger)) < left;
            // With no finger before the key, the successor owns it.
            (!self.owns(node, key)).then(|| *fingers.iter().rfind(precedes).unwrap_or(&fingers[0]))
        };
        std::iter::successors(Some(from), next).skip(1)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::random::Random;

    const THESIS: [u8; 6] = [1, 2, 50, 128, 130, 150];

    fn thesis_ring() -> Ring {
        Ring::new(&THESIS.map(|block| Prefix::host(0, [block, 0, 0, 0].into()).truncate(8)))
    }

    /// The thesis gives 128/8 for fingers 27 to 31, but 1.255.255.255 + 2^29 is only in 33/8.
    #[test]
    fn fingers_on_the_thesis_ring() {
        let ring = thesis_ring();
        let fingers: Vec<_> = (1..=32).map(|k| THESIS[ring.finger(0, k) as usize]).collect();
        assert_eq!(fingers, [&[2; 25][..], &[50; 5], &[128], &[130]].concat());
        assert_eq!(ring.fingers(0), [1, 2, 3, 4]);
    }

    #[test]
    fn the_thesis_request_takes_the_last_finger() {
        let ring = thesis_ring();
        let route = ring.route(0, "150.0.0.1".parse::<Prefix>().unwrap().bits());
        assert_eq!(route.map(|node| THESIS[node as usize]).collect::<Vec<_>>(), [130, 150]);
    }

    #[test]
    fn a_near_finger_is_the_best_of_the_first_in_its_interval() {
        let ring = Ring::of_ids((0..16).map(|id| id << 124).collect(), 4);
        let later_is_nearer = |_, other: u32| -(other as f32);
        assert_eq!(ring.near(1, later_is_nearer).fingers(0), [1, 2, 4, 8]);
        assert_eq!(ring.near(3, later_is_nearer).fingers(0), [1, 3, 6, 10]);
    }

    #[test]
    fn the_owner_is_the_one_a_brute_force_search_finds() {
        let mut random = Random::seed_from_u64(1);
        for (space, size) in
            ["0.0.0.0/0", "::/0"].iter().flat_map(|space| [1, 2, 3, 40, 500].map(|n| (space, n)))
        {
            let space: Prefix = space.parse().unwrap();
            let prefix = |_| space.with_bits(random.random(), random.random_range(4..=32));
            let mut prefixes: Vec<_> = (0..size).map(prefix).collect();
            prefixes.sort();
            prefixes.dedup_by(|inner, outer| outer.contains(*inner));
            let plain = Ring::new(&prefixes);
            let near = plain.near(5, |a, b| (a ^ b) as f32);
            let edges = prefixes.iter().flat_map(|prefix| [prefix.first(), prefix.last()]);
            let anywhere: Vec<_> =
                (0..300).map(|_| space.with_bits(random.random(), 128)).collect();
            for address in edges.chain(anywhere).chain([space.first(), space.last()]) {
                let owner =
                    prefixes.iter().position(|prefix| prefix.last() >= address).unwrap_or(0);
                let from = random.random_range(0..prefixes.len() as u32);
                for ring in [&plain, &near] {
                    let route: Vec<_> = ring.route(from, address.bits()).take(40).collect();
                    assert_eq!(*route.last().unwrap_or(&from), owner as u32);
                    assert!(route.len() <= 20, "{route:?}");
                }
            }
        }
    }
}
