//! A node's `config` table: further settings that go into its generated config as they are.

use lisp_tree_input::parse_toml;
use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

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

/// Why settings do not fit a config.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SettingsError {
    #[error("`{0}` is set by the plan itself; take it out of `config`")]
    FromThePlan(String),
    /// The config's own type refuses a key or a value.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Unwritable(#[from] toml::ser::Error),
}

/// `config` with `settings`. Lists and tables are added to those that are there.
pub(crate) fn apply<C>(config: C, settings: &Table) -> Result<C, SettingsError>
where
    C: Serialize + DeserializeOwned,
{
    if settings.is_empty() {
        return Ok(config);
    }
    if let Some(key) = settings.keys().find(|key| FROM_THE_PLAN.contains(&key.as_str())) {
        return Err(SettingsError::FromThePlan(key.clone()));
    }
    let mut table = Table::try_from(config)?;
    merge(&mut table, settings);
    parse_toml("config", &table.to_string()).map_err(|error| match error {
        // The line and column are those of the merged text, which the user never sees.
        lisp_tree_input::Error::Toml { message, .. } => SettingsError::Refused(message),
        other => SettingsError::Refused(other.to_string()),
    })
}

fn merge(table: &mut Table, settings: &Table) {
    for (key, value) in settings {
        match (table.get_mut(key), value) {
            (Some(Value::Array(list)), Value::Array(more)) => list.extend(more.iter().cloned()),
            (Some(Value::Table(inner)), Value::Table(more)) => merge(inner, more),
            _ => {
                table.insert(key.clone(), value.clone());
            }
        }
    }
}
