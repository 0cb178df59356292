//! Servers in processes of their own, and what the kernel has counted for them.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::time::ClockId;
use nix::unistd::Pid;

/// A command for `program` that the kernel ends with this thread. A bench that was killed would
/// otherwise leave servers on the next one's addresses. The call has no safe wrapper.
pub(crate) fn tethered(program: &Path) -> Command {
    let mut command = Command::new("setpriv");
    command.args(["--pdeathsig", "KILL", "--"]).arg(program);
    command
}

/// A child that ends when this is dropped.
pub(crate) struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Starts a [`tethered`] command, with its standard error going to the file `log`.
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
        let (mut process, mut line) =
            (Self::spawn(command.stdout(Stdio::piped()), log)?, String::new());
        BufReader::new(process.child.stdout.as_mut().context("no pipe")?).read_line(&mut line)?;
        ensure!(line == "ready\n", "a server did not start: {}", process.last_words());
        Ok(process)
    }

    /// Waits for a successful end, and tells the most memory that was seen.
    pub(crate) fn finish(mut self) -> Result<u64> {
        let mut peak = 0;
        loop {
            if let Some(status) = self.child.try_wait()? {
                ensure!(status.success(), "{}", self.last_words());
                return Ok(peak);
            }
            peak = peak.max(self.family().peak_memory());
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    pub(crate) fn family(&self) -> Family {
        Family(vec![self.child.id()])
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap_or_default()
    }

    fn last_words(&self) -> String {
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
pub(crate) struct Family(pub(crate) Vec<u32>);

/// What a [`Family`] has used so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    /// User and kernel time, exactly.
    pub(crate) cpu: Duration,
    /// The clock ticks that found it in user mode, and in the kernel.
    pub(crate) ticks: [u64; 2],
    /// How often a thread has gone to sleep.
    pub(crate) sleeps: u64,
}

impl Family {
    /// The process `id` and all that descend from it.
    pub(crate) fn of(id: u32) -> Result<Self> {
        ensure!(stat(id).is_some(), "there is no process {id}");
        let all = numbers_in("/proc");
        let parents: Vec<_> = all.flat_map(|id| Some((id, stat(id)?[1]))).collect();
        let mut members = vec![id];
        for next in 0.. {
            let Some(&member) = members.get(next) else { break };
            members.extend(parents.iter().filter(|it| it.1 == u64::from(member)).map(|it| it.0));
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
            usage.ticks = [usage.ticks[0] + fields[11], usage.ticks[1] + fields[12]];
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
    Some(text.rsplit_once(')')?.1.split_whitespace().map(|it| it.parse().unwrap_or(0)).collect())
}

fn status(id: u32, field: &str) -> u64 {
    let text = fs::read_to_string(format!("/proc/{id}/status")).unwrap_or_default();
    let value = text.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
    value.and_then(|value| value.parse().ok()).unwrap_or(0)
}
