//! A resolver's config file, the files that it names, and the checked settings made from them.

pub(crate) mod error;
pub(crate) mod file;
pub(crate) mod keys;
pub(crate) mod roots;
pub(crate) mod settings;
pub(crate) mod systems;
