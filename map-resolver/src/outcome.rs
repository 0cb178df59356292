//! How a look-up ends.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use eid_tree::Node;
use lisp_wire::{Action, InstanceForm, IpEid, LocatorSet, Prefix, Record};
use serde::{Serialize, Serializer};

use crate::trace::{Step, as_milliseconds, as_text};

/// What an ITR would be told about an address.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "result", rename_all = "kebab-case")]
pub enum Outcome {
    /// An ETR, or a Map-Server for it, replied.
    Mapping(Mapping),
    /// The tree says that no ETR answers for the address.
    Negative(Negative),
    /// Nothing trustworthy came back. An ITR is told nothing.
    Failed(Failure),
}

impl Outcome {
    /// The record of the Map-Reply, with its instance written in `form`.
    pub fn record(&self, form: InstanceForm) -> Option<Record<'_>> {
        match self {
            Self::Mapping(mapping) => {
                let eid = IpEid::new(mapping.prefix, form);
                let mut record =
                    Record::new(eid, mapping.ttl_minutes, mapping.locators.as_locators());
                record.action = mapping.action;
                record.version = mapping.version;
                Some(record)
            }
            Self::Negative(negative) => {
                Some(Record::negative(IpEid::new(negative.prefix, form), negative.ttl_minutes))
            }
            Self::Failed(_) => None,
        }
    }
}

/// An ETR's record, narrowed to what the tree grants it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Mapping {
    /// The prefix that an ITR may cache.
    pub prefix: Prefix,
    /// The registered prefix that holds the address.
    pub site: Prefix,
    /// Whom the resolver asked.
    pub etr: IpAddr,
    /// How long an ITR may cache it.
    pub ttl_minutes: u32,
    /// What to do if there are no locators.
    #[serde(serialize_with = "as_text")]
    pub action: Action,
    /// The map version, or 0.
    pub version: u16,
    /// Where the prefix lives.
    #[serde(serialize_with = "locators")]
    pub locators: LocatorSet,
    /// Whether the tree's answer was validated. The ETR's reply never is.
    pub secure: bool,
}

/// A Negative Map-Reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Negative {
    /// The prefix that an ITR may cache.
    pub prefix: Prefix,
    /// The configured but unregistered site prefix that holds the address, if there is one.
    pub site: Option<Prefix>,
    /// How long an ITR may cache it.
    pub ttl_minutes: u32,
    /// Whether the tree's answer was validated.
    pub secure: bool,
}

/// Why a look-up has no result, and where it ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[error("zone of {zone}: {cause}")]
#[non_exhaustive]
pub struct Failure {
    /// The zone at fault, as far as the resolver can tell.
    #[serde(serialize_with = "as_text")]
    pub zone: Node,
    /// What went wrong.
    #[serde(serialize_with = "as_text")]
    pub cause: Cause,
}

/// What went wrong with a look-up, or with one response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant")]
pub enum Cause {
    #[error("no server answered")]
    Unreachable,
    #[error("no server has an address that this resolver may send to")]
    NoUsableServer,
    #[error("the server responded with {0}")]
    Refused(dns_wire::Rcode),
    #[error("the server does not serve the zone, or its referral does not lead toward the name")]
    Lame,
    #[error("the server denies the name, which only the root may do, for a whole space")]
    Denied,
    #[error("invalid answer: {0}")]
    Invalid(eid_tree::InvalidAnswer),
    #[error("bogus: {0}")]
    Bogus(Bogus),
    #[error("the zone is not signed, and require_signed is set")]
    Unsigned,
    #[error("no ETR replied")]
    EtrsSilent,
    #[error("no ETR has an address that this resolver may send to")]
    NoUsableEtr,
    #[error("no ETR's reply has a record for the address")]
    NoRecord,
    #[error("too many look-ups are pending")]
    Overloaded,
    #[error("the look-up took too long")]
    TimedOut,
    #[error("the resolver has stopped")]
    Stopped,
}

impl Cause {
    /// Whether servers are out of reach or out of order, rather than wrong.
    pub(crate) fn is_outage(self) -> bool {
        matches!(
            self,
            Self::Unreachable | Self::TimedOut | Self::Refused(dns_wire::Rcode::SERVFAIL)
        )
    }
}

/// Why a response fails validation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant")]
pub enum Bogus {
    #[error("records of a signed zone have no signature")]
    MissingSignature,
    #[error("a signature does not match its records")]
    WrongSignature,
    #[error("a signature has expired")]
    Expired,
    #[error("a signature is not yet valid")]
    NotYetValid,
    #[error("a signature is by a key that the zone does not list")]
    UnknownKey,
    #[error("the signer is not the zone that holds the name")]
    WrongSigner,
    #[error("no key of the zone matches its DS record or trust anchor")]
    NoMatchingKey,
    #[error("nothing proves that the wildcard applies to the name")]
    UnprovenWildcard,
    #[error("nothing proves the denial")]
    UnprovenDenial,
    #[error("checking the response would take too much work")]
    TooMuchWork,
}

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

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mapping(Mapping { prefix, locators, action, ttl_minutes, .. }) => {
                write!(f, "{prefix} ")?;
                for (index, locator) in locators.as_locators().iter().enumerate() {
                    write!(f, "{}{}", if index == 0 { "at " } else { ", " }, locator.address)?;
                }
                if locators.as_locators().is_empty() {
                    write!(f, "{action}")?;
                }
                write!(f, " for {ttl_minutes} min")
            }
            Self::Negative(Negative { prefix, site, ttl_minutes, .. }) => {
                let why = if site.is_some() { "is not registered" } else { "is outside LISP" };
                write!(f, "{prefix} {why}: natively-forward for {ttl_minutes} min")
            }
            Self::Failed(failure) => write!(f, "failed: {failure}"),
        }
    }
}

fn locators<S: Serializer>(set: &LocatorSet, serializer: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct Locator {
        address: String,
        priority: u8,
        weight: u8,
    }
    serializer.collect_seq(set.as_locators().iter().map(|locator| Locator {
        address: locator.address.to_string(),
        priority: locator.priority,
        weight: locator.weight,
    }))
}
