//! The `lisp-tree` command.

fn main() {}
