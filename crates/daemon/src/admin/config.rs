//! The config key `admin`.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The kinds of node that have an endpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Role {
    /// A LISP-TREE server.
    LtsServer,
    /// A Map-Server.
    MapServer,
    /// A Map-Resolver.
    MapResolver,
}

impl Role {
    /// The subcommand that runs such a node.
    pub fn name(self) -> &'static str {
        match self {
            Self::LtsServer => "lts-server",
            Self::MapServer => "map-server",
            Self::MapResolver => "map-resolver",
        }
    }

    /// Each role has its own port, so that one machine can run one of each.
    fn port(self) -> u16 {
        match self {
            Self::LtsServer => 9341,
            Self::MapServer => 9342,
            Self::MapResolver => 9343,
        }
    }
}

/// Where the endpoint listens: `true`, `false` or `"ADDRESS:PORT"`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum AdminConfig {
    /// On the role's port: at the node's own addresses if they are on loopback, else 127.0.0.1.
    #[default]
    Loopback,
    /// Nowhere.
    Off,
    /// At this address.
    At(SocketAddr),
}

impl AdminConfig {
    /// The endpoint's addresses, for a node that serves on `node`.
    pub fn addresses(&self, role: Role, node: &[IpAddr]) -> Vec<SocketAddr> {
        let default = |&own: &IpAddr| {
            let host = if own.is_loopback() { own } else { Ipv4Addr::LOCALHOST.into() };
            SocketAddr::new(host, role.port())
        };
        let mut addresses = match *self {
            Self::Loopback => node.iter().map(default).collect(),
            Self::Off => Vec::new(),
            Self::At(address) => vec![address],
        };
        addresses.sort_unstable();
        addresses.dedup();
        addresses
    }
}

impl Serialize for AdminConfig {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::At(address) => serializer.collect_str(address),
            _ => serializer.serialize_bool(*self == Self::Loopback),
        }
    }
}

impl<'de> Deserialize<'de> for AdminConfig {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Visitor)
    }
}

struct Visitor;

impl de::Visitor<'_> for Visitor {
    type Value = AdminConfig;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("true, false, or an address with a port, such as \"127.0.0.1:9342\"")
    }

    fn visit_bool<E>(self, on: bool) -> Result<AdminConfig, E> {
        Ok(if on { AdminConfig::Loopback } else { AdminConfig::Off })
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<AdminConfig, E> {
        let address = text.trim().parse();
        address.map(AdminConfig::At).map_err(|_| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}
