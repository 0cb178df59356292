//! What the user says about a table where the file itself does not.

use std::collections::BTreeMap;
use std::str::FromStr;

use lisp_tree_input::Progress;

/// What a table does not say about itself.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Hints {
    /// What some columns mean. The header's own names decide the others.
    pub columns: Vec<Column>,
    /// The instance ID of each VRF, by its name. Other VRFs go into instance 0.
    pub vrfs: BTreeMap<String, u32>,
    /// Counts the routes as they are read.
    #[doc(hidden)]
    pub progress: Progress,
}

/// The meaning of one column, parsed from text such as `origin=3` or `site=Location`: a role,
/// and the column's number from 1 or its heading.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    role: Role,
    heading_or_number: String,
}

/// Why a text is no [`Column`].
#[derive(Clone, Debug, thiserror::Error)]
#[error("write ROLE=HEADING or ROLE=NUMBER, where ROLE is one of {}", Role::ALL.map(Role::name).join(", "))]
#[non_exhaustive]
pub struct ColumnError;

impl Column {
    pub(super) fn role(&self) -> Role {
        self.role
    }

    pub(super) fn heading_or_number(&self) -> &str {
        &self.heading_or_number
    }
}

impl FromStr for Column {
    type Err = ColumnError;

    fn from_str(text: &str) -> Result<Self, ColumnError> {
        let (name, place) = text.split_once('=').ok_or(ColumnError)?;
        let role = Role::ALL.into_iter().find(|role| role.name() == name).ok_or(ColumnError)?;
        if place.trim().is_empty() {
            return Err(ColumnError);
        }
        Ok(Self { role, heading_or_number: place.trim().to_owned() })
    }
}

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Prefix,
    /// A prefix length or a dotted mask.
    Length,
    Site,
    Origin,
    /// An AS path, which ends in the origin.
    Path,
    Instance,
    Vrf,
    /// Whether the prefix is in use.
    Status,
    Country,
    Ignore,
}

impl Role {
    pub(super) const ALL: [Self; 10] = [
        Self::Prefix,
        Self::Length,
        Self::Site,
        Self::Origin,
        Self::Path,
        Self::Instance,
        Self::Vrf,
        Self::Status,
        Self::Country,
        Self::Ignore,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Prefix => "prefix",
            Self::Length => "length",
            Self::Site => "site",
            Self::Origin => "origin",
            Self::Path => "path",
            Self::Instance => "instance",
            Self::Vrf => "vrf",
            Self::Status => "status",
            Self::Country => "country",
            Self::Ignore => "ignore",
        }
    }
}
