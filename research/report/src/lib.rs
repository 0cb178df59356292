//! What lisp-tree's measuring commands show their results with.
//!
//! Samples go into a [`Distribution`]. Results come out as a [`Table`] for the terminal, as
//! [`Csv`], or as a [`Page`] of [`Figure`]s. Each of them treats all text as plain text, so names
//! from users' files need no escaping by the caller. [`geo`] places nodes on the globe.
//!
//! ```
//! use lisp_tree_report::{Axis, Distribution, Page, Plot};
//!
//! let latency: Distribution = [40.0, 80.0, 90.0].into_iter().collect();
//! assert_eq!(latency.summary().median, 80.0);
//! let plot = Plot::cdf("Latency", Axis::linear("ms")).series("<east>", latency.cdf());
//! let html = Page::new("A run").figure(plot.draw()).to_string();
//! assert!(html.contains("&lt;east&gt;"));
//! ```

mod csv;
mod distribution;
mod figure;
mod file;
pub mod geo;
mod page;
mod table;
mod text;

pub use crate::csv::{Csv, Field};
pub use distribution::{Distribution, Summary};
pub use figure::{Axis, Bars, Branch, Figure, Plot};
pub use file::OutputFile;
pub use page::Page;
pub use table::Table;
pub use text::{count, number, percent, printable};
