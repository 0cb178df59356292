//! Checking that the parent's DS records fit the keys that this server publishes. If they do not,
//! validators reject every answer of the zone, and nothing else here would notice.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use dns_wire::dnssec::{Ds, PublicKey};
use dns_wire::{Flags, Message, Name, Question, Rcode, Rtype, Section, Writer};
use lisp_tree_daemon::{Handle, Problem, Problems, stream};
use lisp_tree_node::{Node, Route, Via};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::policy::Policy;
use crate::transfer::TransferSource;

const PROBLEM: &str = "key-fits-no-ds";
/// A node's zones share their keys, so a few of them in turn are enough.
const ZONES_PER_ROUND: usize = 8;
const INTERVAL: Duration = Duration::from_secs(60);
/// The interval while there is a problem, or no parent has answered.
const SHORT_INTERVAL: Duration = Duration::from_secs(5);
/// After a start or a reload, the server has this long to put its zones in place.
const SETTLE: Duration = Duration::from_secs(1);
const PARENT_WAIT: Duration = Duration::from_secs(3);

pub(super) struct DsCheck<N> {
    worker: Handle<N>,
    policy: Arc<ArcSwap<Policy>>,
    source: Arc<dyn TransferSource>,
    problems: Problems,
    /// The zones that failed in the last round.
    failed: Vec<(Name, Problem)>,
    /// How many zones have had their turn.
    turn: usize,
}

enum Finding {
    Fits,
    Misfit(Problem),
    /// No parent, or not this server, has answered for the zone.
    Unknown,
}

impl<N: Node> DsCheck<N> {
    pub(super) fn new(
        worker: Handle<N>,
        policy: Arc<ArcSwap<Policy>>,
        source: Arc<dyn TransferSource>,
        problems: Problems,
    ) -> Self {
        Self { worker, policy, source, problems, failed: Vec::new(), turn: 0 }
    }

    /// Checks now, then at intervals, and whenever the server has `reloaded`.
    pub(super) async fn run(mut self, reloaded: Arc<Notify>) {
        let mut retry = SHORT_INTERVAL;
        loop {
            sleep(SETTLE).await;
            let was_answered = self.round().await;
            let wait = match (self.failed.is_empty(), was_answered) {
                (false, _) => SHORT_INTERVAL,
                (true, true) => INTERVAL,
                (true, false) => retry,
            };
            retry = if was_answered { SHORT_INTERVAL } else { INTERVAL.min(retry * 2) };
            let _ = timeout(wait, reloaded.notified()).await;
        }
    }

    /// Checks the zones that have failed, or else the next few. Tells whether any had an answer.
    async fn round(&mut self) -> bool {
        let policy = self.policy.load_full();
        let mut zones = Vec::new();
        if !policy.parents.is_empty() {
            zones.extend(self.source.serials().into_iter().map(|(apex, _)| apex));
        }
        let mut earlier = std::mem::take(&mut self.failed);
        earlier.retain(|(apex, _)| zones.contains(apex));
        let mut chosen: Vec<_> = earlier.iter().map(|(apex, _)| apex.clone()).collect();
        if chosen.is_empty() && !zones.is_empty() {
            let next = zones.iter().cycle().skip(self.turn % zones.len());
            chosen.extend(next.take(ZONES_PER_ROUND.min(zones.len())).cloned());
            self.turn += chosen.len();
        }
        let mut was_answered = false;
        for apex in chosen {
            let finding = self.check(&policy, &apex).await;
            was_answered |= !matches!(finding, Finding::Unknown);
            match finding {
                Finding::Fits => {}
                Finding::Misfit(problem) => self.failed.push((apex, problem)),
                Finding::Unknown => {
                    self.failed.extend(earlier.iter().find(|(zone, _)| *zone == apex).cloned());
                }
            }
        }
        self.problems.set(PROBLEM, self.failed.iter().map(|(_, problem)| problem.clone()));
        was_answered
    }

    async fn check(&self, policy: &Policy, apex: &Name) -> Finding {
        let Some(digests) = ds_at_parent(policy, apex).await else { return Finding::Unknown };
        if digests.is_empty() {
            return Finding::Fits;
        }
        let Some(keys) = self.own_keys(policy, apex).await else { return Finding::Unknown };
        if digests.iter().any(|ds| keys.iter().any(|key| ds.matches(key))) {
            return Finding::Fits;
        }
        let wanted: Vec<_> = digests.iter().map(Ds::tag).collect();
        let held: Vec<_> = keys.iter().map(PublicKey::tag).collect();
        let message = format!(
            "no key of {apex} fits a DS record: the parent names the keys {wanted:?}, and this server has {held:?}"
        );
        let cure = "put one of those keys in the keys folder, or give the parent the new DS record";
        Finding::Misfit(Problem::new(PROBLEM, message, cure).about(apex))
    }

    async fn own_keys(&self, policy: &Policy, apex: &Name) -> Option<Vec<PublicKey>> {
        let local = SocketAddr::new(*policy.sources.addresses().first()?, policy.dns_port);
        let route = Route { local, peer: local, via: Via::Accepted };
        let response = self.worker.call(route, &query(apex, Rtype::DNSKEY)).await?;
        answers(&response, Rtype::DNSKEY, PublicKey::parse)
    }
}

/// The DS records for `apex` that validators can use, from the first parent that knows.
async fn ds_at_parent(policy: &Policy, apex: &Name) -> Option<Vec<Ds>> {
    let query = query(apex, Rtype::DS);
    let usable = |data: &[u8]| Ds::parse(apex, data).filter(Ds::is_supported);
    for &parent in &policy.parents {
        let Some(source) = policy.sources.toward(parent) else { continue };
        let source = policy.sources.bind_address(source);
        let exchange = stream::exchange(source, SocketAddr::new(parent, policy.dns_port), &query);
        if let Ok(Ok(response)) = timeout(PARENT_WAIT, exchange).await
            && let Some(digests) = answers(&response, Rtype::DS, usable)
        {
            return Some(digests);
        }
    }
    None
}

fn query(apex: &Name, rtype: Rtype) -> Vec<u8> {
    let mut query = Vec::new();
    let question = Question { name: apex.clone(), rtype };
    Writer::query(&mut query, rand::random(), Flags::default(), &question, false);
    query
}

/// The records of `rtype` that `parse` takes, if `response` is authoritative.
fn answers<T>(response: &[u8], rtype: Rtype, parse: impl Fn(&[u8]) -> Option<T>) -> Option<Vec<T>> {
    let response = Message::parse(response).ok()?;
    let records = response.records(Section::Answer, rtype);
    (response.rcode == Rcode::NOERROR && response.flags.has(Flags::AUTHORITATIVE))
        .then(|| records.filter_map(|record| parse(&record.data)).collect())
}
