//! The Map-Server's part of `/status`, as the server writes it and `lisp-tree status` reads it.

use std::net::IpAddr;

use lisp_tree_daemon::admin::Page;
use lisp_wire::Prefix;
use serde::{Deserialize, Serialize};

/// What a Map-Server adds to the fields that every node has.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The sites of the config.
    pub sites: Page<Site>,
    /// What routers have registered.
    pub registrations: Page<Registration>,
    /// The latest refusals, newest first.
    pub refusals: Page<Refusal>,
    /// The other replicas, if they share their registrations.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub replicas: Vec<Replica>,
}

/// Another replica of the same Map-Server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Replica {
    /// Its address.
    pub address: IpAddr,
    /// Whether its registrations have been copied, and the latest transfer has succeeded.
    pub in_step: bool,
    /// How long ago it last answered.
    pub silent_seconds: u64,
    /// Why the latest transfer has failed.
    pub failure: Option<String>,
}

/// One site.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Site {
    /// Its name in the config.
    pub name: String,
    /// The first 100 of its prefixes.
    pub prefixes: Vec<Prefix>,
    /// How many prefixes it has in the config.
    pub prefix_count: usize,
    /// Whether it may register prefixes inside those.
    pub more_specifics: bool,
    /// How many prefixes it has registered.
    pub registered: u32,
    /// The last of its records that was refused.
    pub last_refusal: Option<Refusal>,
}

/// What one router has registered for one EID.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Registration {
    /// The prefix, or the multicast group.
    pub prefix: String,
    /// The name of the site.
    pub site: String,
    /// Where the last Map-Register came from.
    pub from: IpAddr,
    /// When it came, in seconds since 1970.
    pub registered: u64,
    /// When the registration expires without a refresh, in seconds since 1970.
    pub expires: u64,
    /// The locators' addresses.
    pub locators: Vec<String>,
    /// Whether the router has asked for proxy replies.
    pub proxy_reply: bool,
    /// Whether a later registration has taken its place in the mapping.
    #[serde(default)]
    pub superseded: bool,
    /// Whether the router registered at a replica. `expires` is then an estimate.
    #[serde(default)]
    pub copied: bool,
    /// Whether it was handed over by another Map-Server, and the router has yet to register here.
    #[serde(default)]
    pub imported: bool,
}

/// One refused record of a Map-Register.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Refusal {
    /// In seconds since 1970.
    pub time: u64,
    /// Where the Map-Register came from.
    pub from: IpAddr,
    /// The EID as the router wrote it, unless the message was malformed.
    pub prefix: Option<String>,
    /// The site whose key signed the message, or else the one that has the prefix.
    pub site: Option<String>,
    /// The reason as one word, such as `wrong-key`.
    pub reason: String,
    /// The reason as a sentence.
    pub message: String,
}
