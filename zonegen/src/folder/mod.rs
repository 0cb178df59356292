//! A tree written out: a folder for each node, and what resolvers start from.
//!
//! `run` is one run of zonegen. It takes keys from `signing` and `secrets`, has `size` refuse a plan that
//! is too large, and hands the files of `roots`, `configs`, `stock` and `zones` to `staging`, which puts
//! all of them in place or none. `report` tells what changed, and `advice` what may not be meant.

mod advice;
mod configs;
mod exchange;
mod options;
mod report;
mod roots;
mod run;
mod secrets;
mod signing;
mod size;
mod staging;
mod stock;
mod zones;

pub(crate) use self::configs::etr_configs;
pub use self::options::WriteOptions;
pub use self::report::Written;
pub use self::run::nodes;
pub(crate) use self::run::{config_texts, write};
pub use self::staging::{Change, FileChange};
