//! Who joins which group.

use foldhash::HashMap;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::network::Network;
use crate::random::{Purpose, stream};

/// Groups do not affect one another, so each has its own sequence of joins.
pub(super) struct Joins {
    pub(super) groups: Vec<Group>,
}

pub(super) struct Group {
    /// Its place on the ring.
    pub(super) key: u128,
    /// In the order in which they join.
    pub(super) members: Vec<u32>,
    /// The routers beside which its root, its registry and its Map-Server stand.
    pub(super) servers: [u32; 3],
}

impl Joins {
    /// Each router joins one of `groups`, the `k`-th with a weight of `k ^ -zipf`.
    pub(super) fn new(network: &Network, groups: u32, zipf: f64, seed: u64) -> Self {
        let mut random = stream(seed, Purpose::Joins);
        let add_weight = |sum: &mut f64, rank| {
            *sum += f64::from(rank).powf(-zipf);
            Some(*sum)
        };
        let bounds: Vec<f64> = (1..=groups).scan(0.0, add_weight).collect();
        let group = |_| Group {
            key: random.random(),
            members: Vec::new(),
            servers: std::array::from_fn(|_| random.random_range(0..network.size())),
        };
        let mut groups: Vec<_> = (0..groups).map(group).collect();
        let mut routers: Vec<u32> = (0..network.size()).collect();
        routers.shuffle(&mut random);
        for router in routers {
            let draw = random.random_range(0.0..bounds[bounds.len() - 1]);
            groups[bounds.partition_point(|&bound| bound <= draw)].members.push(router);
        }
        Self { groups }
    }

    /// The mean, over all joins, of the group's size just after the join.
    pub(super) fn mean_members(&self) -> f64 {
        let sizes = || self.groups.iter().map(|group| group.members.len() as f64);
        sizes().map(|size| size * (size + 1.0) / 2.0).sum::<f64>() / sizes().sum::<f64>()
    }
}

/// The delay from routers to the farthest member of one growing group.
#[derive(Default)]
pub(super) struct Farthest {
    /// For each router asked about, how many members there were, and the delay then.
    known: HashMap<u32, (usize, f32)>,
}

impl Farthest {
    pub(super) fn of(&mut self, router: u32, members: &[u32], delay: impl Fn(u32) -> f32) -> f32 {
        let (seen, most) = self.known.entry(router).or_default();
        *most = members[*seen..].iter().map(|&member| delay(member)).fold(*most, f32::max);
        *seen = members.len();
        *most
    }
}
