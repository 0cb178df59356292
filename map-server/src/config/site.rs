//! The config tables `[[site]]` and `[[subscriber]]`.

use ipnet::IpNet;
use lisp_tree_input::defaults::is_default;
use lisp_wire::{Algorithm, Key, Prefix};
use serde::{Deserialize, Serialize};

/// Routers that share a key, and the prefixes that they may register.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Site {
    /// What logs and status call the site.
    pub name: String,
    /// What it may register. This server must hold each. In a multicast prefix it may join groups.
    pub prefixes: Vec<Prefix>,
    /// The secret that its routers have.
    pub key: Key,
    /// Further secrets that are accepted, while routers change from one to another.
    #[serde(default, skip_serializing_if = "is_default")]
    pub other_keys: Vec<Key>,
    /// It may also register any prefix inside `prefixes`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub more_specifics: bool,
    /// Refuse a Map-Register whose nonce is not above the router's last. Most routers fail this.
    #[serde(default, skip_serializing_if = "is_default")]
    pub replay_protection: bool,
    /// How many more-specifics it may have registered at once. The default is 2,097,152.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_registrations: Option<u32>,
    /// Publish the registered locators in the answer, so that a resolver relays no others from
    /// the site's ETRs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub signed_locators: bool,
}

impl Site {
    /// A site that may register exactly `prefixes`.
    pub fn new(name: impl Into<String>, prefixes: Vec<Prefix>, key: Key) -> Self {
        Self {
            name: name.into(),
            prefixes,
            key,
            other_keys: Vec::new(),
            more_specifics: false,
            replay_protection: false,
            max_registrations: None,
            signed_locators: false,
        }
    }
}

/// ITRs that may subscribe to changes (RFC 9437), and the key that signs what they are sent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Subscriber {
    /// Where their locators are.
    pub networks: Vec<IpNet>,
    /// The PubSubKey.
    pub key: Key,
    /// How it signs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub algorithm: Algorithm,
}

impl Subscriber {
    /// The ITRs in `networks`, with HMAC-SHA-256.
    pub fn new(networks: Vec<IpNet>, key: Key) -> Self {
        Self { networks, key, algorithm: Algorithm::default() }
    }
}
