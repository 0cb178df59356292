//! A server that we did not write.

use std::fs;
use std::process::{Child, Command, Stdio};

use super::lab::Lab;

/// It ends with the test.
pub(super) struct Process(Child);

impl Process {
    /// Runs `command`, with the path of a file that holds `config` as its last argument.
    pub(super) fn start(lab: &Lab, command: &[&str], config: &str) -> Self {
        let file = lab.path(command[0]).with_extension("conf");
        fs::write(&file, config).unwrap();
        let mut process = Command::new(command[0]);
        process.args(&command[1..]).arg(file).stdin(Stdio::null());
        Self(process.spawn().unwrap())
    }
}

impl Drop for Process {
    /// NSD stops its own children only after a signal that it can catch.
    fn drop(&mut self) {
        let id = nix::unistd::Pid::from_raw(self.0.id().cast_signed());
        let _ = nix::sys::signal::kill(id, nix::sys::signal::Signal::SIGTERM);
        let _ = self.0.wait();
    }
}
