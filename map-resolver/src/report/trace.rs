//! A finished look-up, and its steps if it was traced.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dns_wire::{Name, Rtype};
use eid_tree::{Case, Node};
use lisp_wire::Prefix;
use serde::Serialize;

use crate::report::failure::Cause;
use crate::report::outcome::{Narrowing, Outcome};
use crate::report::serialize::{as_milliseconds, as_text, milliseconds};

/// A finished look-up.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Resolution {
    /// The address that was looked up.
    pub eid: Prefix,
    /// What came of it.
    pub outcome: Outcome,
    /// How long it took.
    #[serde(rename = "elapsed_ms", serialize_with = "as_milliseconds")]
    pub elapsed: Duration,
    /// What happened on the way, if the look-up was traced.
    pub steps: Vec<Step>,
}

/// One thing that happened during a look-up. As text it is one line.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// The time since the look-up began.
    #[serde(rename = "at_ms", serialize_with = "as_milliseconds")]
    pub at: Duration,
    /// What happened.
    #[serde(flatten)]
    pub event: Event,
}

/// What can happen during a look-up. Zones are named by the addresses that they stand for.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are plain from their names")]
pub enum Event {
    /// The walk starts from a cached referral; a stale one has outlived its TTL.
    #[non_exhaustive]
    Cached {
        #[serde(serialize_with = "as_text")]
        zone: Node,
        stale: bool,
    },
    /// A DNS query ended. `round_trip` is the time waited if nothing came back.
    #[non_exhaustive]
    Query {
        server: SocketAddr,
        #[serde(serialize_with = "as_text")]
        zone: Node,
        name: Name,
        #[serde(rename = "type", serialize_with = "as_text")]
        rtype: Rtype,
        #[serde(rename = "round_trip_ms", serialize_with = "as_milliseconds")]
        round_trip: Duration,
        response: Response,
    },
    /// A Map-Request ended, with the prefixes of the reply's records if one came.
    #[non_exhaustive]
    Request {
        etr: IpAddr,
        #[serde(rename = "round_trip_ms", serialize_with = "as_milliseconds")]
        round_trip: Duration,
        records: Option<Vec<Prefix>>,
    },
    /// A prefix was cut down: a zone's scope to its delegation, or an ETR's record to the scope.
    #[non_exhaustive]
    Narrowed { from: Prefix, to: Prefix },
    /// The reply was built with exception records, and has records for these prefixes.
    #[non_exhaustive]
    Exceptions { case: Case, records: Vec<Prefix> },
    /// A DDT Map-Request ended, with the Map-Referral's action and prefix if one came.
    #[non_exhaustive]
    Ddt {
        server: IpAddr,
        #[serde(rename = "round_trip_ms", serialize_with = "as_milliseconds")]
        round_trip: Duration,
        referral: Option<String>,
    },
    /// An ETR's reply had locators that the site did not register, and they were left out.
    #[non_exhaustive]
    LocatorsDiffer { etr: IpAddr },
    /// An ITR would be sent the site's prefix with its holes. `reply` has the records in words.
    #[non_exhaustive]
    WholeReply { records: Vec<Prefix>, reply: String },
    /// An ITR would be sent a narrowed prefix.
    #[non_exhaustive]
    NarrowedReply { prefix: Prefix, reason: Narrowing },
}

/// What came of a DNS query. `secure` says whether it was validated.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are plain from their names")]
pub enum Response {
    /// The server sent the resolver on to another zone.
    #[non_exhaustive]
    Referral {
        #[serde(serialize_with = "as_text")]
        zone: Node,
        servers: Vec<IpAddr>,
    },
    /// The server answered with `records`, in words, or denied that there are any.
    #[non_exhaustive]
    Answer { records: Vec<String>, secure: bool },
    /// The server wants the query repeated: over TCP, or with the DNS cookie that it has sent.
    Truncated,
    /// The response was of no use.
    #[non_exhaustive]
    Rejected {
        #[serde(serialize_with = "as_text")]
        zone: Node,
        #[serde(serialize_with = "as_text")]
        cause: Cause,
    },
    /// Nothing came back in time.
    Silence,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:8.2} ms  {}", milliseconds(self.at), self.event)
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cached { zone, stale } => {
                write!(f, "{} referral to {zone}", if *stale { "stale" } else { "cached" })
            }
            Self::Query { server, zone, name, rtype, round_trip, response } => {
                let server = server.ip();
                let waited = milliseconds(*round_trip);
                write!(f, "{server} ({zone}) {rtype} {name} -> {response} [{waited:.2} ms]")
            }
            Self::Request { etr, round_trip, records } => {
                let reply = records.as_deref().map_or("no reply".into(), list);
                write!(f, "{etr} Map-Request -> {reply} [{:.2} ms]", milliseconds(*round_trip))
            }
            Self::LocatorsDiffer { etr } => {
                write!(f, "{etr} replied with other locators than the signed ones")
            }
            Self::WholeReply { reply, .. } => write!(f, "an ITR is sent {reply}"),
            Self::NarrowedReply { prefix, reason } => {
                write!(f, "an ITR is sent only {prefix}, narrowed because {reason}")
            }
            Self::Narrowed { from, to } => write!(f, "narrowed {from} to {to}"),
            Self::Exceptions { case, records } => write!(f, "{case} ({})", list(records)),
            Self::Ddt { server, round_trip, referral } => {
                let referral = referral.as_deref().unwrap_or("no referral");
                let waited = milliseconds(*round_trip);
                write!(f, "{server} DDT Map-Request -> {referral} [{waited:.2} ms]")
            }
        }
    }
}

impl fmt::Display for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Referral { zone, servers } => {
                write!(f, "referral to {zone} at {}", list(servers))
            }
            Self::Answer { records, secure } => {
                write!(f, "{}{}", list(records), if *secure { " (validated)" } else { "" })
            }
            Self::Truncated => f.write_str("truncated"),
            Self::Rejected { zone, cause } => write!(f, "rejected, zone of {zone}: {cause}"),
            Self::Silence => f.write_str("no response"),
        }
    }
}

fn list<T: ToString>(items: &[T]) -> String {
    let items: Vec<_> = items.iter().map(T::to_string).collect();
    if items.is_empty() { "no records".into() } else { items.join(", ") }
}
