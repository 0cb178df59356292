//! What lisp-tree's measuring commands show their results with.
//!
//! Samples go into a [`Distribution`]. Results come out as a [`Table`] for the terminal, as
//! [`Csv`], or as a [`Page`] of [`Figure`]s. Each of them treats all text as plain text, so names
//! from users' files need no escaping by the caller. A [`Provenance`] says what was measured,
//! modelled or fitted, and [`Repeated`] gives means over several seeds. [`geo`] places nodes on the
//! globe.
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
mod estimate;
mod figure;
mod file;
mod folder;
pub mod geo;
mod page;
mod provenance;
mod repeated;
mod table;
mod text;

pub use crate::csv::{Csv, Field};
pub use distribution::{Distribution, Summary};
pub use estimate::Estimate;
pub use figure::{Axis, Bars, Branch, Figure, Plot};
pub use file::OutputFile;
pub use folder::FigureFolder;
pub use page::Page;
pub use provenance::{Basis, Provenance};
pub use repeated::{Repeated, Study};
pub use table::Table;
pub use text::{count, number, percent, printable};
