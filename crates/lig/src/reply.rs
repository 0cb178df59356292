//! A Map-Reply as people and scripts read it.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use lisp_wire::{Action, Eid, Group, Prefix};
use serde::{Serialize, Serializer};

use crate::subject::Subject;

/// A Map-Reply, and how it came.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Reply {
    /// What was asked for. Of a multicast entry it is G.
    pub eid: Prefix,
    /// Whether it came as a Map-Notify, to a subscriber. Only the first has a round trip.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub notify: bool,
    /// Who replied.
    pub from: IpAddr,
    /// The time since the first request.
    #[serde(rename = "round_trip_ms", serialize_with = "milliseconds")]
    pub round_trip: Duration,
    /// How far the records can be believed.
    pub authentication: Authentication,
    /// The records for IP prefixes and multicast entries.
    pub records: Vec<Record>,
}

/// How far a reply was authenticated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Authentication {
    /// It has the request's nonce. Anyone on the path could have changed it.
    Nonce,
    /// A Map-Notify has a MAC under the key that the Map-Server has for subscribers.
    SubscriberKey,
    /// LISP-SEC protects it, and its sender vouches for the mapping.
    LispSec,
    /// LISP-SEC protects it, and it has the E bit: the site has ETRs that cannot be authenticated.
    EtrCantSign,
}

/// One mapping.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Record {
    /// The prefix that is mapped.
    pub prefix: Prefix,
    /// The multicast entry, if it is one. `prefix` is then its G.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<Group>,
    /// How long an ITR may cache it.
    pub ttl_minutes: u32,
    /// What to do if there are no locators.
    #[serde(serialize_with = "text")]
    pub action: Action,
    /// Whether it comes from the site itself.
    pub authoritative: bool,
    /// The map version, or 0.
    pub version: u16,
    /// Where the prefix lives.
    pub locators: Vec<Locator>,
}

/// One routing locator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Locator {
    /// An IP address, or a list or path of them, as text.
    pub address: String,
    /// Lower is preferred.
    pub priority: u8,
    /// The share of traffic among locators of one priority.
    pub weight: u8,
    /// Whether the sender has a route to it.
    pub reachable: bool,
}

impl Reply {
    pub(crate) fn new(
        subject: Subject,
        from: IpAddr,
        round_trip: Duration,
        authentication: Authentication,
        records: &[lisp_wire::Record<'_>],
    ) -> Self {
        let eid = match subject {
            Subject::Prefix(prefix) => prefix,
            Subject::Group(group) => group.group(),
        };
        let records = records.iter().filter_map(Record::new).collect();
        Self { eid, notify: false, from, round_trip, authentication, records }
    }

    /// The record that an ITR would use for the address: its longest match.
    pub fn best(&self) -> Option<&Record> {
        let around = self.records.iter().filter(|record| record.prefix.contains(self.eid.first()));
        around.max_by_key(|record| record.prefix.length())
    }
}

impl Record {
    fn new(record: &lisp_wire::Record<'_>) -> Option<Self> {
        let locators = record.locators.iter().map(|locator| Locator {
            address: locator.address.to_string(),
            priority: locator.priority,
            weight: locator.weight,
            reachable: locator.reachable,
        });
        let (prefix, group) = match record.eid {
            Eid::Group(group) => (group.group(), Some(group)),
            other => (other.ip()?.network(), None),
        };
        Some(Self {
            prefix,
            group,
            ttl_minutes: record.ttl_minutes,
            action: record.action,
            authoritative: record.authoritative,
            version: record.version,
            locators: locators.collect(),
        })
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { eid, from, .. } = self;
        if self.notify {
            writeln!(f, "Map-Notify for {eid:#} from {from}")?;
        } else {
            let waited = self.round_trip.as_secs_f64() * 1000.0;
            writeln!(f, "Map-Reply for {eid:#} from {from} after {waited:.2} ms")?;
        }
        for record in &self.records {
            let is_hole = self.records.len() > 1 && !record.prefix.contains(eid.first());
            write!(f, "{}{record}", if is_hole { "except " } else { "" })?;
        }
        match self.authentication {
            Authentication::Nonce | Authentication::SubscriberKey => Ok(()),
            Authentication::LispSec => writeln!(f, "authenticated by LISP-SEC"),
            Authentication::EtrCantSign => writeln!(
                f,
                "authenticated by LISP-SEC as far as the mapping system: the site has ETRs that \
                 cannot sign, which only a look-up without LISP-SEC reaches"
            ),
        }
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.group {
            Some(group) => write!(f, "{group}  ttl {} min", self.ttl_minutes)?,
            None => write!(f, "{}  ttl {} min", self.prefix, self.ttl_minutes)?,
        }
        if self.version != 0 {
            write!(f, "  version {}", self.version)?;
        }
        if self.locators.is_empty() && self.action != Action::SEND_MAP_REQUEST {
            write!(f, "  negative")?;
        }
        if self.locators.is_empty() || self.action != Action::NONE {
            write!(f, "  {}", self.action)?;
        }
        writeln!(f)?;
        for Locator { address, priority, weight, reachable } in &self.locators {
            let state = if *reachable { "up" } else { "down" };
            writeln!(f, "  {address}  {state}  priority {priority}  weight {weight}")?;
        }
        Ok(())
    }
}

fn milliseconds<S: Serializer>(time: &Duration, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_f64(time.as_micros() as f64 / 1000.0)
}

fn text<S: Serializer>(value: &impl fmt::Display, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(value)
}
