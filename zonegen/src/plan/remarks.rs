//! Mistakes and warnings, each with its place.

use std::fmt;

use lisp_tree_input::line_of;
use toml::Spanned;

/// More than this many of one kind are only counted.
const SHOWN: usize = 20;

/// Something wrong or surprising in a plan, and its cure.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remark {
    /// The plan's file.
    pub file: String,
    /// The line, from 1.
    pub line: usize,
    /// What is the matter, and what to do.
    pub message: String,
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.file, self.line, self.message)
    }
}

/// Why a file is not a plan.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// The file cannot be read, or a key or value in it is wrong.
    #[error(transparent)]
    Input(#[from] lisp_tree_input::Error),
    /// Its parts do not fit together.
    #[error("{}", .0.iter().map(Remark::to_string).collect::<Vec<_>>().join("\n"))]
    Mistakes(Vec<Remark>),
}

/// Collects remarks about one text.
pub(super) struct Remarks<'a> {
    file: &'a str,
    text: &'a str,
    shown: Vec<Remark>,
    /// The line of the first that is only counted, and their number.
    hidden: (usize, usize),
}

impl<'a> Remarks<'a> {
    pub(super) fn new(file: &'a str, text: &'a str) -> Self {
        Self { file, text, shown: Vec::new(), hidden: (0, 0) }
    }

    /// Remarks on `value`.
    pub(super) fn on<T>(&mut self, value: &Spanned<T>, message: impl fmt::Display) {
        self.at(value.span().start, message);
    }

    /// Remarks on `value`, which conflicts with `other`.
    pub(super) fn between<T, U>(
        &mut self,
        value: &Spanned<T>,
        other: &Spanned<U>,
        message: impl FnOnce(usize) -> String,
    ) {
        // Finding a line reads the whole text before it.
        let line =
            if self.shown.len() < SHOWN { line_of(self.text, other.span().start) } else { 0 };
        self.on(value, message(line));
    }

    pub(super) fn at(&mut self, offset: usize, message: impl fmt::Display) {
        if self.shown.len() < SHOWN {
            let (file, line) = (self.file.to_owned(), line_of(self.text, offset));
            self.shown.push(Remark { file, line, message: message.to_string() });
        } else if self.hidden.1 == 0 {
            self.hidden = (line_of(self.text, offset), 1);
        } else {
            self.hidden.1 += 1;
        }
    }

    pub(super) fn finish(mut self) -> Vec<Remark> {
        self.shown.sort_by_key(|remark| remark.line);
        if let (line, count @ 1..) = self.hidden {
            let message = format!("and {count} more, one of them here");
            self.shown.push(Remark { file: self.file.to_owned(), line, message });
        }
        self.shown
    }
}
