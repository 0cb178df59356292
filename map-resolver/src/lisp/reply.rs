//! An ETR's Map-Reply, and how much of it an ITR may be told.

use std::net::IpAddr;
use std::time::Duration;

use eid_tree::{Answer, Case, Exceptions, Holes, narrow};
use lisp_wire::{Eid, InstanceForm, MapReply, Prefix, Record};

use crate::lisp::target::{Purpose, Target};
use crate::report::outcome::{Exception, Mapping};
use crate::report::trace::Event;
use crate::report::tracer::Tracer;

/// What a Map-Reply says about one address.
pub(crate) struct EtrReply {
    etr: IpAddr,
    address: Prefix,
    /// The longest record around the address, with the prefix that the ETR gave it.
    best: Exception,
    /// The widest part of that prefix around the address that holds no other record of the reply.
    clear: Prefix,
    /// Every record, if the reply has several. Otherwise this is empty, and needs no allocation.
    several: Vec<Exception>,
}

impl EtrReply {
    /// Reads `reply`, if it has a record for `target`.
    pub(crate) fn read(etr: IpAddr, target: Target, reply: &MapReply<'_>) -> Option<Self> {
        let address = target.address;
        if let Purpose::Group(wanted) = target.purpose {
            let covering = reply.records.iter().filter_map(|record| match record.eid {
                Eid::Group(entry) if entry.contains(wanted) => Some((entry, record)),
                _ => None,
            });
            let (_, record) = covering.max_by_key(|(entry, _)| {
                (entry.group().length(), entry.source().map(Prefix::length))
            })?;
            let best = relayed(address, record);
            return Some(Self { etr, address, best, clear: address, several: Vec::new() });
        }
        let (clear, record) = narrow(address, address.truncate(0), &reply.records)?;
        let best = relayed(record.eid.ip()?.network(), record);
        let several = if reply.records.len() > 1 { relay_all(&reply.records) } else { Vec::new() };
        Some(Self { etr, address, best, clear, several })
    }

    fn records(&self) -> &[Exception] {
        if self.several.is_empty() { std::slice::from_ref(&self.best) } else { &self.several }
    }

    /// The address's record, as far as it lies within `scope`.
    pub(crate) fn narrowed(
        self,
        scope: Prefix,
        site: Prefix,
        tracer: &Tracer,
        now: Duration,
    ) -> Mapping {
        let from = self.best.prefix;
        let to = self.address.truncate(self.clear.length().max(scope.length()));
        if from != to {
            tracer.record(now, || Event::Narrowed { from, to });
        }
        Mapping::new(Exception { prefix: to, ..self.best }, site, self.etr)
    }

    /// The widest prefix for which the reply says what it says for the address. A Map-Server with
    /// exception records sends the address's scope first, and the covering record after it.
    fn widest_prefix(&self) -> Prefix {
        let agrees = |record: &&Exception| {
            record.action == self.best.action && record.locators == self.best.locators
        };
        let length = |record: &Exception| record.prefix.length();
        let around = self.records().iter().filter(|record| record.prefix.contains(self.address));
        let differs_at = around.clone().filter(|record| !agrees(record)).map(length).max();
        let widest = around.filter(agrees).map(length).filter(|&at| Some(at) > differs_at).min();
        self.address.truncate(widest.unwrap_or(self.best.prefix.length()))
    }

    /// The address's record as wide as `answer` allows, with an exception record for each hole.
    pub(crate) fn with_exceptions(
        self,
        answer: &Answer,
        exceptions: &Exceptions,
        tracer: &Tracer,
        now: Duration,
    ) -> Mapping {
        let site = answer.eid.unwrap_or(answer.scope);
        let summary = answer.summary.as_deref();
        let cover = summary.map_or(answer.scope, |summary| summary.cover);
        let offered = self.widest_prefix();
        let outer = self.address.truncate(offered.length().max(cover.length()));
        if offered != outer {
            tracer.record(now, || Event::Narrowed { from: offered, to: outer });
        }

        let listed = summary.map_or(&[][..], |summary| &summary.holes);
        let prefixes = self.records().iter().map(|record| record.prefix);
        let more_specifics = prefixes.filter(|prefix| !prefix.contains(self.address));
        let holes = KnownHoles {
            prefixes: more_specifics.chain(listed.iter().copied()).collect(),
            partial: summary.is_some_and(|summary| !summary.complete),
        };

        // A hole that the tree lists is another site's: only the Map-Server may give its locators.
        let form = InstanceForm::default();
        let mapping_of = |hole| {
            let record = self.records().iter().find(|record| record.prefix == hole)?;
            let entitled = answer.map_servers.contains(&self.etr) || !listed.contains(&hole);
            entitled.then(|| record.record(form))
        };
        let mut covering = self.best.record(form);
        covering.eid = outer.into();
        let (records, case) = exceptions.reply(self.address, covering, &holes, mapping_of);
        let case = if summary.is_none() && cover != site { Case::Partial } else { case };

        let mut records = relay_all(&records);
        tracer.record(now, || Event::Exceptions {
            case,
            records: records.iter().map(|record| record.prefix).collect(),
        });
        let best = records.remove(0);
        Mapping { exceptions: records, ..Mapping::new(best, site, self.etr) }
    }
}

/// `record` for `prefix`, as a node that replies for others sends it (RFC 9301 section 5.4).
fn relayed(prefix: Prefix, record: &Record<'_>) -> Exception {
    let locators = record.locators.iter().map(|mut locator| {
        locator.local = false;
        locator.probed = false;
        locator
    });
    let Record { ttl_minutes, action, version, .. } = *record;
    Exception { prefix, ttl_minutes, action, version, locators: locators.collect() }
}

fn relay_all(records: &[Record<'_>]) -> Vec<Exception> {
    records.iter().filter_map(|record| Some(relayed(record.eid.ip()?.network(), record))).collect()
}

/// The holes that the tree lists, and the ETR's more-specific records.
struct KnownHoles {
    prefixes: Vec<Prefix>,
    partial: bool,
}

impl Holes for KnownHoles {
    fn around(&self, within: Prefix) -> Option<Prefix> {
        self.prefixes.around(within)
    }

    fn is_hole(&self, prefix: Prefix) -> bool {
        self.prefixes.is_hole(prefix)
    }

    fn is_summary(&self) -> bool {
        self.partial
    }
}
