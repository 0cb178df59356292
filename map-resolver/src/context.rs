//! What every part is given along with an event.

use lisp_tree_node::{Now, Transport};
use rand::rngs::StdRng;

use crate::config::settings::Settings;
use crate::counters::Counters;

/// The surroundings of the event being handled. Parts call it `cx`.
pub(crate) struct Context<'a> {
    pub(crate) now: Now,
    pub(crate) settings: &'a Settings,
    pub(crate) counters: &'a mut Counters,
    /// The source of DNS IDs and nonces.
    pub(crate) random: &'a mut StdRng,
    pub(crate) out: &'a mut dyn Transport,
}

/// Lets a unit test drive one part alone.
#[cfg(test)]
pub(crate) mod testing {
    use std::net::IpAddr;

    use lisp_tree_node::{Now, Packet};
    use lisp_wire::Prefix;
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    use crate::config::file::{Config, Mode};
    use crate::config::roots::Roots;
    use crate::config::settings::Settings;
    use crate::counters::Counters;

    pub(crate) fn prefix(text: &str) -> Prefix {
        text.parse().unwrap()
    }

    /// The address 192.0.2.`number`.
    pub(crate) fn host(number: u8) -> IpAddr {
        [192, 0, 2, number].into()
    }

    /// A resolver at host 53, whose roots are hosts 1 and 2.
    pub(crate) struct Fixture {
        pub(crate) now: Now,
        pub(crate) settings: Settings,
        pub(crate) counters: Counters,
        pub(crate) sent: Vec<Packet>,
        random: StdRng,
    }

    impl Fixture {
        pub(crate) fn new(adjust: impl FnOnce(&mut Config)) -> Self {
            let mut config = Config::new("resolver", vec![host(53)], Mode::Iterative);
            adjust(&mut config);
            let roots = Roots::new(vec![host(1), host(2)], Vec::new());
            Self {
                now: Now::default(),
                settings: Settings::new(&config, &roots).unwrap(),
                counters: Counters::default(),
                sent: Vec::new(),
                random: StdRng::seed_from_u64(1),
            }
        }

        pub(crate) fn cx(&mut self) -> super::Context<'_> {
            super::Context {
                now: self.now,
                settings: &self.settings,
                counters: &mut self.counters,
                random: &mut self.random,
                out: &mut self.sent,
            }
        }
    }
}
