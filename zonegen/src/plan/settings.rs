//! A node's `config` table: further settings that go into its generated config as they are.

use lisp_tree_input::{Error, parse_toml};
use map_resolver::Mode;
use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Spanned, Table, Value};

use super::file::PlanFile;
use super::remarks::Remarks;

/// Keys that must agree with the rest of the tree.
const FROM_THE_PLAN: [&str; 14] = [
    "name",
    "addresses",
    "origin",
    "dns_port",
    "prefixes",
    "mode",
    "zones",
    "keys",
    "key",
    "site",
    "delegation",
    "register",
    "aggregate",
    "root_hints",
];

/// `config` with `settings`. A list is added to the one that is there.
pub(crate) fn apply<C: Serialize + DeserializeOwned>(
    config: C,
    settings: &Table,
) -> Result<C, String> {
    if settings.is_empty() {
        return Ok(config);
    }
    let mut table = Table::try_from(config).map_err(|error| error.to_string())?;
    for (key, value) in settings {
        match (table.get_mut(key), value) {
            _ if FROM_THE_PLAN.contains(&&**key) => {
                return Err(format!("`{key}` is set by the plan itself; take it out of `config`"));
            }
            (Some(Value::Array(list)), Value::Array(more)) => list.extend(more.iter().cloned()),
            _ => drop(table.insert(key.clone(), value.clone())),
        }
    }
    parse_toml("config", &table.to_string()).map_err(|error| match error {
        Error::Toml { message, .. } => message,
        other => other.to_string(),
    })
}

pub(super) fn check(file: &PlanFile, mistakes: &mut Remarks<'_>) {
    let mut report = |name: &Spanned<String>, mistake: Option<String>| {
        if let Some(mistake) = mistake {
            mistakes.on(name, format!("in the config of {:?}: {mistake}", name.get_ref()));
        }
    };
    for node in &file.lts {
        let misplaced = "an LTS sends no Map-Replies; put `exceptions` at the top of the plan";
        report(&node.name, node.exceptions.map(|_| misplaced.into()));
        report(&node.name, apply(lts_server::Config::new("", vec![]), &node.config).err());
    }
    for node in &file.map_server {
        report(&node.name, apply(map_server::Config::new("", vec![], vec![]), &node.config).err());
    }
    for node in &file.resolver {
        let blank = map_resolver::Config::new("", vec![], Mode::default());
        report(&node.name, apply(blank, &node.config).err());
    }
    for site in file.site.iter().filter(|site| !site.config.is_empty()) {
        let etrs = site.etrs.iter().map(|etr| *etr.get_ref()).collect();
        let bare = lisp_tree_etr::Config::new(site.name.get_ref(), etrs, site.key.clone());
        match apply(bare, &site.config).map(|config| config.check()) {
            _ if site.etrs.is_empty() => {
                report(&site.name, Some("it is for `etrs`; list some".into()))
            }
            Ok(checked) => report(&site.name, checked.err().map(|error| error.to_string())),
            Err(mistake) => report(&site.name, Some(mistake)),
        }
    }
}
