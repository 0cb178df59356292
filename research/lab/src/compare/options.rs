//! What to compare, and how.

use std::num::NonZeroUsize;

use super::faults::Faults;

/// A way to resolve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum System {
    /// The resolver follows referrals.
    Iterative,
    /// Each server asks its child.
    Recursive,
    /// Iterative, but a resolver that knows the Map-Server passes the request on to it.
    Shortcut,
    /// LISP-DDT, over the same delegations. It is never signed.
    Ddt,
    /// Iterative, where every site has proxy replies, so that the answer has the mapping.
    Proxy,
}

impl System {
    /// Every system.
    pub const ALL: &[Self] =
        &[Self::Iterative, Self::Recursive, Self::Shortcut, Self::Proxy, Self::Ddt];

    /// What results call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Iterative => "tree-iterative",
            Self::Recursive => "tree-recursive",
            Self::Shortcut => "tree-shortcut",
            Self::Proxy => "tree-proxy",
            Self::Ddt => "ddt",
        }
    }
}

/// How to compare.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What to compare; by default everything.
    pub systems: Vec<System>,
    /// How many look-ups are in flight at a time; 32 by default.
    pub concurrency: NonZeroUsize,
    /// What every delay is multiplied by; 1 by default.
    pub delay_scale: f64,
    /// What goes wrong; by default nothing.
    pub faults: Faults,
    /// The seed of the losses and the moves; 1 by default.
    pub seed: u64,
}

impl Default for Options {
    fn default() -> Self {
        let concurrency = NonZeroUsize::new(32).expect("it is not 0");
        Self {
            systems: System::ALL.to_vec(),
            concurrency,
            delay_scale: 1.0,
            faults: Faults::default(),
            seed: 1,
        }
    }
}
