//! The operator's side: `zonegen`, `diff` and `apply` for a managed plan.
//!
//! `survey` asks every replica what it runs. `planner` compares that with the plan, and orders the
//! steps: `guards` says what must not be done, `stages` and `interim` give the specs on the way,
//! `moves` the registrations to hand over, and `trust` the DS records and anchors. `run` takes the
//! steps, and has `stock` wait for the replicas that run no agent. `folder` is what stays on the
//! operator's disk.

mod difference;
mod folder;
mod guards;
mod interim;
mod moves;
mod planner;
mod run;
mod stages;
mod step;
mod stock;
mod survey;
mod trust;
mod wording;

#[cfg(test)]
mod tests;

pub use difference::{Difference, ReplicaNote, RouterNote};
pub use folder::{check_settings, is_managed_tree, trust_anchor, write_folders};
pub use run::{Options, Run, diff};
