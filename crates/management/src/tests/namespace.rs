//! A network that a test may set up as it likes.

use std::process::Command;

use nix::sched::{CloneFlags, unshare};

/// Runs `test` in a network namespace of its own, which needs root.
pub(super) fn in_own_network(test: impl Future<Output = ()>) {
    unshare(CloneFlags::CLONE_NEWNET).expect("a network namespace needs root");
    run("ip link set lo up");
    tokio::runtime::Runtime::new().unwrap().block_on(test);
}

pub(super) fn run(command: &str) {
    let words: Vec<&str> = command.split(' ').collect();
    assert!(Command::new(words[0]).args(&words[1..]).status().unwrap().success(), "{command}");
}
