//! Checks a config's prefixes against each other, and finds the line of a mistake.

use std::path::Path;

use eid_tree::{Holder, Holdings, HoldingsError, PrefixMap};
use foldhash::HashSet;
use lisp_tree_authority::Error;
use lisp_tree_input::{TOML_LIMIT, line_of, parse_toml, read_text};
use lisp_wire::Prefix;
use serde::Deserialize;
use toml::Spanned;

use super::site::Site;

/// Why a config's prefixes do not fit together. `index` counts the `[[site]]` tables from 0.
#[derive(Debug, thiserror::Error)]
pub(crate) enum LayoutError {
    #[error("prefixes is empty; list what this Map-Server holds")]
    NoPrefixes,
    #[error(transparent)]
    Holdings(#[from] HoldingsError),
    #[error("two sites are named {name:?}; rename one")]
    DuplicateName { index: usize, name: String },
    #[error(
        "the site {name:?} has {prefix}, which this Map-Server does not hold; add it to prefixes, \
         or move it to the server that does"
    )]
    NotHeld { index: usize, name: String, prefix: Prefix },
    #[error("the sites {first:?} and {name:?} both have {prefix}; list it once")]
    DuplicatePrefix { index: usize, name: String, first: String, prefix: Prefix },
}

/// Maps each prefix of each site to what `entry` makes of the site's index and the prefix.
pub(super) fn site_prefixes<T>(
    holdings: &Holdings,
    sites: &[Site],
    entry: impl Fn(usize, Prefix) -> T,
) -> Result<PrefixMap<T>, LayoutError> {
    let mut entries = PrefixMap::default();
    let mut names = HashSet::default();
    for (index, site) in sites.iter().enumerate() {
        let name = || site.name.clone();
        if !names.insert(&site.name) {
            return Err(LayoutError::DuplicateName { index, name: name() });
        }
        for &prefix in &site.prefixes {
            if !matches!(holdings.held().longest_match(prefix), Some((_, Holder::Own(_)))) {
                return Err(LayoutError::NotHeld { index, name: name(), prefix });
            }
            if entries.insert(prefix, entry(index, prefix)).is_some() {
                let first = sites.iter().find(|other| other.prefixes.contains(&prefix));
                let first = first.unwrap_or(site).name.clone();
                return Err(LayoutError::DuplicatePrefix { index, name: name(), first, prefix });
            }
        }
    }
    Ok(entries)
}

/// Where names and prefixes stand in a config file, or in one of its tables.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Spans {
    name: Option<Spanned<String>>,
    prefixes: Vec<Spanned<Prefix>>,
    site: Vec<Spans>,
    delegation: Vec<Spans>,
}

impl Spans {
    /// The offset at which this table last lists `prefix`.
    fn offset_of(&self, prefix: Prefix) -> Option<usize> {
        let listed = self.prefixes.iter().rfind(|listed| *listed.get_ref() == prefix)?;
        Some(listed.span().start)
    }
}

impl LayoutError {
    /// This error with its line in `file`.
    pub(super) fn in_file(self, file: &Path) -> Error {
        let line = self.line_in(file).map(|line| format!(":{line}")).unwrap_or_default();
        Error::Settings(format!("{}{line}: {self}", file.display()))
    }

    /// Reads `file` again, because keeping every span of a large config would take much memory.
    fn line_in(&self, file: &Path) -> Option<usize> {
        let text = read_text(file, TOML_LIMIT).ok()?;
        let top: Spans = parse_toml("", &text).ok()?;
        let offset = match *self {
            Self::Holdings(
                HoldingsError::HeldTwice(prefix) | HoldingsError::DelegatedWhole(prefix),
            ) => {
                let mut last_first = top.delegation.iter().rev().chain([&top]);
                last_first.find_map(|table| table.offset_of(prefix))?
            }
            Self::DuplicateName { index, .. } => top.site.get(index)?.name.as_ref()?.span().start,
            Self::NotHeld { index, prefix, .. } | Self::DuplicatePrefix { index, prefix, .. } => {
                top.site.get(index)?.offset_of(prefix)?
            }
            Self::NoPrefixes | Self::Holdings(_) => return None,
        };
        Some(line_of(&text, offset))
    }
}
