//! What a run changed, and the steps that bring the running nodes up to it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::staging::{Change, FileChange};
use crate::changes::{self, Layout, Step};
use crate::error::Error;
use crate::files::{self, ROOT_HINTS, STOCK, TRUST_ANCHOR};
use crate::keys;
use crate::kind::Kind;

/// What a run of [`Plan::write`](crate::Plan::write) did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Written {
    /// Whether the tree is signed.
    pub signed: bool,
    /// The files that are new, changed or gone, from the top of the folder.
    pub changed: Vec<PathBuf>,
    /// What may not be as meant.
    pub warnings: Vec<String>,
    /// What happened to each of those files, and to the keys that were added or retired since
    /// the last run.
    #[doc(hidden)]
    pub files: Vec<FileChange>,
    /// How to bring the running nodes up to date, in order.
    #[doc(hidden)]
    pub steps: Vec<Step>,
}

impl Written {
    pub(super) fn new(signed: bool, files: Vec<FileChange>, warnings: Vec<String>) -> Self {
        let changed = files.iter().map(|file| file.path.clone()).collect();
        Self { signed, changed, warnings, files, steps: Vec::new() }
    }

    /// Adds the steps from the tree in `out`, which must still be as it was, to the `new` one.
    pub(super) fn add_steps(&mut self, out: &Path, new: &Layout) -> Result<(), Error> {
        let old = Layout::read(out).unwrap_or_else(|error| {
            let effect = "the steps assume that no prefix, address or key has changed";
            self.warnings.push(format!("a file of the last run is damaged, so {effect} ({error})"));
            new.clone()
        });
        self.files.extend(key_changes(out, &old, new)?);
        self.files.sort_by(|a, b| a.path.cmp(&b.path));
        self.files.dedup();
        self.steps = changes::steps(&old, new, &changed_nodes(&self.files, new));
        self.add_stock_steps();
        Ok(())
    }

    /// A stock replica copies from the node's other ones, so it comes right after them.
    fn add_stock_steps(&mut self) {
        for file in self.files.iter().filter(|file| file.change != Change::Removed) {
            let parts: Vec<_> = file.path.iter().filter_map(|part| part.to_str()).collect();
            let [name, STOCK, _] = parts[..] else { continue };
            let loads = |step: &Step| matches!(step, Step::Start { node, .. } | Step::Reload { node } if node == name);
            let place = self.steps.iter().rposition(loads).map_or(self.steps.len(), |at| at + 1);
            self.steps.insert(place, Step::Install { node: name.into(), file: file.path.clone() });
        }
    }
}

/// `lisp-tree key` adds and retires keys between runs, and their files must go out with this one.
fn key_changes(out: &Path, old: &Layout, new: &Layout) -> Result<Vec<FileChange>, Error> {
    let mut changes = Vec::new();
    let no_keys = BTreeSet::new();
    for (name, node) in new.nodes.iter().filter(|(_, node)| node.is_server()) {
        let published = old.nodes.get(name).map_or(&no_keys, |old| &old.keys);
        if *published == node.keys {
            continue;
        }
        for (file, key) in keys::read(&out.join(name))? {
            if !published.contains(&key.public().tag()) {
                let path = file.strip_prefix(out).unwrap_or(&file).to_owned();
                changes.push(FileChange { path, change: Change::Added });
            }
        }
        for &tag in published.difference(&node.keys) {
            let path = Path::new(name).join(files::key_file(tag));
            changes.push(FileChange { path, change: Change::Removed });
        }
    }
    Ok(changes)
}

/// The nodes that read any of `files`.
fn changed_nodes(files: &[FileChange], layout: &Layout) -> BTreeSet<String> {
    let tops = files.iter().filter_map(|file| file.path.iter().next()?.to_str());
    let mut names: BTreeSet<_> = tops.map(str::to_owned).collect();
    if names.contains(ROOT_HINTS) || names.contains(TRUST_ANCHOR) {
        let resolvers = layout.nodes.iter().filter(|(_, node)| node.kind == Kind::Resolver);
        names.extend(resolvers.map(|(name, _)| name.clone()));
    }
    names
}
