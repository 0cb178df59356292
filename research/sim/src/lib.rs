//! A trace-driven simulator of LISP mapping systems, after the LISP-TREE paper's CoreSim.
//!
//! A [`Simulation`] sends one stream of packets through an ITR for each [`System`], and gives
//! [`Results`]. The LISP-TREE systems run lisp-tree's own resolver and servers on virtual time.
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
mod invented;
mod itr;
mod latency;
pub mod multicast;
mod options;
mod present;
mod random;
pub mod results;
mod rows;
mod run;
mod scopes;
mod simulation;
mod system;
mod traffic;
mod world;

pub use error::Error;
pub use options::Options;
pub use results::Results;
pub use simulation::Simulation;
pub use system::{Queries, System, count_queries};
pub use traffic::Profile;

/// Virtual time and its spans. Whole numbers make every run repeatable.
type Nanos = u64;

fn nanos(span: std::time::Duration) -> Nanos {
    span.as_nanos().try_into().unwrap_or(Nanos::MAX)
}
