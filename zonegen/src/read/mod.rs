//! From a plan's text to a checked tree.
//!
//! `pieces` parses the text into the tables of `file`. Then `nodes`, `configs` and `space` each
//! check one side of it and report to `remarks`, and `build` makes the tree if none objects.

mod build;
mod configs;
mod file;
mod nodes;
mod pieces;
mod remarks;
mod space;

use self::remarks::Remarks;
pub use self::remarks::{PlanError, Remark};
use self::space::Space;
use crate::tree::Tree;

/// The tree that `text` describes, and the warnings about it. Remarks call the text `name`.
pub(crate) fn parse(name: &str, text: &str) -> Result<(Tree, Vec<Remark>), PlanError> {
    let file = pieces::parse(name, text)?;
    let mut mistakes = Remarks::new(name, text);
    let mut warnings = Remarks::new(name, text);
    nodes::check(&file, &mut mistakes, &mut warnings);
    configs::check(&file, &mut mistakes);
    let holders = Space::check(&file, &mut mistakes, &mut warnings);

    let mistakes = mistakes.finish();
    match holders {
        Some(holders) if mistakes.is_empty() => Ok((build::tree(file, holders), warnings.finish())),
        _ => Err(PlanError::Mistakes(mistakes)),
    }
}
