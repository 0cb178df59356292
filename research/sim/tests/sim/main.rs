//! Whole simulations, through the public interface.

mod exceptions;
mod multicast;
mod paper;
mod plans;
mod real_data;

use lisp_tree_sim::{Options, Results, Simulation};

/// Runs the default simulation with some options changed. Gives its CSV too.
fn simulate(change: impl FnOnce(&mut Options)) -> (Results, String) {
    let mut options = Options::default();
    let mut csv = Vec::new();
    change(&mut options);
    let results = Simulation::new(&options).unwrap().run(Some(&mut csv), |_, _| {}).unwrap();
    (results, String::from_utf8(csv).unwrap())
}
