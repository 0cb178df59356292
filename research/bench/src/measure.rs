//! Measuring servers side by side.
//!
//! A server that is quicker than its load sleeps between small batches, and waking costs more than
//! most messages do. So the load and all servers share one core, under a policy without
//! preemption: each server then finds a whole burst waiting, whatever its speed. The servers are
//! loaded in short alternating rounds, so that other work on the machine slows them equally.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::{Pid, gettid};

use crate::client::{BURST, Client, Exchange};
use crate::figures::Cost;
use crate::process::{ProcessGroup, Usage};

/// How many messages each server gets in one round.
pub(crate) const ROUND: usize = 32 * BURST;

/// Sends a server so many messages, and checks the replies.
type Load<'a> = Box<dyn FnMut(&mut Client, usize) -> Result<()> + 'a>;

/// A server, and an endless load for it.
pub(crate) struct Subject<'a> {
    name: String,
    processes: ProcessGroup,
    load: Load<'a>,
}

impl<'a> Subject<'a> {
    pub(crate) fn new(
        name: &str,
        processes: ProcessGroup,
        mut exchanges: impl Iterator<Item = Exchange> + 'a,
    ) -> Self {
        let load = move |client: &mut Client, count| client.run(exchanges.by_ref().take(count));
        Self { name: name.into(), processes, load: Box::new(load) }
    }

    /// A server whose messages `send` sends from sockets of its own.
    pub(crate) fn with_own_load(
        name: &str,
        processes: ProcessGroup,
        mut send: impl FnMut(usize) -> Result<()> + 'a,
    ) -> Self {
        Self { name: name.into(), processes, load: Box::new(move |_, count| send(count)) }
    }

    pub(crate) fn processes(&self) -> &ProcessGroup {
        &self.processes
    }

    fn run_round(&mut self, client: &mut Client, messages: usize) -> Result<()> {
        (self.load)(client, messages).with_context(|| self.name.clone())
    }
}

/// Sends each subject `messages`, and returns its cost for one message. `others` are the servers
/// that a subject asks in order to answer: they share the core, but are not measured.
pub(crate) fn measure(
    client: &mut Client,
    subjects: Vec<Subject<'_>>,
    others: &[ProcessGroup],
    messages: usize,
) -> Result<Vec<Cost>> {
    let _shared = Pinned::sharing_a_core(subjects.iter().map(Subject::processes).chain(others))?;
    take_turns(client, subjects, messages, ROUND)
}

/// Like [`measure`], with the load on another core. A server then wakes for small batches.
pub(crate) fn measure_apart(
    client: &mut Client,
    subjects: Vec<Subject<'_>>,
    messages: usize,
    round: usize,
) -> Result<Vec<Cost>> {
    let _apart = Pinned::apart(subjects.iter().map(Subject::processes))?;
    take_turns(client, subjects, messages, round)
}

/// Measures the subjects on whichever cores they have, in turns of `round` messages.
pub(crate) fn take_turns(
    client: &mut Client,
    mut subjects: Vec<Subject<'_>>,
    messages: usize,
    round: usize,
) -> Result<Vec<Cost>> {
    let usage = |subjects: &[Subject<'_>]| -> Result<Vec<Usage>> {
        subjects.iter().map(|subject| subject.processes.usage()).collect()
    };
    // The first round warms the caches, and is not counted.
    for subject in &mut subjects {
        subject.run_round(client, round.min(messages))?;
    }
    let before = usage(&subjects)?;
    for done in (0..messages).step_by(round) {
        let count = round.min(messages - done);
        for subject in &mut subjects {
            subject.run_round(client, count)?;
        }
    }
    let after = usage(&subjects)?;
    let mut costs = Vec::new();
    for (index, subject) in subjects.into_iter().enumerate() {
        costs.push(cost(subject.name, before[index], after[index], messages));
    }
    Ok(costs)
}

/// The cost of one of `messages`, in microseconds of CPU time.
fn cost(name: String, before: Usage, after: Usage, messages: usize) -> Cost {
    let user = (after.user_ticks - before.user_ticks) as f64;
    let kernel = (after.kernel_ticks - before.kernel_ticks) as f64;
    let wakeups = after.sleeps.saturating_sub(before.sleeps).max(1);
    Cost {
        name,
        value: (after.cpu - before.cpu).as_secs_f64() * 1e6 / messages as f64,
        kernel_share: (user + kernel > 0.0).then(|| kernel / (user + kernel)),
        messages_per_wakeup: Some(messages as f64 / wakeups as f64),
    }
}

/// Threads that are pinned to cores until this is dropped.
pub(crate) struct Pinned {
    /// Each thread, with the affinity to restore.
    threads: Vec<(Pid, CpuSet)>,
    /// Whether the threads run under `SCHED_BATCH`, which must be undone too.
    is_batch: bool,
}

impl Pinned {
    /// Puts this thread and `servers` on one core under `SCHED_BATCH`, so that a thread that wakes
    /// does not preempt the one that runs.
    pub(crate) fn sharing_a_core<'a>(
        servers: impl Iterator<Item = &'a ProcessGroup>,
    ) -> Result<Self> {
        let [_, last] = cores()?;
        Self::new(&[last], servers, &[last])?.without_preemption()
    }

    /// Like [`sharing_a_core`](Self::sharing_a_core), on two cores if there are two.
    pub(crate) fn sharing_two_cores<'a>(
        servers: impl Iterator<Item = &'a ProcessGroup>,
    ) -> Result<Self> {
        let both = cores()?;
        Self::new(&both, servers, &both)?.without_preemption()
    }

    /// Gives this thread one core and `servers` another, if there are two.
    pub(crate) fn apart<'a>(servers: impl Iterator<Item = &'a ProcessGroup>) -> Result<Self> {
        let [first, last] = cores()?;
        Self::new(&[first], servers, &[last])
    }

    fn new<'a>(
        own: &[usize],
        servers: impl Iterator<Item = &'a ProcessGroup>,
        theirs: &[usize],
    ) -> Result<Self> {
        let mut confined = Self { threads: Vec::new(), is_batch: false };
        let threads =
            servers.flat_map(ProcessGroup::threads).map(|id| (Pid::from_raw(id as i32), theirs));
        for (thread, cores) in threads.chain([(gettid(), own)]) {
            let Ok(before) = sched_getaffinity(thread) else { continue };
            let mut only = CpuSet::new();
            for &core in cores {
                only.set(core)?;
            }
            match sched_setaffinity(thread, &only) {
                Ok(()) => confined.threads.push((thread, before)),
                Err(nix::Error::ESRCH) => {}
                Err(error) => return Err(error).context(format!("cannot pin the thread {thread}")),
            }
        }
        Ok(confined)
    }

    fn without_preemption(mut self) -> Result<Self> {
        self.is_batch = true;
        for &(thread, _) in &self.threads {
            set_policy(thread, "--batch")?;
        }
        Ok(self)
    }
}

impl Drop for Pinned {
    fn drop(&mut self) {
        for (thread, cores) in self.threads.iter().rev() {
            if sched_setaffinity(*thread, cores).is_ok() && self.is_batch {
                let _ = set_policy(*thread, "--other");
            }
        }
    }
}

/// The first and the last core that this thread may use.
fn cores() -> Result<[usize; 2]> {
    let allowed = sched_getaffinity(gettid())?;
    let mut cores = (0..CpuSet::count()).filter(|&core| allowed.is_set(core) == Ok(true));
    let first = cores.next().context("there is no core to run on")?;
    Ok([first, cores.next_back().unwrap_or(first)])
}

/// Sets a scheduling policy through util-linux, since `sched_setscheduler` has no safe wrapper.
fn set_policy(thread: Pid, policy: &str) -> Result<()> {
    let mut chrt = Command::new("chrt");
    chrt.args([policy, "--pid", "0", &thread.to_string()]).stderr(Stdio::null());
    let status = chrt.status().context("cannot run chrt; install util-linux")?;
    let has_ended = || sched_getaffinity(thread).is_err();
    ensure!(status.success() || has_ended(), "chrt cannot set the policy of the thread {thread}");
    Ok(())
}
