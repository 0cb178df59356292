//! The prefixes of a config, checked against each other.

use std::path::Path;

use eid_tree::{Holder, Holdings, HoldingsError, PrefixMap};
use foldhash::HashSet;
use lisp_tree_input::{TOML_LIMIT, line_of, parse_toml, read_text};
use lisp_wire::Prefix;
use serde::Deserialize;
use toml::Spanned;

use crate::registration::{Claims, Entry};
use crate::{Config, Error};

/// What is wrong with a config, and in which site and at which prefix if that is known.
pub(crate) struct Mistake {
    pub(crate) reason: String,
    site: Option<usize>,
    prefix: Option<Prefix>,
}

/// What the server holds, and an entry for each prefix of each site.
pub(crate) fn layout(config: &Config) -> Result<(Holdings, PrefixMap<Entry>), Mistake> {
    let of_server = |reason, prefix| Mistake { reason, site: None, prefix };
    if config.prefixes.is_empty() {
        return Err(of_server("prefixes is empty; list what this Map-Server holds".into(), None));
    }
    let (origin, addresses) = (config.origin.clone(), config.addresses.clone());
    let holdings = Holdings::new(origin, addresses, &config.prefixes, config.delegations.clone());
    let holdings = holdings.map_err(|error| match error {
        HoldingsError::HeldTwice(prefix) | HoldingsError::DelegatedWhole(prefix) => {
            of_server(error.to_string(), Some(prefix))
        }
        _ => of_server(error.to_string(), None),
    })?;

    let (mut entries, mut names) = (PrefixMap::default(), HashSet::default());
    for (index, site) in config.sites.iter().enumerate() {
        let (name, mistake) =
            (&site.name, |reason, prefix| Err(Mistake { reason, site: Some(index), prefix }));
        if !names.insert(name) {
            return mistake(format!("two sites are named {name:?}; rename one"), None);
        }
        for &prefix in &site.prefixes {
            if !matches!(holdings.held().longest_match(prefix), Some((_, Holder::Own(_)))) {
                let cure = "add it to prefixes, or move it to the server that does";
                let reason = format!(
                    "the site {name:?} has {prefix}, which this Map-Server does not hold; {cure}"
                );
                return mistake(reason, Some(prefix));
            }
            let entry = Entry {
                site: index as u32,
                configured: true,
                has_members: false,
                claims: Claims::new(),
            };
            if let Some(other) = entries.insert(prefix, entry) {
                let other = &config.sites[other.site as usize].name;
                let reason =
                    format!("the sites {other:?} and {name:?} both have {prefix}; list it once");
                return mistake(reason, Some(prefix));
            }
        }
    }
    Ok((holdings, entries))
}

/// Where names and prefixes stand in a config file, or in one of its tables.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Places {
    name: Option<Spanned<String>>,
    prefixes: Vec<Spanned<Prefix>>,
    site: Vec<Places>,
    delegation: Vec<Places>,
}

impl Mistake {
    /// The mistake with its line in `file`. Positions take memory, so the file is read again for them.
    pub(crate) fn in_file(self, file: &Path) -> Error {
        let line = || {
            let text = read_text(file, TOML_LIMIT).ok()?;
            let top: Places = parse_toml("", &text).ok()?;
            let tables = match self.site {
                Some(site) => vec![top.site.get(site)?],
                None => [&top].into_iter().chain(&top.delegation).collect(),
            };
            let mut prefixes = tables.iter().flat_map(|table| &table.prefixes);
            let span = match self.prefix {
                Some(prefix) => prefixes.rfind(|found| *found.get_ref() == prefix)?.span(),
                None => tables[0].name.as_ref().filter(|_| self.site.is_some())?.span(),
            };
            Some(format!(":{}", line_of(&text, span.start)))
        };
        Error::Settings(format!(
            "{}{}: {}",
            file.display(),
            line().unwrap_or_default(),
            self.reason
        ))
    }
}
