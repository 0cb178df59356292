//! Deciding on requests for zones, and preparing the replies.

use std::net::IpAddr;
use std::sync::Arc;

use dns_wire::{Message, Name, Rcode};
use foldhash::{HashMap, HashSet};
use lisp_tree_daemon::admin::{Counter, Metrics};
use lisp_tree_node::Now;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::blocking::blocking;
use crate::policy::{Policy, TransferRefusal};
use crate::transfer::{self, History, Reply, TransferSource};
use crate::tsig::ServerSession;

/// Each transfer keeps a version of its zone in memory.
const PARALLEL_TRANSFERS: usize = 64;

/// How a connection is protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Security {
    Plain,
    Tls12,
    Tls13,
}

pub(super) struct Primary {
    source: Arc<dyn TransferSource>,
    /// Each has a lock of its own, since a large zone takes long to write out.
    histories: Mutex<HashMap<Name, Arc<Mutex<History>>>>,
    slots: Semaphore,
    whole: Counter,
    incremental: Counter,
    refused: Counter,
}

impl Primary {
    pub(super) fn new(source: Arc<dyn TransferSource>) -> Self {
        Self {
            source,
            histories: Mutex::default(),
            slots: Semaphore::new(PARALLEL_TRANSFERS),
            whole: Counter::default(),
            incremental: Counter::default(),
            refused: Counter::default(),
        }
    }

    pub(super) fn report(&self, metrics: &mut Metrics) {
        let counts =
            [("axfr", &self.whole), ("ixfr", &self.incremental), ("refused", &self.refused)];
        for (outcome, count) in counts {
            let help = "Requests for zones, by outcome";
            metrics.counter("transfers_served_total", help, &[("outcome", outcome)], count.get());
        }
    }

    /// The reply to `query`, with a permit to hold while it is sent, or the code to refuse it with.
    pub(super) async fn reply(
        self: &Arc<Self>,
        policy: &Policy,
        client: IpAddr,
        security: Security,
        query: &Message<'_>,
        tsig: Option<&ServerSession>,
    ) -> Result<(Reply, SemaphorePermit<'_>), Rcode> {
        let apex = &query.question.as_ref().ok_or(Rcode::FORMERR)?.name;
        let refuse = |reason| {
            self.refused.increment();
            tracing::warn!(peer = %client, zone = %apex, %reason, "transfer refused");
            match reason {
                TransferRefusal::Tsig(error) => error.rcode(),
                TransferRefusal::NoZone => Rcode::NOTAUTH,
                TransferRefusal::Busy => Rcode::SERVFAIL,
                _ => Rcode::REFUSED,
            }
        };
        authorize(policy, client, security, query, tsig).map_err(refuse)?;
        let permit = self.slots.try_acquire().map_err(|_| refuse(TransferRefusal::Busy))?;
        let primary = self.clone();
        let zone = apex.clone();
        let known = transfer::known_serial(query);
        let reply = blocking(move || primary.prepare(&zone, known)).await;
        let reply = reply.ok_or_else(|| refuse(TransferRefusal::NoZone))?;
        match reply {
            Reply::Current(_) => {}
            Reply::Incremental(..) => self.incremental.increment(),
            Reply::Whole(_) => self.whole.increment(),
        }
        Ok((reply, permit))
    }

    fn prepare(&self, apex: &Name, known: Option<u32>) -> Option<Reply> {
        let history = self.histories.lock().entry(apex.clone()).or_default().clone();
        let reply = history.lock().reply(&*self.source, apex, known, Now::real());
        if reply.is_none() {
            self.histories.lock().remove(apex);
        }
        reply
    }

    /// Lets go of the zones that the server no longer has.
    pub(super) fn forget_removed_zones(&self) {
        if !self.histories.lock().is_empty() {
            let served: HashSet<_> =
                self.source.serials().into_iter().map(|(apex, _)| apex).collect();
            self.histories.lock().retain(|apex, _| served.contains(apex));
        }
    }
}

fn authorize(
    policy: &Policy,
    client: IpAddr,
    security: Security,
    query: &Message<'_>,
    tsig: Option<&ServerSession>,
) -> Result<(), TransferRefusal> {
    let key = tsig.map(ServerSession::key_name).transpose()?;
    if !query.asks_about_internet() {
        return Err(TransferRefusal::Class);
    }
    policy.allow_transfer(client, key)?;
    match security {
        Security::Plain if policy.transfer().require_tls => Err(TransferRefusal::NoTls),
        Security::Tls12 => Err(TransferRefusal::OldTls),
        _ => Ok(()),
    }
}
