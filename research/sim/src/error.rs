use std::fmt::Display;
use std::io;
use std::path::Path;

/// Why a simulation cannot start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file cannot be read.
    #[error(transparent)]
    Input(#[from] lisp_tree_input::Error),
    /// The routing table cannot be read.
    #[error(transparent)]
    Table(#[from] zonegen::import::Error),
    /// The plan has mistakes.
    #[error(transparent)]
    Plan(#[from] zonegen::PlanError),
    /// A file's content is wrong.
    #[error("{place}: {problem}")]
    Content {
        /// The file, and the line where there is one.
        place: String,
        /// What is wrong there, and the cure.
        problem: String,
    },
    /// The options do not fit the inputs.
    #[error("{0}")]
    Options(String),
    /// The tree's nodes cannot be built.
    #[error("cannot build the tree: {0}")]
    Tree(String),
    /// The CSV of look-ups cannot be written.
    #[error(transparent)]
    Output(io::Error),
}

impl Error {
    pub(crate) fn in_file(path: &Path, problem: impl Display) -> Self {
        Self::Content { place: path.display().to_string(), problem: problem.to_string() }
    }

    pub(crate) fn at_line(path: &Path, line: usize, problem: impl Display) -> Self {
        Self::Content { place: format!("{}:{line}", path.display()), problem: problem.to_string() }
    }

    pub(crate) fn reading(path: &Path, error: io::Error) -> Self {
        lisp_tree_input::Error::from_io(&path.display().to_string(), error).into()
    }
}
