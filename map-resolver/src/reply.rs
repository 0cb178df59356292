//! An ETR's reply, and how much of it an ITR may be told.

use std::net::IpAddr;
use std::time::Duration;

use eid_tree::{Answer, Case, Exceptions, Holes, narrow};
use lisp_wire::{Eid, InstanceForm, MapReply, Prefix, Record};

use crate::effort::Effort;
use crate::lookup::{Purpose, Target};
use crate::{Event, Exception, Mapping};

pub(crate) struct Reply {
    etr: IpAddr,
    address: Prefix,
    /// The record for the address, with the prefix that the ETR claims.
    main: Exception,
    /// The part of that prefix around the address that holds no other record of the reply.
    clear: Prefix,
    /// Every record, if exceptions are wanted.
    all: Vec<Exception>,
}

impl Exception {
    fn read(prefix: Prefix, record: &Record<'_>) -> Self {
        // RFC 9301 section 5.4: no locator is local to a node that replies for others.
        let locators = record.locators.iter().map(|mut locator| {
            (locator.local, locator.probed) = (false, false);
            locator
        });
        let Record { ttl_minutes, action, version, .. } = *record;
        Self { prefix, ttl_minutes, action, version, locators: locators.collect() }
    }

    fn read_all(records: &[Record<'_>]) -> Vec<Self> {
        records.iter().filter_map(|it| Some(Self::read(it.eid.ip()?.network(), it))).collect()
    }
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

impl Reply {
    /// Reads `reply`, if it has a record for `target`. `keep_all` keeps the other records too.
    pub(crate) fn read(
        etr: IpAddr,
        target: Target,
        reply: &MapReply<'_>,
        keep_all: bool,
    ) -> Option<Self> {
        let Target { address, purpose } = target;
        if let Purpose::Group(wanted) = purpose {
            let covering = reply.records.iter().filter_map(|record| match record.eid {
                Eid::Group(group) if group.contains(wanted) => Some((group, record)),
                _ => None,
            });
            let (_, record) = covering
                .max_by_key(|(it, _)| (it.group().length(), it.source().map(Prefix::length)))?;
            let main = Exception::read(address, record);
            return Some(Self { etr, address, main, clear: address, all: Vec::new() });
        }
        let (clear, record) = narrow(address, address.truncate(0), &reply.records)?;
        let main = Exception::read(record.eid.ip()?.network(), record);
        let all = if keep_all { Exception::read_all(&reply.records) } else { Vec::new() };
        Some(Self { etr, address, main, clear, all })
    }

    /// The record, as far as it lies within `scope`.
    pub(crate) fn narrowed(
        self,
        scope: Prefix,
        site: Prefix,
        effort: &Effort,
        now: Duration,
    ) -> Mapping {
        let (from, to) =
            (self.main.prefix, self.address.truncate(self.clear.length().max(scope.length())));
        if from != to {
            effort.record(now, || Event::Narrowed { from, to });
        }
        Mapping::new(Exception { prefix: to, ..self.main }, site, self.etr)
    }

    /// The widest record that says the same as the address's. A Map-Server sends both.
    fn claim(&self) -> Prefix {
        let around = self.all.iter().filter(|record| record.prefix.contains(self.address));
        let same =
            |it: &&Exception| (it.action, &it.locators) == (self.main.action, &self.main.locators);
        let other = around.clone().filter(|it| !same(it)).map(|it| it.prefix.length()).max();
        let lengths = around.filter(same).map(|it| it.prefix.length()).filter(|&n| Some(n) > other);
        self.address.truncate(lengths.min().unwrap_or(self.main.prefix.length()))
    }

    /// The record as wide as `answer` allows, with a record for each hole.
    pub(crate) fn with_exceptions(
        self,
        answer: &Answer,
        exceptions: &Exceptions,
        effort: &Effort,
        now: Duration,
    ) -> Mapping {
        let (site, claim) = (answer.eid.unwrap_or(answer.scope), self.claim());
        let summary = answer.summary.as_deref();
        let cover = summary.map_or(answer.scope, |summary| summary.cover);
        let outer = self.address.truncate(claim.length().max(cover.length()));
        if claim != outer {
            effort.record(now, || Event::Narrowed { from: claim, to: outer });
        }
        let listed = summary.map_or(&[][..], |summary| &summary.holes);
        let inner = self.all.iter().map(|it| it.prefix).filter(|it| !it.contains(self.address));
        let partial = summary.is_some_and(|summary| !summary.complete);
        let holes = KnownHoles { prefixes: inner.chain(listed.iter().copied()).collect(), partial };

        // A hole in the tree is another site's: only the Map-Server may say where that is.
        let form = InstanceForm::default();
        let known = |hole| {
            let record = self.all.iter().find(|record| record.prefix == hole)?;
            let entitled = answer.map_servers.contains(&self.etr) || !listed.contains(&hole);
            entitled.then(|| record.record(form))
        };
        let mut covering = self.main.record(form);
        covering.eid = outer.into();
        let (records, case) = exceptions.reply(self.address, covering, &holes, known);
        let case = if summary.is_none() && cover != site { Case::Partial } else { case };
        let mut records = Exception::read_all(&records);
        let prefixes = || records.iter().map(|record| record.prefix).collect();
        effort.record(now, || Event::Exceptions { case, records: prefixes() });
        let best = records.remove(0);
        Mapping { exceptions: records, ..Mapping::new(best, site, self.etr) }
    }
}
