//! The end mark, which tells a whole generated file from one that was cut off.
//!
//! A generated file's first line announces the mark. The file is whole if the mark stands on any
//! later line, so people may edit the file and append to it. A file whose first line announces
//! nothing is taken as it is.

use crate::Error;

/// Follows the comment sign at the start of every generated file.
const AUTHOR: &str = "Written by lisp-tree ";
const ANNOUNCEMENT: &str = "Whole only with the line \"end of file\".";
const MARK: &str = "end of file";
/// What starts a comment in TOML and in zone files.
const COMMENT_SIGNS: [char; 2] = ['#', ';'];

/// The first line of a generated file. `sign` starts a comment in the file's format, and `about`
/// names the command and the content, as in `zonegen: the root's keys`.
pub fn first_line(sign: &str, about: &str) -> String {
    format!("{sign} {AUTHOR}{about}. {ANNOUNCEMENT}\n")
}

/// The line that [`first_line`] announces.
pub fn last_line(sign: &str) -> String {
    format!("{sign} {MARK}\n")
}

/// Fails if `text`, the content of `file`, is the start of a generated file and not all of it.
pub fn check(file: &str, text: &str) -> Result<(), Error> {
    let is_cut_off = match text.split_once('\n') {
        Some((first, rest)) => announces(first) && !rest.lines().rev().any(is_mark),
        None => starts_a_first_line(text),
    };
    if is_cut_off {
        let sign = if text.starts_with(';') { ';' } else { '#' };
        return Err(Error::Incomplete { file: file.to_owned(), mark: format!("{sign} {MARK}") });
    }
    Ok(())
}

fn comment(line: &str) -> Option<&str> {
    line.trim().strip_prefix(COMMENT_SIGNS).map(str::trim)
}

fn announces(line: &str) -> bool {
    comment(line).is_some_and(|comment| comment.ends_with(ANNOUNCEMENT))
}

fn is_mark(line: &str) -> bool {
    comment(line) == Some(MARK)
}

/// A file that is cut inside its first line may have lost the announcement too.
fn starts_a_first_line(text: &str) -> bool {
    comment(text).is_some_and(|comment| AUTHOR.starts_with(comment) || comment.starts_with(AUTHOR))
}
