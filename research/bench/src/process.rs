//! Servers in processes of their own, and what the kernel has counted for them.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::time::ClockId;
use nix::unistd::Pid;

// Fields of /proc/ID/stat, counted from the one after the name.
const STAT_PARENT: usize = 1;
const STAT_USER_TICKS: usize = 11;
const STAT_KERNEL_TICKS: usize = 12;

/// A command for `program`, which the kernel kills when this thread ends. A bench that was killed
/// would otherwise leave servers on the addresses that the next bench needs.
///
/// `prctl` between fork and exec would take unsafe code, so util-linux's `setpriv` calls it.
pub(crate) fn child_command(program: &Path) -> Command {
    let mut command = Command::new("setpriv");
    command.args(["--pdeathsig", "KILL", "--"]).arg(program);
    command
}

/// A child process, which is killed when this is dropped.
pub(crate) struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Starts a [`child_command`], with its standard error going to the file `log`.
    pub(crate) fn spawn(command: &mut Command, log: &Path) -> Result<Self> {
        let command = command.env("RUST_LOG", "info").stdin(Stdio::null());
        let child = command.stderr(File::create(log)?).spawn();
        Ok(Self {
            child: child.context("cannot run setpriv; install util-linux")?,
            log: log.into(),
        })
    }

    /// Starts a server, and waits until it is ready.
    pub(crate) fn serve(command: &mut Command, log: &Path) -> Result<Self> {
        let mut process = Self::spawn(command.stdout(Stdio::piped()), log)?;
        let mut line = String::new();
        BufReader::new(process.child.stdout.as_mut().context("no pipe")?).read_line(&mut line)?;
        ensure!(line == "ready\n", "a server did not start: {}", process.last_log_line());
        Ok(process)
    }

    /// Waits for the process to succeed, and returns its peak resident bytes.
    pub(crate) fn finish(mut self) -> Result<u64> {
        let mut peak = 0;
        loop {
            if let Some(status) = self.child.try_wait()? {
                ensure!(status.success(), "{}", self.last_log_line());
                return Ok(peak);
            }
            peak = peak.max(self.processes().peak_memory());
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    pub(crate) fn processes(&self) -> ProcessGroup {
        ProcessGroup(vec![self.child.id()])
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap_or_default()
    }

    pub(crate) fn last_log_line(&self) -> String {
        self.log().lines().last().unwrap_or("it wrote no message").replacen("error: ", "", 1)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// The processes of one server.
#[derive(Clone)]
pub(crate) struct ProcessGroup(pub(crate) Vec<u32>);

/// What a [`ProcessGroup`] has used so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    /// User and kernel time, exactly.
    pub(crate) cpu: Duration,
    /// Clock ticks in user mode. Ticks are coarse, so they only give the kernel's share of `cpu`.
    pub(crate) user_ticks: u64,
    pub(crate) kernel_ticks: u64,
    /// How often a thread has gone to sleep.
    pub(crate) sleeps: u64,
}

impl ProcessGroup {
    /// The process `id` and its descendants.
    pub(crate) fn of(id: u32) -> Result<Self> {
        ensure!(stat(id).is_some(), "there is no process {id}");
        let with_parent = |child| Some((child, stat(child)?[STAT_PARENT]));
        let parents: Vec<_> = numbers_in("/proc").filter_map(with_parent).collect();
        let mut members = vec![id];
        let mut next = 0;
        while let Some(&member) = members.get(next) {
            for &(child, parent) in &parents {
                if parent == u64::from(member) {
                    members.push(child);
                }
            }
            next += 1;
        }
        Ok(Self(members))
    }

    pub(crate) fn threads(&self) -> impl Iterator<Item = u32> {
        self.0.iter().flat_map(|id| numbers_in(format!("/proc/{id}/task")))
    }

    pub(crate) fn usage(&self) -> Result<Usage> {
        let sleeps = self.threads().map(|id| status(id, "voluntary_ctxt_switches:")).sum();
        let mut usage = Usage { sleeps, ..Usage::default() };
        for &id in &self.0 {
            let fields = stat(id).with_context(|| format!("the process {id} has ended"))?;
            usage.user_ticks += fields[STAT_USER_TICKS];
            usage.kernel_ticks += fields[STAT_KERNEL_TICKS];
            let clock = ClockId::pid_cpu_clock_id(Pid::from_raw(id.try_into()?))?;
            usage.cpu += Duration::from(clock.now()?);
        }
        Ok(usage)
    }

    /// The resident bytes of the largest process. A server that forks shares most of its pages.
    pub(crate) fn memory(&self) -> u64 {
        self.largest("VmRSS:")
    }

    pub(crate) fn peak_memory(&self) -> u64 {
        self.largest("VmHWM:")
    }

    fn largest(&self, field: &str) -> u64 {
        self.0.iter().map(|&id| status(id, field) * 1024).max().unwrap_or(0)
    }
}

fn numbers_in(folder: impl AsRef<Path>) -> impl Iterator<Item = u32> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

/// The fields of /proc/ID/stat that follow the name.
fn stat(id: u32) -> Option<Vec<u64>> {
    let text = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
    Some(
        text.rsplit_once(')')?
            .1
            .split_whitespace()
            .map(|field| field.parse().unwrap_or(0))
            .collect(),
    )
}

fn status(id: u32, field: &str) -> u64 {
    let text = fs::read_to_string(format!("/proc/{id}/status")).unwrap_or_default();
    let value = text.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
    value.and_then(|value| value.parse().ok()).unwrap_or(0)
}
