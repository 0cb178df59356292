//! The kinds of node.

use std::path::Path;

use lisp_tree_daemon::admin::Role;
use serde::{Deserialize, Serialize};

use crate::error::Error;

/// Which command a config is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// `lts-server`.
    Lts,
    /// `map-server`.
    MapServer,
    /// `map-resolver`.
    Resolver,
    /// `etr`.
    Etr,
}

impl Kind {
    /// Reads which kind the config file at `path` is.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let kind = Self::of(&lisp_tree_input::read_text(path, lisp_tree_input::TOML_LIMIT)?);
        let unknown = "it has none of zones, prefixes, root_hints and [[register]]";
        kind.ok_or_else(|| Error::Node(path.display().to_string(), unknown.into()))
    }

    /// The subcommand that runs such a node.
    pub fn command(self) -> &'static str {
        match self {
            Self::Lts => "lts-server",
            Self::MapServer => "map-server",
            Self::Resolver => "map-resolver",
            Self::Etr => "etr",
        }
    }

    /// The role of such a node's admin endpoint. An ETR has none.
    #[doc(hidden)]
    pub fn admin_role(self) -> Option<Role> {
        match self {
            Self::Lts => Some(Role::LtsServer),
            Self::MapServer => Some(Role::MapServer),
            Self::Resolver => Some(Role::MapResolver),
            Self::Etr => None,
        }
    }

    /// The kind of a config's text. It goes by the keys that only one kind has, so that a config
    /// may be edited or made by hand.
    pub(crate) fn of(text: &str) -> Option<Self> {
        let starts = text.lines().filter_map(|line| line.split(['=', '#']).next());
        let words: Vec<_> = starts.map(str::trim).collect();
        let has = |keys: &[&str]| keys.iter().any(|key| words.contains(key));
        [
            (Self::Etr, has(&["[[register]]", "register"])),
            (Self::Resolver, has(&["root_hints", "upstreams", "[[ddt]]"])),
            (Self::Lts, has(&["zones"])),
            (Self::MapServer, has(&["prefixes"])),
        ]
        .into_iter()
        .find_map(|(kind, fits)| fits.then_some(kind))
    }
}
