//! The steps of a change, and how they read.

use std::fmt::{self, Display};
use std::net::IpAddr;
use std::path::PathBuf;

use lisp_wire::Prefix;
use serde::Serialize;

/// More sites than this are only counted in a step's text.
const SITES_SHOWN: usize = 5;

/// One thing to do. Each must be complete before the next begins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "step", rename_all = "kebab-case")]
#[allow(missing_docs, reason = "each step's text explains its fields")]
pub enum Step {
    /// Give a new node, or new replicas of one, their files and start them.
    Start { node: String, addresses: Vec<IpAddr> },
    /// Give a running node its files, and have it read them.
    Reload { node: String },
    /// Give a replica that runs a stock DNS server its config.
    Install { node: String, file: PathBuf },
    /// Get the registrations of prefixes that move to their new Map-Server.
    Register { from: String, to: String, sites: Vec<String>, prefixes: Vec<Prefix> },
    /// Let cached referrals, DS records and DNSKEY records expire.
    Wait { seconds: u32 },
    /// Stop a node, or some replicas of one, for good.
    Stop { node: String, addresses: Vec<IpAddr> },
    /// End a key rollover.
    RetireKey { node: String },
    /// No order makes this change safe. Cautions come before all other steps.
    Caution(Caution),
}

/// Why look-ups can fail during a change, whatever the order of its steps.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(tag = "caution", rename_all = "kebab-case")]
#[allow(missing_docs, reason = "each caution's text explains its fields")]
pub enum Caution {
    /// Each of two nodes must take up the change before the other.
    Circular { node: String, other: String },
    /// A Map-Server answers for prefixes from the moment at which it accepts their registrations.
    AnswersAtOnce { from: String, to: String },
    /// A server keeps addresses, and answers for them from another zone than before.
    ZoneChanges { node: String },
    /// A server keeps none of the keys that caches know.
    NoKeyKept { node: String },
}

impl Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Start { node, addresses } => {
                write!(f, "Copy the files of {node} to {}, and start it", list(addresses))
            }
            Self::Reload { node } => write!(f, "Copy the files of {node}, and reload it"),
            Self::Install { file, .. } => write!(
                f,
                "Install {} on that host, restart its DNS server, and wait until it has the zones",
                file.display()
            ),
            Self::Register { from, to, sites, .. } => {
                let shown = &sites[..sites.len().min(SITES_SHOWN)];
                write!(f, "Have the routers of {}", list(shown))?;
                if sites.len() > shown.len() {
                    write!(f, " and {} more sites", sites.len() - shown.len())?;
                }
                write!(f, " register with {to}, and see in its status that they have. ")?;
                write!(f, "They need {from} until the steps are done")
            }
            Self::Wait { seconds } => {
                write!(f, "Wait {} hours, until cached records have expired", seconds / 3600)
            }
            Self::Stop { node, addresses } => write!(f, "Stop {node} at {}", list(addresses)),
            Self::RetireKey { node } => {
                write!(f, "Retire the old key of {node} with `lisp-tree key retire`, ")?;
                write!(f, "and run zonegen again")
            }
            Self::Caution(caution) => caution.fmt(f),
        }
    }
}

impl Display for Caution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Circular { node, other } => write!(
                f,
                "{node} and {other} must each change before the other, so look-ups can fail in \
                 between; to avoid that, make one change at a time"
            ),
            Self::AnswersAtOnce { from, to } => write!(
                f,
                "{to} answers for the sites of {from} as soon as it is reloaded, and calls them \
                 not registered until their routers have registered with it; point the routers \
                 at it beforehand"
            ),
            Self::ZoneChanges { node } => write!(
                f,
                "{node} keeps addresses but changes the zone that they are in, so look-ups there \
                 fail until both it and its parent are reloaded; reload them together"
            ),
            Self::NoKeyKept { node } => write!(
                f,
                "{node} keeps none of its keys, so resolvers that know only those fail to \
                 validate its zones until their caches or trust anchors are renewed"
            ),
        }
    }
}

fn list(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}
