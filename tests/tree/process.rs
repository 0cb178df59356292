//! The `lisp-tree` command, run as users run it.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

const PATIENCE: Duration = Duration::from_secs(300);

pub(crate) fn command(folder: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lisp-tree"));
    command.current_dir(folder).args(line.split(' ')).env_remove("RUST_LOG");
    command
}

/// Runs a command that must succeed, and returns its output.
pub(crate) fn run(folder: impl AsRef<Path>, line: &str) -> String {
    let Output { status, stdout, stderr } = command(folder.as_ref(), line).output().unwrap();
    assert!(status.success(), "{line}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

pub(crate) fn json(folder: impl AsRef<Path>, line: &str) -> serde_json::Value {
    serde_json::from_str(&run(folder, &format!("{line} --json"))).unwrap()
}

/// Runs a command that must fail, and returns its message.
pub(crate) fn refusal(folder: impl AsRef<Path>, line: &str) -> String {
    let Output { status, stderr, .. } = command(folder.as_ref(), line).output().unwrap();
    assert_eq!(status.code(), Some(1), "{line}");
    String::from_utf8(stderr).unwrap()
}

/// A command that serves until this is dropped.
pub(crate) struct Service {
    child: Child,
    log: Receiver<String>,
}

impl Service {
    /// Returns once it has printed `ready`.
    pub(crate) fn start(folder: impl AsRef<Path>, line: &str) -> Self {
        let mut command = command(folder.as_ref(), line);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let output = lines(child.stdout.take().unwrap());
        let service = Self { log: lines(child.stderr.take().unwrap()), child };
        if output.recv_timeout(PATIENCE).ok().is_none_or(|first| first != "ready") {
            service.signal(Signal::SIGTERM);
            panic!("{line}: {:#?}", service.log.iter().take(20).collect::<Vec<_>>());
        }
        service
    }

    /// Sends SIGHUP, and returns the line of the log that tells the result.
    pub(crate) fn try_reload(&self) -> String {
        self.signal(Signal::SIGHUP);
        let mut log = std::iter::from_fn(|| self.log.recv_timeout(PATIENCE).ok());
        log.find(|line| line.contains("reloaded")).unwrap()
    }

    pub(crate) fn reload(&self) {
        let result = self.try_reload();
        assert!(!result.contains("not reloaded"), "{result}");
    }

    /// The most memory that it has had, in kB.
    pub(crate) fn peak_memory(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with("VmHWM:")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    pub(crate) fn log(&self) -> String {
        self.log.try_iter().collect::<Vec<_>>().join("\n")
    }

    fn signal(&self, signal: Signal) {
        let _ = kill(Pid::from_raw(self.child.id() as i32), signal);
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.signal(Signal::SIGTERM);
        let status = self.child.wait().unwrap();
        assert!(status.success() || std::thread::panicking(), "{status}");
    }
}

fn lines(pipe: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = channel();
    let lines = BufReader::new(pipe).lines().map_while(Result::ok);
    std::thread::spawn(move || {
        for line in lines {
            // The pipe is drained even when nobody reads, so that the process never blocks.
            let _ = sender.send(line);
        }
    });
    receiver
}
