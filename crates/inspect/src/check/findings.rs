//! The result of a check.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use dns_wire::Name;
use serde::Serialize;

/// What kind of thing was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// A server that the parent names does not answer for the zone.
    LameDelegation,
    /// The parent and the zone list different addresses.
    GlueMismatch,
    /// No DS record of the parent fits a key that signs the zone.
    DsMismatch,
    /// A signature is missing, wrong or not valid yet.
    BadSignature,
    /// A signature's time is over.
    ExpiredSignature,
    /// Two replicas have different records.
    ReplicasDisagree,
    /// A signature's time is nearly over.
    ExpiringSignature,
    /// Two replicas have the same records under different serials.
    SerialsDiffer,
    /// A signed parent does not vouch for the zone.
    UnsignedDelegation,
    /// Part of the tree could not be seen.
    Unchecked,
    /// A server holds a zone that its parent does not delegate to it.
    Undelegated,
    /// A running server differs from its files.
    NotDeployed,
    /// The ETRs of a site have not registered with its Map-Server.
    Unregistered,
    /// A zone has several keys, or its keys and its parent's DS records differ.
    UnfinishedRollover,
    /// One of a zone's DS records has an algorithm that resolvers do not know.
    UnknownAlgorithm,
    /// A site prefix has more holes than one Map-Reply can list.
    TooManyHoles,
}

impl Kind {
    fn severity(self) -> Severity {
        match self {
            Self::LameDelegation
            | Self::GlueMismatch
            | Self::DsMismatch
            | Self::BadSignature
            | Self::ExpiredSignature
            | Self::ReplicasDisagree
            | Self::Undelegated => Severity::Error,
            _ => Severity::Warning,
        }
    }
}

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Look-ups can fail or go astray now.
    Error,
    /// They work, but someone should look.
    Warning,
}

/// One thing that is wrong.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// How much it matters.
    pub severity: Severity,
    /// What it is.
    pub kind: Kind,
    /// The first zone in which it was seen.
    pub zone: Name,
    /// In how many more zones the same server has this kind of fault.
    pub more_zones: usize,
    /// The server that has the fault.
    pub server: Option<IpAddr>,
    /// The details, for people.
    pub message: String,
}

/// A finding, before it has a zone and a server.
pub(super) struct Fault {
    pub(super) kind: Kind,
    message: String,
}

impl Fault {
    pub(super) fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    pub(super) fn at(self, zone: &Name, server: Option<IpAddr>) -> Finding {
        let Self { kind, message } = self;
        let zone = zone.clone();
        Finding { severity: kind.severity(), kind, zone, more_zones: 0, server, message }
    }
}

/// All that a check found, errors first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// How many zones were reached.
    pub zones: usize,
    /// How many addresses serve them.
    pub servers: usize,
    /// How many findings are errors.
    pub errors: usize,
    /// How many are warnings.
    pub warnings: usize,
    /// One for each server and kind of fault.
    pub findings: Vec<Finding>,
}

impl Report {
    pub(super) fn new(zones: usize, servers: usize, all: Vec<Finding>) -> Self {
        let mut joined = BTreeMap::<_, Finding>::new();
        for finding in all {
            let first = joined.entry((finding.kind, finding.server));
            first.and_modify(|first| first.more_zones += 1).or_insert(finding);
        }
        let mut findings: Vec<_> = joined.into_values().collect();
        findings.sort_by_key(|found| found.severity == Severity::Warning);
        let errors = findings.iter().filter(|found| found.severity == Severity::Error).count();
        Self { zones, servers, errors, warnings: findings.len() - errors, findings }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Serde writes a variant's name to a formatter, so text and JSON cannot drift apart.
        self.severity.serialize(&mut *f)?;
        f.write_str(": ")?;
        self.kind.serialize(&mut *f)?;
        if let Some(server) = self.server {
            write!(f, " at {server}")?;
        }
        write!(f, " in {}", self.zone)?;
        if self.more_zones > 0 {
            write!(f, " and {}", counted(self.more_zones, "more zone"))?;
        }
        write!(f, "\n  {}", self.message)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for finding in &self.findings {
            writeln!(f, "{finding}")?;
        }
        let zones = counted(self.zones, "zone");
        let servers = counted(self.servers, "server");
        let errors = counted(self.errors, "error");
        let warnings = counted(self.warnings, "warning");
        writeln!(f, "{zones} on {servers}: {errors}, {warnings}")
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The items of a list, for a message.
pub(super) fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}
