//! Seeded choices. Each purpose has its own stream, so that one option does not reshuffle another.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

/// Unlike `StdRng`, this gives the same numbers in every version and on every platform.
pub(crate) type Random = Xoshiro256PlusPlus;

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Table,
    Traffic,
    Vivaldi,
    Routers,
    Joins,
    Servers,
    Place(u32),
    Host(u8),
}

pub(crate) fn stream(seed: u64, purpose: Purpose) -> Random {
    let key = match purpose {
        Purpose::Table => 0,
        Purpose::Traffic => 1,
        Purpose::Vivaldi => 2,
        Purpose::Routers => 3,
        Purpose::Joins => 4,
        Purpose::Servers => 5,
        Purpose::Place(network) => 1 << 32 | u64::from(network),
        Purpose::Host(block) => 2 << 32 | u64::from(block),
    };
    Random::seed_from_u64(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ key)
}
