//! Measuring servers side by side.
//!
//! A server that is quicker than its load sleeps between small batches, and waking costs more than
//! most messages do. So the load and all servers share one core, on which none preempts another:
//! each finds a whole burst waiting, whatever its speed. They take short turns, so that whatever
//! else the machine does weighs on all alike.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::{Pid, gettid};

use crate::client::{BURST, Client, Exchange};
use crate::process::{Family, Usage};
use crate::results::Cost;

/// How many messages a server gets before the next has its turn.
const TURN: usize = 32 * BURST;

/// A server, and an endless load for it.
pub(crate) struct Entrant<'a> {
    name: String,
    family: Family,
    load: Box<dyn Iterator<Item = Exchange> + 'a>,
}

impl<'a> Entrant<'a> {
    pub(crate) fn new(
        name: &str,
        family: Family,
        load: impl Iterator<Item = Exchange> + 'a,
    ) -> Self {
        Self { name: name.into(), family, load: Box::new(load) }
    }

    fn take_turn(&mut self, client: &mut Client, messages: usize) -> Result<()> {
        client.run(self.load.by_ref().take(messages)).with_context(|| self.name.clone())
    }
}

/// Gives each entrant `messages`, and tells what one cost it. `others` help it to answer.
pub(crate) fn measure(
    client: &mut Client,
    mut entrants: Vec<Entrant<'_>>,
    others: &[Family],
    messages: usize,
) -> Result<Vec<Cost>> {
    let families = entrants.iter().map(|entrant| &entrant.family).chain(others);
    let _shared = Confined::sharing_a_core(families)?;
    let usage = |entrants: &[Entrant<'_>]| -> Result<Vec<Usage>> {
        entrants.iter().map(|entrant| entrant.family.usage()).collect()
    };
    entrants.iter_mut().try_for_each(|entrant| entrant.take_turn(client, TURN.min(messages)))?;
    let before = usage(&entrants)?;
    for done in (0..messages).step_by(TURN) {
        let count = TURN.min(messages - done);
        entrants.iter_mut().try_for_each(|entrant| entrant.take_turn(client, count))?;
    }
    let used = before.into_iter().zip(usage(&entrants)?);
    let cost = |(entrant, (before, after)): (Entrant<'_>, (Usage, Usage))| {
        let [user, kernel] = [0, 1].map(|mode| (after.ticks[mode] - before.ticks[mode]) as f64);
        Cost {
            name: entrant.name,
            value: (after.cpu - before.cpu).as_secs_f64() * 1e6 / messages as f64,
            kernel_share: (user + kernel > 0.0).then(|| kernel / (user + kernel)),
            messages_per_wakeup: Some(
                messages as f64 / after.sleeps.saturating_sub(before.sleeps).max(1) as f64,
            ),
        }
    };
    Ok(entrants.into_iter().zip(used).map(cost).collect())
}

/// Threads that are held to certain cores, until this is dropped.
pub(crate) struct Confined {
    /// Each with the cores that it had.
    threads: Vec<(Pid, CpuSet)>,
    is_batch: bool,
}

impl Confined {
    /// Puts this thread and `servers` on one core, under a policy by which waking preempts nobody.
    pub(crate) fn sharing_a_core<'a>(servers: impl Iterator<Item = &'a Family>) -> Result<Self> {
        let [_, last] = cores()?;
        let mut confined = Self::new(last, servers, last)?;
        confined.is_batch = true;
        confined.threads.iter().try_for_each(|&(thread, _)| set_policy(thread, "--batch"))?;
        Ok(confined)
    }

    /// Gives this thread one core and `server` another, if there are two.
    pub(crate) fn apart(server: &Family) -> Result<Self> {
        let [first, last] = cores()?;
        Self::new(first, [server].into_iter(), last)
    }

    fn new<'a>(
        own: usize,
        servers: impl Iterator<Item = &'a Family>,
        theirs: usize,
    ) -> Result<Self> {
        let mut confined = Self { threads: Vec::new(), is_batch: false };
        let threads =
            servers.flat_map(Family::threads).map(|id| (Pid::from_raw(id as i32), theirs));
        for (thread, core) in threads.chain([(gettid(), own)]) {
            let Ok(before) = sched_getaffinity(thread) else { continue };
            let mut only = CpuSet::new();
            only.set(core)?;
            match sched_setaffinity(thread, &only) {
                Ok(()) => confined.threads.push((thread, before)),
                Err(nix::Error::ESRCH) => {}
                Err(error) => return Err(error).context(format!("cannot pin the thread {thread}")),
            }
        }
        Ok(confined)
    }
}

impl Drop for Confined {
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

/// The system call has no safe wrapper, so util-linux makes it.
fn set_policy(thread: Pid, policy: &str) -> Result<()> {
    let mut chrt = Command::new("chrt");
    chrt.args([policy, "--pid", "0", &thread.to_string()]).stderr(Stdio::null());
    let status = chrt.status().context("cannot run chrt; install util-linux")?;
    let has_ended = || sched_getaffinity(thread).is_err();
    ensure!(status.success() || has_ended(), "chrt cannot set the policy of the thread {thread}");
    Ok(())
}
