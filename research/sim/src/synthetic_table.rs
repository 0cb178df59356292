//! A seeded routing table, for a first result with no files.

use std::collections::BTreeSet;

use lisp_wire::Prefix;
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use zonegen::import::{Origin, Route, Table};

use crate::Error;
use crate::random::{Purpose, stream};

/// Beyond this, the /8s in use have too little room.
const MOST_PREFIXES: usize = 200_000;
/// The /8s in use in 2008.
const BLOCKS: usize = 166;
const PREFIXES_PER_NETWORK: usize = 8;
/// Each entry is about 5% of the top-level prefixes of 2008.
const LENGTHS: [u8; 20] =
    [16, 17, 18, 19, 19, 20, 20, 21, 22, 22, 23, 23, 24, 24, 24, 24, 24, 24, 24, 24];

/// `size` disjoint IPv4 prefixes.
pub(crate) fn table(size: usize, seed: u64) -> Result<Table, Error> {
    if !(2..=MOST_PREFIXES).contains(&size) {
        return Err(Error::Options(format!("a synthetic table has 2 to {MOST_PREFIXES} prefixes")));
    }
    let mut random = stream(seed, Purpose::Table);
    let mut blocks: Vec<u8> = (1..224).filter(|block| ![10, 127].contains(block)).collect();
    blocks.shuffle(&mut random);
    let mut prefixes = BTreeSet::<Prefix>::new();
    while prefixes.len() < size {
        // Squaring crowds a few /8s, as in real tables.
        let block = blocks[(random.random::<f64>().powi(2) * BLOCKS as f64) as usize];
        let address = Prefix::host(0, [block, random.random(), random.random(), 0].into());
        let prefix = address.truncate(*LENGTHS.choose(&mut random).unwrap_or(&24));
        let before = prefixes.range(..=prefix.last()).next_back();
        if before.is_none_or(|&other| !other.contains(prefix) && !prefix.contains(other)) {
            prefixes.insert(prefix);
        }
    }
    let networks = 1..=size.div_ceil(PREFIXES_PER_NETWORK).max(2) as u32;
    let route =
        |prefix| Route::new(prefix, Origin::As(random.random_range(networks.clone())), None);
    Ok(prefixes.into_iter().map(route).collect())
}
