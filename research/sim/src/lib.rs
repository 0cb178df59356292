//! A trace-driven simulator of LISP mapping systems, after the LISP-TREE paper's CoreSim.
//!
//! A [`Simulation`] sends one stream of packets through an ITR for each [`System`], and gives
//! [`Results`]. The LISP-TREE systems run lisp-tree's own resolver and servers on virtual time.
//!
//! A packet meets the parts in this order: `traffic` reads or makes it, `feed` puts it in a `batch`,
//! and each system's `run` hands that to its `itr`. On a miss the ITR asks a `model` from `systems`,
//! which takes its places and delays from the `world`.
//!
//! ```
//! use lisp_tree_sim::{Options, Simulation, System};
//!
//! let mut options = Options::default();
//! options.systems = vec![System::Alt];
//! options.packets = Some(10_000);
//! let results = Simulation::new(&options)?.run(None, |_, _| {})?;
//! assert_eq!(results.systems[&System::Alt].hops.summary().max, 6.0);
//! # Ok::<(), lisp_tree_sim::Error>(())
//! ```

mod batch;
mod chord;
mod error;
pub mod exceptions;
mod feed;
mod itr;
mod latency;
mod latency_unit;
mod model;
pub mod multicast;
mod options;
mod random;
pub mod results;
mod rows;
mod run;
mod scopes;
mod simulation;
mod synthetic_table;
mod system;
mod systems;
mod time;
mod traffic;
mod world;

pub use error::Error;
pub use latency_unit::LatencyUnit;
pub use options::Options;
pub use results::Results;
pub use simulation::Simulation;
pub use system::System;
pub use systems::{Queries, count_queries};
pub use traffic::Profile;
