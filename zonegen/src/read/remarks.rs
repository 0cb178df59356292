//! Mistakes and warnings, each with its place.

use std::fmt;

use lisp_tree_input::line_of;
use toml::Spanned;

/// Further mistakes, and further warnings, are only counted.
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
    /// How many remarks are only counted.
    hidden: usize,
    first_hidden_line: usize,
}

impl<'a> Remarks<'a> {
    pub(super) fn new(file: &'a str, text: &'a str) -> Self {
        Self { file, text, shown: Vec::new(), hidden: 0, first_hidden_line: 0 }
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
        // Finding a line reads the whole text before it, so it is done only for remarks that show.
        let line =
            if self.shown.len() < SHOWN { line_of(self.text, other.span().start) } else { 0 };
        self.on(value, message(line));
    }

    pub(super) fn at(&mut self, offset: usize, message: impl fmt::Display) {
        if self.shown.len() < SHOWN {
            self.show(line_of(self.text, offset), message.to_string());
            return;
        }
        if self.hidden == 0 {
            self.first_hidden_line = line_of(self.text, offset);
        }
        self.hidden += 1;
    }

    fn show(&mut self, line: usize, message: String) {
        self.shown.push(Remark { file: self.file.to_owned(), line, message });
    }

    pub(super) fn finish(mut self) -> Vec<Remark> {
        self.shown.sort_by_key(|remark| remark.line);
        if self.hidden > 0 {
            self.show(
                self.first_hidden_line,
                format!("and {} more, one of them here", self.hidden),
            );
        }
        self.shown
    }
}
