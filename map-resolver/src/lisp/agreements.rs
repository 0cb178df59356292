//! The secrets under which a resolver wraps one-time keys for Map-Servers.

use lisp_tree_node::ClockCache;
use lisp_wire::sec::{Agreement, PublicKey, WrappingKey};
use rand::RngExt;
use rand::rngs::StdRng;

const REMEMBERED_MAP_SERVERS: usize = 4096;

/// One X25519 agreement for each Map-Server, as making one costs far more than using it.
pub(crate) struct Agreements {
    /// The resolver's own key pair, made when it is first needed.
    own: Option<WrappingKey>,
    by_key: ClockCache<PublicKey, Agreement>,
}

impl Default for Agreements {
    fn default() -> Self {
        Self { own: None, by_key: ClockCache::new(REMEMBERED_MAP_SERVERS) }
    }
}

impl Agreements {
    /// The agreement with the Map-Server that published `key`, unless that is no usable key.
    pub(crate) fn with(&mut self, key: &PublicKey, random: &mut StdRng) -> Option<&Agreement> {
        let own = self.own.get_or_insert_with(|| WrappingKey::derive(&random.random::<[u8; 32]>()));
        self.by_key.get_or_renew(*key, |_| true, |_| own.agree(key).ok())
    }
}
