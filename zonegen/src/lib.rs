//! Plans for a LISP-TREE: read, checked, imported from routing data, and written out as zones,
//! keys and configs.

pub mod import;
