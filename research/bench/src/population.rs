//! Made-up prefixes and hosts. They are the same in every run.

use std::net::{Ipv4Addr, Ipv6Addr};

use lisp_wire::{Family, Prefix};
use rand::RngExt;
use rand::rngs::StdRng;
use rand::{SeedableRng, seq::index};

const SEED: u64 = 9301;

fn ipv4(bits: u32) -> Prefix {
    Prefix::host(0, Ipv4Addr::from_bits(bits).into())
}

/// The space that made-up prefixes of `family` lie in: 16.0.0.0/4 or 2400::/12.
pub(crate) fn space(family: Family) -> Prefix {
    match family {
        Family::V4 => ipv4(16 << 24).truncate(4),
        Family::V6 => Prefix::host(0, Ipv6Addr::from_bits(0x2400 << 112).into()).truncate(12),
    }
}

/// `count` different IPv4 prefixes of `length`, in no order.
pub(crate) fn prefixes(count: usize, length: u8) -> Vec<Prefix> {
    let picks = index::sample(&mut StdRng::seed_from_u64(SEED), 1 << (length - 4), count);
    let prefix = |pick: usize| ipv4(16 << 24 | (pick as u32) << (32 - length)).truncate(length);
    picks.into_iter().map(prefix).collect()
}

/// `count` hosts, scattered over the whole [`space`].
pub(crate) fn hosts(count: usize, family: Family) -> Vec<Prefix> {
    let mut random = StdRng::seed_from_u64(SEED);
    match family {
        Family::V4 => prefixes(count, 32),
        Family::V6 => (0..count).map(|_| inside(space(family), random.random())).collect(),
    }
}

/// The address in `prefix` whose host bits are the leading ones of `bits`.
pub(crate) fn inside(prefix: Prefix, bits: u128) -> Prefix {
    prefix.with_bits(prefix.bits() | bits.checked_shr(prefix.length().into()).unwrap_or(0), 128)
}

/// Random numbers below `count`, without end. Every call gives the same ones.
pub(crate) fn draws(count: usize) -> impl Iterator<Item = usize> {
    let mut random = StdRng::seed_from_u64(SEED);
    std::iter::repeat_with(move || random.random_range(..count))
}

/// A routing table of `count` prefixes from /20 to /24, some of them nested, ten to an origin.
pub(crate) fn table(count: usize) -> String {
    let row = |(index, prefix): (usize, Prefix)| {
        let length = [24, 24, 24, 24, 24, 23, 22, 24, 22, 20][index % 10];
        (prefix.truncate(length), 1 + index / 10)
    };
    let rows: std::collections::BTreeMap<_, _> =
        prefixes(count, 24).into_iter().enumerate().map(row).collect();
    rows.iter().map(|(prefix, origin)| format!("{prefix} {origin}\n")).collect()
}
