use std::path::PathBuf;

use lisp_tree_etr::Progress;

use lisp_tree_lig::ItrError;

/// Why a tree cannot be run or measured.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file cannot be read.
    #[error(transparent)]
    Input(#[from] lisp_tree_input::Error),
    /// A plan is at fault.
    #[error(transparent)]
    Plan(#[from] zonegen::PlanError),
    /// A folder cannot be written or read.
    #[error(transparent)]
    Folder(#[from] zonegen::Error),
    /// There is no place for a temporary folder.
    #[error("cannot make a temporary folder: {0}")]
    Temporary(std::io::Error),
    /// A folder holds no node.
    #[error("{}: holds no NAME/config.toml; `lisp-tree zonegen` writes such a folder", .0.display())]
    Empty(PathBuf),
    /// An LTS or a Map-Server cannot start or reload.
    #[error(transparent)]
    Server(#[from] lts_server::Error),
    /// A Map-Resolver cannot.
    #[error(transparent)]
    Resolver(#[from] map_resolver::Error),
    /// The ETRs cannot.
    #[error(transparent)]
    Etr(#[from] lisp_tree_etr::Error),
    /// Registration has come to a halt.
    #[error("only {} of {} prefixes have registered; the log says why", .0.registered, .0.total)]
    Unregistered(Progress),
    /// A look-up cannot be made.
    #[error(transparent)]
    Itr(#[from] ItrError),
    /// The addresses to look up are missing, mistyped or ambiguous.
    #[error("{0}")]
    Workload(String),
    /// The faults to add do not fit the plan.
    #[error("{0}")]
    Faults(String),
}
