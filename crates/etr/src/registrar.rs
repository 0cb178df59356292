//! When to send which Map-Register.

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use lisp_tree_daemon::{Now, Route, Transport};
use lisp_wire::{CONTROL_PORT, Prefix, Signed};
use tracing::warn;

use crate::config::Config;

pub(crate) const INTERVAL: Duration = Duration::from_secs(60);
/// When a Map-Server forgets a registration.
const LIFETIME: Duration = Duration::from_secs(180);
const NOTIFY_WAIT: Duration = Duration::from_secs(1);
/// Unanswered messages to one Map-Server. A socket buffer of the usual size holds them all.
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

/// Rising nonces. They come from the wall clock, so that they also rise across restarts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Nonces(u64);

impl Nonces {
    pub(crate) fn next(&mut self, now: Now) -> u64 {
        self.0 = (self.0 + 1).max(now.wall.as_nanos() as u64);
        self.0
    }
}

/// The prefixes of one Map-Register.
struct Batch {
    site: usize,
    group: usize,
    prefixes: Range<usize>,
    /// How many of its jobs are not registered.
    missing: usize,
}

impl Batch {
    fn of<'a>(&self, sites: &'a [Config]) -> (&'a Config, &'a [Prefix]) {
        let site = &sites[self.site];
        (site, &site.register[self.group].prefixes[self.prefixes.clone()])
    }
}

/// One batch, from one ETR to one replica.
struct Job {
    batch: usize,
    from: IpAddr,
    to: IpAddr,
    state: State,
    /// The nonce and time of the last message, whose Map-Notify counts even if it is late.
    sent: (u64, Duration),
    failures: u8,
    acknowledged: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Queued,
    InFlight { until: Duration },
    Resting { until: Duration },
}

#[derive(Default)]
struct Replica {
    /// These go first, so that what is registered stays so while the rest waits its turn.
    refreshes: VecDeque<usize>,
    queue: VecDeque<usize>,
    in_flight: usize,
}

#[derive(Default)]
pub(crate) struct Registrar {
    batches: Vec<Batch>,
    jobs: Vec<Job>,
    replicas: HashMap<IpAddr, Replica>,
    timers: BTreeSet<(Duration, usize)>,
    by_nonce: HashMap<u64, usize>,
    pub(crate) nonces: Nonces,
    pub(crate) progress: Progress,
}

impl Registrar {
    /// Plans the registrations of those ETRs of `sites` that are at `local` addresses.
    pub(crate) fn new(sites: &[Config], local: &HashSet<IpAddr>) -> Self {
        let mut registrar = Self::default();
        for (site, config) in sites.iter().enumerate() {
            for (group, register) in config.register.iter().enumerate() {
                let own = config.etrs().filter(|address| local.contains(address));
                let pairs =
                    own.flat_map(|from| register.map_servers.iter().map(move |&to| (from, to)));
                let pairs: Vec<_> = pairs.filter(|(a, b)| a.is_ipv4() == b.is_ipv4()).collect();
                let mut start = 0;
                while start < register.prefixes.len() && !pairs.is_empty() {
                    let prefixes = start..start + config.fitting(&register.prefixes[start..]);
                    start = prefixes.end;
                    registrar.add(Batch { site, group, prefixes, missing: pairs.len() }, &pairs);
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
                state: State::Resting { until: Duration::ZERO },
                sent: (0, Duration::ZERO),
                failures: 0,
                acknowledged: None,
            });
        }
        self.progress.total += batch.prefixes.len();
        self.batches.push(batch);
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.timers.first().map(|&(at, _)| at)
    }

    pub(crate) fn wake(&mut self, sites: &[Config], now: Now, out: &mut dyn Transport) {
        while let Some(&(_, id)) = self.timers.first().filter(|(at, _)| *at <= now.steady) {
            match self.jobs[id].state {
                State::InFlight { .. } => self.back_off(sites, id, now),
                _ => self.set_state(id, State::Queued),
            }
            self.fill_window(sites, self.jobs[id].to, now, out);
        }
    }

    /// Whether `notify` from `sender` answers a Map-Register.
    pub(crate) fn awaits(&self, sender: IpAddr, notify: &Signed<'_>) -> bool {
        self.by_nonce.get(&notify.content.nonce).is_some_and(|&id| self.jobs[id].to == sender)
    }

    /// Takes a Map-Notify that it [`awaits`](Self::awaits).
    pub(crate) fn notified(
        &mut self,
        sites: &[Config],
        now: Now,
        sender: IpAddr,
        notify: &Signed<'_>,
        out: &mut dyn Transport,
    ) {
        let id = self.by_nonce[&notify.content.nonce];
        let (site, prefixes) = self.batches[self.jobs[id].batch].of(sites);
        if let Err(error) = notify.verify(&site.key) {
            return warn!(site = ?site.name, %sender, %error, "dropped a Map-Notify");
        }
        let accepted = notify.content.records.iter().filter_map(|record| record.eid.ip());
        let refused = prefixes.iter().find(|&&p| !accepted.clone().any(|eid| eid.network() == p));
        if let Some(prefix) = refused {
            warn!(site = ?site.name, map_server = %sender, %prefix, "left out of the Map-Notify");
        }
        self.by_nonce.remove(&notify.content.nonce);
        self.jobs[id].failures = 0;
        let sent = self.jobs[id].sent.1;
        self.set_acknowledged(id, refused.is_none().then_some(sent));
        self.set_state(id, State::Resting { until: sent + INTERVAL });
        self.fill_window(sites, sender, now, out);
    }

    /// Retries after 1, 2, 4… seconds, and at least once a minute (RFC 9301 section 8.2).
    fn back_off(&mut self, sites: &[Config], id: usize, now: Now) {
        let job = &mut self.jobs[id];
        let until = job.sent.1 + INTERVAL.min(NOTIFY_WAIT * (1 << job.failures.min(6)));
        job.failures = job.failures.saturating_add(1);
        if job.failures == 3 {
            let (site, prefixes) = self.batches[job.batch].of(sites);
            warn!(
                site = ?site.name, map_server = %job.to, prefix = %prefixes[0],
                "no Map-Notify; is the Map-Server running, and does it know this key and prefix?"
            );
        }
        if job.acknowledged.is_some_and(|at| at + LIFETIME <= now.steady) {
            self.set_acknowledged(id, None);
        }
        self.set_state(id, State::Resting { until });
    }

    fn fill_window(&mut self, sites: &[Config], to: IpAddr, now: Now, out: &mut dyn Transport) {
        while let Some(replica) = self.replicas.get_mut(&to).filter(|r| r.in_flight < WINDOW)
            && let Some(id) = replica.refreshes.pop_front().or_else(|| replica.queue.pop_front())
        {
            // A late Map-Notify may have settled it while it waited.
            if self.jobs[id].state == State::Queued {
                self.send(sites, id, now, out);
            }
        }
    }

    fn send(&mut self, sites: &[Config], id: usize, now: Now, out: &mut dyn Transport) {
        let nonce = self.nonces.next(now);
        let job = &mut self.jobs[id];
        self.by_nonce.remove(&job.sent.0);
        self.by_nonce.insert(nonce, id);
        job.sent = (nonce, now.steady);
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
        if let State::InFlight { until } | State::Resting { until } = old {
            self.timers.remove(&(until, id));
        }
        match state {
            State::Queued if job.acknowledged.is_some() => replica.refreshes.push_back(id),
            State::Queued => replica.queue.push_back(id),
            State::InFlight { until } | State::Resting { until } => {
                self.timers.insert((until, id));
            }
        }
        replica.in_flight += usize::from(matches!(state, State::InFlight { .. }));
        replica.in_flight -= usize::from(matches!(old, State::InFlight { .. }));
    }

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
