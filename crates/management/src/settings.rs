//! The `[management]` table of a plan.

use std::collections::BTreeMap;
use std::num::NonZeroU16;
use std::time::Duration;

use dns_wire::dnssec::Algorithm;
use eid_tree::REFERRAL_TTL;
use lisp_tree_rollover::Schedule;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use zonegen::Plan;

use crate::error::Error;

const DAY: u32 = 86_400;
/// RFC 5011 section 2.4.1.
const HOLD_DOWN: u32 = 30 * DAY;
const LONGEST_SPAN: u64 = 100 * 366 * DAY as u64;
const DEFAULT_PORT: NonZeroU16 = NonZeroU16::new(9345).unwrap();

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// The TCP port of every node's agent.
    pub(crate) port: NonZeroU16,
    pub(crate) keys: KeyPolicy,
    /// Each client of the sites API, with the Map-Servers that it may change.
    pub(crate) site_clients: BTreeMap<String, Vec<String>>,
}

/// When keys roll, and how long a rollover waits.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct KeyPolicy {
    #[serde(skip_serializing_if = "Option::is_none")]
    algorithm: Option<AlgorithmName>,
    generation: u32,
    lifetime: Span,
    cache_wait: Span,
    hold_down: Span,
    check_interval: Span,
}

/// Seconds. As text it is a time such as `90d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Span(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum AlgorithmName {
    Ed25519,
    EcdsaP256,
}

impl Default for Settings {
    fn default() -> Self {
        Self { port: DEFAULT_PORT, keys: KeyPolicy::default(), site_clients: BTreeMap::new() }
    }
}

impl Default for KeyPolicy {
    fn default() -> Self {
        Self {
            algorithm: None,
            generation: 0,
            lifetime: Span(365 * DAY),
            cache_wait: Span(REFERRAL_TTL + 3600),
            hold_down: Span(HOLD_DOWN),
            check_interval: Span(3600),
        }
    }
}

impl Settings {
    pub(crate) fn of(plan: &Plan) -> Result<Self, Error> {
        let table = plan.management().ok_or(Error::NotManaged)?;
        let settings: Self = table.clone().try_into().map_err(|error: toml::de::Error| {
            Error::Settings(error.to_string().trim().replace('\n', " "))
        })?;
        if settings.port.get() == plan.dns_port() {
            return Err(Error::Settings("port is the same as dns_port; choose another".into()));
        }
        for (client, map_servers) in &settings.site_clients {
            if !is_plain_name(client) {
                return Err(Error::Settings(format!("{client:?} is no name; {NAME_RULE}")));
            }
            if let Some(name) = map_servers.iter().find(|name| !is_own_map_server(plan, name)) {
                let mistake =
                    format!("{client} lists {name:?}, which is no Map-Server of this tree");
                return Err(Error::Settings(mistake));
            }
        }
        Ok(settings)
    }

    /// The clients that may change the sites of `map_server`.
    pub(crate) fn clients_of(&self, map_server: &str) -> Vec<String> {
        self.site_clients
            .iter()
            .filter(|(_, allowed)| allowed.iter().any(|name| name == map_server))
            .map(|(client, _)| client.clone())
            .collect()
    }

    /// What is allowed in a lab, and would do harm elsewhere.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.keys.cache_wait.0 < REFERRAL_TTL {
            let effect = "stock validators may fail after a rollover";
            warnings.push(format!("cache_wait is below the TTL of keys, one day: {effect}"));
        }
        if self.keys.hold_down.0 < HOLD_DOWN {
            let effect = "stock validators may lose the root's key";
            warnings.push(format!("hold_down is below the 30 days of RFC 5011: {effect}"));
        }
        warnings
    }
}

fn is_own_map_server(plan: &Plan, name: &str) -> bool {
    let named = plan.servers().iter().find(|server| server.name == name);
    named.is_some_and(|server| server.role == zonegen::Role::MapServer && !server.external)
}

pub(crate) const NAME_RULE: &str =
    "use up to 64 letters, digits, '-', '_' and '.', the first a letter or digit";

/// Whether `name` can stand as it is in a path, a URL and a log.
pub(crate) fn is_plain_name(name: &str) -> bool {
    name.len() <= 64
        && name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

impl KeyPolicy {
    pub(crate) fn schedule(&self, is_root: bool) -> Schedule {
        Schedule {
            algorithm: self.algorithm.map(|name| match name {
                AlgorithmName::Ed25519 => Algorithm::Ed25519,
                AlgorithmName::EcdsaP256 => Algorithm::EcdsaP256,
            }),
            generation: self.generation,
            lifetime: self.lifetime.0,
            cache_wait: self.cache_wait.0,
            hold_down: is_root.then_some(self.hold_down.0),
        }
    }

    /// How long a resolver waits before it trusts a new key of the root, in seconds.
    pub(crate) fn hold_down(&self) -> u32 {
        self.hold_down.0
    }

    /// How often a node asks others for their CDS, DS or DNSKEY records.
    pub(crate) fn check_interval(&self) -> Duration {
        Duration::from_secs(self.check_interval.0.into())
    }
}

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{}s", self.0))
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let cure = || de::Error::custom("give a time from \"1s\" to \"100y\", such as \"90d\"");
        let text = String::deserialize(deserializer).map_err(|_| cure())?;
        match humantime::parse_duration(&text).map(|span| span.as_secs()) {
            Ok(seconds @ 1..=LONGEST_SPAN) => Ok(Self(seconds as u32)),
            _ => Err(cure()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(table: &str) -> Result<Settings, String> {
        let text = format!(
            "managed = true\n[[map_server]]\nname = 'ms'\naddresses = ['192.0.2.1']\n\
             prefixes = ['10.0.0.0/8']\n[management]\n{table}"
        );
        Settings::of(&Plan::parse("plan", &text).unwrap()).map_err(|error| error.to_string())
    }

    #[test]
    fn times_have_units_and_short_ones_are_warned_of() {
        assert!(read("").unwrap().warnings().is_empty());
        let settings = read("keys = { lifetime = '90d', hold_down = '1h 30m' }").unwrap();
        let schedule = settings.keys.schedule(true);
        assert_eq!((schedule.lifetime, schedule.hold_down), (90 * DAY, Some(5400)));
        assert_eq!(settings.warnings().len(), 1);
    }

    #[test]
    fn each_mistake_names_its_key() {
        for (table, expected) in [
            ("keys.lifetime = 90", "keys.lifetime"),
            ("keys.lifetime = '0s'", "such as \"90d\""),
            ("keys.lifetime = '900y'", "keys.lifetime"),
            ("keys.algorithm = 'rsa'", "ecdsa-p256"),
            ("prot = 1", "prot"),
            ("port = 53", "dns_port"),
            ("site_clients.ipam = ['root']", "\"root\", which is no Map-Server"),
            ("site_clients.'../x' = ['ms']", "is no name"),
        ] {
            let message = read(table).unwrap_err();
            assert!(message.contains(expected), "{table}: {message}");
        }
    }
}
