//! Multicast entries, which are EIDs too.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::address::Address;
use crate::afi::ip_bytes;
use crate::lcaf;
use crate::prefix::Prefix;

/// A multicast entry, (S,G) or (*,G), as an EID (RFC 8060 section 4.5).
///
/// ```
/// let any: lisp_wire::Group = "(*,233.252.0.1)".parse()?;
/// assert!(any.contains("(10.6.0.1,233.252.0.1)".parse()?));
/// # Ok::<(), lisp_wire::GroupError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Group {
    group: Prefix,
    source: Prefix,
}

/// Why some text is not a [`Group`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a multicast entry; write (10.0.0.1,233.252.0.1) or [7](*,233.252.0.1)")]
pub struct GroupError(String);

impl Group {
    /// The entry for traffic from `source`, or from anywhere, to `group`, in `group`'s instance.
    pub fn new(source: Option<Prefix>, group: Prefix) -> Self {
        let source = source.filter(|source| source.length() > 0).unwrap_or(group.truncate(0));
        Self { group, source: source.in_instance(group.instance()) }
    }

    /// S, unless the entry is for any source.
    pub fn source(self) -> Option<Prefix> {
        (self.source.length() > 0).then_some(self.source)
    }

    /// G.
    pub fn group(self) -> Prefix {
        self.group
    }

    /// Whether this entry covers all the traffic of `other`.
    pub fn contains(self, other: Self) -> bool {
        self.group.contains(other.group)
            && self.source().is_none_or(|source| source.contains(other.source))
    }

    pub(crate) fn read(address: Address<'_>) -> Option<Self> {
        let mut body = address.lcaf_body(lcaf::MULTICAST_INFO)?;
        let instance = body.u32().ok()?;
        let [_, _, source_length, group_length] = body.array().ok()?;
        let source = Address::read(&mut body).ok()?;
        let group = Address::read(&mut body).ok()?;
        let prefix =
            |address: Address<'_>, length| Prefix::new(instance, address.ip()?, length).ok();
        // Routers write "any" as no address, or as a zero address of any length.
        let any = source == Address::NONE || source.ip().is_some_and(|ip| ip.is_unspecified());
        let source = if any { None } else { Some(prefix(source, source_length)?) };
        body.0.is_empty().then_some(Self::new(source, prefix(group, group_length)?))
    }

    pub(crate) fn write(self, out: &mut Vec<u8>) {
        let [source, group] = [self.source, self.group].map(|prefix| ip_bytes(prefix.address()));
        out.extend(lcaf::header(lcaf::MULTICAST_INFO, 0, (8 + source.len() + group.len()) as u16));
        out.extend(self.group.instance().to_be_bytes());
        out.extend([0, 0, self.source.length(), self.group.length()]);
        out.extend_from_slice(&source);
        out.extend_from_slice(&group);
    }
}

impl FromStr for Group {
    type Err = GroupError;

    fn from_str(text: &str) -> Result<Self, GroupError> {
        let parse = || {
            let (instance, rest) = text.trim().strip_suffix(')')?.split_once('(')?;
            let (source, group) = rest.split_once(',')?;
            let prefix = |text: &str| format!("{instance}{}", text.trim()).parse::<Prefix>().ok();
            let source = if source.trim() == "*" { None } else { Some(prefix(source)?) };
            let group = prefix(group).filter(|group| group.address().is_multicast())?;
            let alike = source.is_none_or(|source| source.family() == group.family());
            let bracketed = instance.is_empty() || instance.ends_with(']');
            (alike && bracketed).then(|| Self::new(source, group))
        };
        parse().ok_or_else(|| GroupError(text.chars().take(120).collect()))
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.group.instance() != 0 {
            write!(f, "[{}]", self.group.instance())?;
        }
        let group = self.group.in_instance(0);
        match self.source() {
            Some(source) => write!(f, "({:#},{group:#})", source.in_instance(0)),
            None => write!(f, "(*,{group:#})"),
        }
    }
}

impl TryFrom<String> for Group {
    type Error = GroupError;

    fn try_from(text: String) -> Result<Self, GroupError> {
        text.parse()
    }
}

impl From<Group> for String {
    fn from(group: Group) -> Self {
        group.to_string()
    }
}
