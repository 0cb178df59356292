//! How a look-up ends.

use std::fmt;
use std::net::IpAddr;

use eid_tree::Answer;
use lisp_wire::{Action, InstanceForm, IpEid, LocatorSet, Prefix, Record};
use serde::{Serialize, Serializer};

use crate::report::failure::Failure;
use crate::report::serialize::as_text;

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
    /// How far the outcome was authenticated. A validated negative answer is wholly signed.
    pub(crate) fn authentication(&self) -> Authentication {
        match self {
            Self::Mapping(mapping) => mapping.authentication,
            Self::Negative(negative) if negative.secure => Authentication::SignedMapping,
            _ => Authentication::None,
        }
    }

    /// Whether nobody on the way can have put a locator in the outcome.
    pub(crate) fn is_authenticated(&self) -> bool {
        self.authentication() >= Authentication::Locators
    }

    /// The first record of the Map-Reply, with its instance written in `form`.
    pub fn record(&self, form: InstanceForm) -> Option<Record<'_>> {
        match self {
            Self::Mapping(Mapping { prefix, ttl_minutes, action, version, locators, .. }) => {
                let eid = IpEid::new(*prefix, form);
                let mut record = Record::new(eid, *ttl_minutes, locators.as_locators());
                record.action = *action;
                record.version = *version;
                Some(record)
            }
            Self::Negative(negative) => {
                Some(Record::negative(IpEid::new(negative.prefix, form), negative.ttl_minutes))
            }
            Self::Failed(_) => None,
        }
    }

    /// Every record of the Map-Reply: [`record`](Self::record), then any exceptions.
    pub fn records(&self, form: InstanceForm) -> impl Iterator<Item = Record<'_>> {
        let exceptions = match self {
            Self::Mapping(mapping) => &mapping.exceptions[..],
            _ => &[],
        };
        let exceptions = exceptions.iter().map(move |exception| exception.record(form));
        self.record(form).into_iter().chain(exceptions)
    }
}

/// How far a mapping was authenticated. Each variant says more than those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Authentication {
    /// The tree's answer was not validated.
    None,
    /// DNSSEC covers who the ETRs are, but not what they said.
    Etrs,
    /// DNSSEC covers the locators too, but not their priorities and weights.
    Locators,
    /// DNSSEC covers the Map-Server's key, and LISP-SEC the ETR's reply.
    LispSec,
    /// DNSSEC covers the whole mapping, which was in the tree's answer.
    SignedMapping,
}

impl fmt::Display for Authentication {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "nothing",
            Self::Etrs => "who the ETRs are, by DNSSEC, but not their reply",
            Self::Locators => "the locators, by DNSSEC, but not their priorities and weights",
            Self::LispSec => "the whole mapping, by DNSSEC and LISP-SEC",
            Self::SignedMapping => "the whole mapping, by DNSSEC",
        })
    }
}

/// Why an ITR gets a narrowed prefix, in place of the site's own with its holes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Narrowing {
    /// The Map-Server has too many holes to list, or is of a release that lists none.
    HolesNotListed,
    /// The holes' records do not fit one datagram.
    TooManyHoles,
    /// A hole's look-up failed or took too long, or its record has a TTL of 0.
    HoleUnresolved,
    /// The ITR uses LISP-SEC, and a hole's mapping is not authenticated.
    HoleUnauthenticated,
}

impl fmt::Display for Narrowing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::HolesNotListed => "the Map-Server does not list all of the site's holes",
            Self::TooManyHoles => "the site's holes do not fit one datagram",
            Self::HoleUnresolved => "a hole of the site could not be resolved in time",
            Self::HoleUnauthenticated => "a hole's mapping is not authenticated",
        })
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
    /// Whom the resolver asked, or the Map-Server whose answer had the mapping.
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
    /// Whether the tree's answer was validated.
    pub secure: bool,
    /// How far the mapping itself was authenticated.
    pub authentication: Authentication,
    /// The reply's further records. Whoever caches `prefix` must cache these with it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub exceptions: Vec<Exception>,
}

impl Mapping {
    pub(crate) fn new(record: Exception, site: Prefix, etr: IpAddr) -> Self {
        let Exception { prefix, ttl_minutes, action, version, locators } = record;
        Self {
            prefix,
            site,
            etr,
            ttl_minutes,
            action,
            version,
            locators,
            secure: false,
            authentication: Authentication::None,
            exceptions: Vec::new(),
        }
    }
}

/// One more record of a reply, most often for a hole in the prefix.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Exception {
    /// What it maps.
    pub prefix: Prefix,
    /// How long an ITR may cache it.
    pub ttl_minutes: u32,
    /// What to do if there are no locators.
    #[serde(serialize_with = "as_text")]
    pub action: Action,
    /// The map version, or 0.
    pub version: u16,
    /// Where the prefix lives, if that is known.
    #[serde(serialize_with = "locators")]
    pub locators: LocatorSet,
}

impl Exception {
    pub(crate) fn record(&self, form: InstanceForm) -> Record<'_> {
        let eid = IpEid::new(self.prefix, form);
        let mut record = Record::new(eid, self.ttl_minutes, self.locators.as_locators());
        record.action = self.action;
        record.version = self.version;
        record
    }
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

impl Negative {
    pub(crate) fn new(prefix: Prefix, site: Option<Prefix>, secure: bool) -> Self {
        let mut answer = Answer::outside(prefix);
        answer.eid = site;
        let ttl_minutes = answer.negative_record(InstanceForm::default()).ttl_minutes;
        Self { prefix, site, ttl_minutes, secure }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mapping(mapping) => {
                for (index, record) in self.records(InstanceForm::default()).enumerate() {
                    write!(f, "{}{} ", if index == 0 { "" } else { "; " }, record.eid)?;
                    for (index, locator) in record.locators.iter().enumerate() {
                        write!(f, "{}{}", if index == 0 { "at " } else { ", " }, locator.address)?;
                    }
                    if record.locators.is_empty() {
                        write!(f, "{}", record.action)?;
                    }
                }
                write!(f, " for {} min", mapping.ttl_minutes)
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
