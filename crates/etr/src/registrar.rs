//! When to send which Map-Register.

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::time::Duration;

use foldhash::HashMap;
use lisp_tree_node::{Now, Route, Transport};
use lisp_wire::{CONTROL_PORT, Prefix, Signed};
use tracing::warn;

use crate::database::Database;
use crate::drops::Dropped;
use crate::nonces::Nonces;
use crate::site::Site;

/// How often a registration is renewed (RFC 9301 section 8.2).
pub(crate) const REFRESH_INTERVAL: Duration = Duration::from_secs(60);
/// When a Map-Server forgets a registration.
const LIFETIME: Duration = Duration::from_secs(180);
/// How long a Map-Register may go unanswered before it counts as lost.
const NOTIFY_WAIT: Duration = Duration::from_secs(1);
/// The most unanswered messages to one Map-Server. A socket buffer of the usual size holds them.
const WINDOW: usize = 16;

/// How far registration has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The prefixes that every replica has acknowledged to every ETR, and not yet forgotten.
    pub registered: usize,
    /// All prefixes.
    pub total: usize,
}

impl Progress {
    /// Whether every prefix is registered.
    pub fn is_complete(self) -> bool {
        self.registered == self.total
    }
}

/// The prefixes of one Map-Register.
struct Batch {
    site: usize,
    /// The index of the site's `[[register]]` table.
    register: usize,
    prefixes: Range<usize>,
    /// How many of its jobs are not registered.
    missing: usize,
}

impl Batch {
    fn of<'a>(&self, sites: &'a [Site]) -> (&'a Site, &'a [Prefix]) {
        let site = &sites[self.site];
        (site, &site.config().register[self.register].prefixes[self.prefixes.clone()])
    }
}

/// One batch, from one ETR to one replica.
struct Job {
    batch: usize,
    from: IpAddr,
    to: IpAddr,
    state: State,
    /// The nonce of the last Map-Register, whose Map-Notify counts even if it is late.
    nonce: u64,
    sent_at: Duration,
    /// How many Map-Registers in a row have gone unanswered.
    failures: u8,
    /// When the last Map-Register that was acknowledged in full was sent.
    acknowledged: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Due, and waiting for room in its replica's window.
    Queued,
    /// Sent, and waiting for the Map-Notify.
    InFlight { until: Duration },
    /// Waiting for the next refresh or retry.
    Idle { until: Duration },
}

/// The jobs that wait for one Map-Server address.
#[derive(Default)]
struct Replica {
    /// Jobs that are registered already. They go first, so that none expires behind a long queue.
    refreshes: VecDeque<usize>,
    queue: VecDeque<usize>,
    in_flight: usize,
}

/// The index of a job that awaits a Map-Notify.
#[derive(Clone, Copy)]
pub(crate) struct JobId(usize);

/// Keeps every prefix registered, from each local ETR with each replica.
#[derive(Default)]
pub(crate) struct Registrar {
    batches: Vec<Batch>,
    jobs: Vec<Job>,
    replicas: HashMap<IpAddr, Replica>,
    timers: BTreeSet<(Duration, usize)>,
    by_nonce: HashMap<u64, usize>,
    progress: Progress,
}

impl Registrar {
    /// Plans the registrations of the local ETRs.
    pub(crate) fn new(database: &Database) -> Self {
        let mut registrar = Self::default();
        for (site_index, site) in database.sites().iter().enumerate() {
            for (register_index, register) in site.config().register.iter().enumerate() {
                let etrs = site.config().etrs().filter(|&etr| database.is_local(etr));
                let pairs =
                    etrs.flat_map(|from| register.map_servers.iter().map(move |&to| (from, to)));
                let pairs: Vec<_> =
                    pairs.filter(|(from, to)| from.is_ipv4() == to.is_ipv4()).collect();
                let mut start = 0;
                while start < register.prefixes.len() && !pairs.is_empty() {
                    let end = start + site.fitting(&register.prefixes[start..]);
                    let batch = Batch {
                        site: site_index,
                        register: register_index,
                        prefixes: start..end,
                        missing: pairs.len(),
                    };
                    registrar.add(batch, &pairs);
                    start = end;
                }
            }
        }
        registrar
    }

    fn add(&mut self, batch: Batch, pairs: &[(IpAddr, IpAddr)]) {
        for &(from, to) in pairs {
            self.timers.insert((Duration::ZERO, self.jobs.len()));
            self.jobs.push(Job {
                batch: self.batches.len(),
                from,
                to,
                state: State::Idle { until: Duration::ZERO },
                nonce: 0,
                sent_at: Duration::ZERO,
                failures: 0,
                acknowledged: None,
            });
        }
        self.progress.total += batch.prefixes.len();
        self.batches.push(batch);
    }

    pub(crate) fn progress(&self) -> Progress {
        self.progress
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.timers.first().map(|&(at, _)| at)
    }

    pub(crate) fn wake(
        &mut self,
        sites: &[Site],
        nonces: &mut Nonces,
        now: Now,
        out: &mut dyn Transport,
    ) {
        while let Some(&(_, id)) = self.timers.first().filter(|(at, _)| *at <= now.steady) {
            match self.jobs[id].state {
                State::InFlight { .. } => self.back_off(sites, id, now),
                _ => self.set_state(id, State::Queued),
            }
            self.fill_window(sites, nonces, self.jobs[id].to, now, out);
        }
    }

    /// The job whose Map-Register a Map-Notify with `nonce` from `sender` answers.
    pub(crate) fn awaiting(&self, sender: IpAddr, nonce: u64) -> Option<JobId> {
        let id = *self.by_nonce.get(&nonce)?;
        (self.jobs[id].to == sender).then_some(JobId(id))
    }

    /// Takes the Map-Notify that a job awaits, which makes room in its replica's window.
    pub(crate) fn acknowledge(
        &mut self,
        sites: &[Site],
        JobId(id): JobId,
        notify: &Signed<'_>,
    ) -> Result<(), Dropped> {
        let Job { batch, to: map_server, sent_at, nonce, .. } = self.jobs[id];
        let (site, prefixes) = self.batches[batch].of(sites);
        let name = &site.config().name;
        if let Err(error) = notify.verify(&site.config().key) {
            warn!(site = ?name, sender = %map_server, %error, "dropped a Map-Notify");
            return Err(Dropped::NotAuthentic(error));
        }
        let accepted = notify.content.records.iter().filter_map(|record| record.eid.ip());
        let is_accepted = |prefix| accepted.clone().any(|eid| eid.network() == prefix);
        let refused = prefixes.iter().find(|&&prefix| !is_accepted(prefix));
        if let Some(prefix) = refused {
            warn!(site = ?name, %map_server, %prefix, "left out of the Map-Notify");
        }
        self.by_nonce.remove(&nonce);
        self.jobs[id].failures = 0;
        self.set_acknowledged(id, refused.is_none().then_some(sent_at));
        self.set_state(id, State::Idle { until: sent_at + REFRESH_INTERVAL });
        Ok(())
    }

    /// Retries after 1, 2, 4… seconds, and at least once a minute (RFC 9301 section 8.2).
    fn back_off(&mut self, sites: &[Site], id: usize, now: Now) {
        let job = &mut self.jobs[id];
        let until = job.sent_at + REFRESH_INTERVAL.min(NOTIFY_WAIT * (1 << job.failures.min(6)));
        job.failures = job.failures.saturating_add(1);
        if job.failures == 3 {
            let (site, prefixes) = self.batches[job.batch].of(sites);
            warn!(
                site = ?site.config().name, map_server = %job.to, prefix = %prefixes[0],
                "no Map-Notify; is the Map-Server running, and does it know this key and prefix?"
            );
        }
        if job.acknowledged.is_some_and(|at| at + LIFETIME <= now.steady) {
            self.set_acknowledged(id, None);
        }
        self.set_state(id, State::Idle { until });
    }

    /// Sends queued Map-Registers to the replica `to`, as far as its window has room.
    pub(crate) fn fill_window(
        &mut self,
        sites: &[Site],
        nonces: &mut Nonces,
        to: IpAddr,
        now: Now,
        out: &mut dyn Transport,
    ) {
        while let Some(replica) =
            self.replicas.get_mut(&to).filter(|replica| replica.in_flight < WINDOW)
            && let Some(id) = replica.refreshes.pop_front().or_else(|| replica.queue.pop_front())
        {
            // A late Map-Notify may have settled it while it waited.
            if self.jobs[id].state == State::Queued {
                self.send(sites, id, nonces.next(now), now, out);
            }
        }
    }

    fn send(&mut self, sites: &[Site], id: usize, nonce: u64, now: Now, out: &mut dyn Transport) {
        let job = &mut self.jobs[id];
        self.by_nonce.remove(&job.nonce);
        self.by_nonce.insert(nonce, id);
        job.nonce = nonce;
        job.sent_at = now.steady;
        let (site, prefixes) = self.batches[job.batch].of(sites);
        let [from, to] = [job.from, job.to].map(|address| SocketAddr::new(address, CONTROL_PORT));
        out.send(Route::udp(from, to), &site.map_register(job.from, nonce, prefixes));
        self.set_state(id, State::InFlight { until: now.steady + NOTIFY_WAIT });
    }

    /// Keeps the timers, queues and windows in step with a job's state.
    fn set_state(&mut self, id: usize, state: State) {
        let job = &mut self.jobs[id];
        let replica = self.replicas.entry(job.to).or_default();
        let old = std::mem::replace(&mut job.state, state);
        if let State::InFlight { until } | State::Idle { until } = old {
            self.timers.remove(&(until, id));
        }
        match state {
            State::Queued if job.acknowledged.is_some() => replica.refreshes.push_back(id),
            State::Queued => replica.queue.push_back(id),
            State::InFlight { until } | State::Idle { until } => {
                self.timers.insert((until, id));
            }
        }
        replica.in_flight += usize::from(matches!(state, State::InFlight { .. }));
        replica.in_flight -= usize::from(matches!(old, State::InFlight { .. }));
    }

    /// Keeps the progress in step with a job's acknowledgement.
    fn set_acknowledged(&mut self, id: usize, at: Option<Duration>) {
        let job = &mut self.jobs[id];
        let batch = &mut self.batches[job.batch];
        let registered = |batch: &Batch| if batch.missing == 0 { batch.prefixes.len() } else { 0 };
        self.progress.registered -= registered(batch);
        batch.missing += usize::from(at.is_none());
        batch.missing -= usize::from(std::mem::replace(&mut job.acknowledged, at).is_none());
        self.progress.registered += registered(batch);
    }
}
