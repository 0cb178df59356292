//! An ETR's Map-Reply, and how much of it an ITR may be told.

use std::net::IpAddr;
use std::time::Duration;

use eid_tree::{Answer, Case, Exceptions, Holes, MAX_REPLY_BYTES, PublishedRecords};
use lisp_wire::{Action, Eid, InstanceForm, Locator, LocatorSet, MapReply, Prefix, Record};

use crate::lisp::records::{relayed, relayed_ip, relayed_locators};
use crate::lisp::target::{Purpose, Target};
use crate::report::outcome::{Exception, Mapping};
use crate::report::trace::Event;
use crate::report::tracer::Tracer;

/// Fewer bytes than any record has before its locators.
const RECORD_HEADER_BYTES: usize = 16;

/// Where a reply's records come from, which decides how far they are trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Provenance {
    /// A Map-Reply that only its nonce ties to the request.
    Plain,
    /// The same, held to the locators in the tree's answer.
    RegisteredLocators,
    /// A Map-Reply that passed LISP-SEC's checks.
    LispSec,
    /// The tree's answer itself.
    Published,
}

/// What one look-up has found about a prefix and everything inside it.
#[derive(Clone)]
pub(crate) struct SiteRecords {
    /// The record for the address. It holds for its whole prefix, but for what follows.
    pub(crate) cover: Exception,
    pub(crate) more_specifics: Vec<Exception>,
    /// The prefixes inside it that belong to others. Each needs a record of its own.
    pub(crate) holes: Vec<Prefix>,
}

/// What a Map-Reply says about one address.
#[derive(Clone)]
pub(crate) struct EtrReply {
    etr: IpAddr,
    address: Prefix,
    provenance: Provenance,
    /// Whether the site itself replied, and not a Map-Server for it.
    is_from_site: bool,
    /// The longest record around the address, with the prefix that the ETR gave it.
    best: Exception,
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
            return Some(Self::new(etr, address, relayed(address, record), Vec::new()));
        }
        let mut read = Self::of_records(etr, address, reply.records.iter().copied())?;
        let is_own =
            |record: &Record<'_>| record.authoritative || record.locators.ips().any(|ip| ip == etr);
        read.is_from_site = reply.records.iter().any(is_own);
        Some(read)
    }

    /// The `records` in the tree's answer, which `map_server` would have sent by proxy.
    pub(crate) fn published(
        map_server: IpAddr,
        address: Prefix,
        records: &PublishedRecords,
    ) -> Option<Self> {
        Some(
            Self::of_records(map_server, address, records.iter())?
                .with_provenance(Provenance::Published),
        )
    }

    fn new(etr: IpAddr, address: Prefix, best: Exception, several: Vec<Exception>) -> Self {
        Self { etr, address, provenance: Provenance::Plain, is_from_site: false, best, several }
    }

    fn of_records<'a>(
        etr: IpAddr,
        address: Prefix,
        records: impl Iterator<Item = Record<'a>>,
    ) -> Option<Self> {
        let mut records = records.filter_map(|record| relayed_ip(&record));
        let first = records.next()?;
        let Some(second) = records.next() else {
            return first
                .prefix
                .contains(address)
                .then(|| Self::new(etr, address, first, Vec::new()));
        };
        let several: Vec<_> = [first, second].into_iter().chain(records).collect();
        Some(Self::new(etr, address, longest_match(&several, address)?.clone(), several))
    }

    pub(crate) fn with_provenance(self, provenance: Provenance) -> Self {
        Self { provenance, ..self }
    }

    pub(crate) fn etr(&self) -> IpAddr {
        self.etr
    }

    pub(crate) fn provenance(&self) -> Provenance {
        self.provenance
    }

    pub(crate) fn is_from_site(&self) -> bool {
        self.is_from_site
    }

    /// Whether the reply is about as small as one that needs no fragments.
    pub(crate) fn is_small(&self) -> bool {
        let size = |record: &Exception| {
            RECORD_HEADER_BYTES + record.locators.as_locators().as_bytes().len()
        };
        self.records().iter().map(size).sum::<usize>() <= MAX_REPLY_BYTES
    }

    /// What the same reply says about another address of the site, if it has its mapping.
    pub(crate) fn for_address(&self, address: Prefix) -> Option<Self> {
        let best = longest_match(self.records(), address)?;
        let is_usable = best.action != Action::SEND_MAP_REQUEST;
        is_usable.then(|| Self {
            address,
            best: best.clone(),
            several: self.several.clone(),
            ..*self
        })
    }

    /// Removes every locator that is not among `registered`. Tells whether the reply had any.
    pub(crate) fn hold_to(&mut self, registered: &LocatorSet, holes: &[Prefix]) -> bool {
        // The registered locators are the covering site's, and must not be given to a hole.
        self.several.retain(|record| !holes.iter().any(|hole| hole.contains(record.prefix)));
        let mut differs = keep_registered(&mut self.best, registered);
        for record in &mut self.several {
            differs |= keep_registered(record, registered);
        }
        if self.provenance == Provenance::Plain {
            self.provenance = Provenance::RegisteredLocators;
        }
        differs
    }

    pub(crate) fn has_one_record(&self) -> bool {
        self.several.is_empty()
    }

    /// The records for as much of `extent` as the reply speaks of. `holes` are other sites'.
    pub(crate) fn site_records(&self, extent: Prefix, holes: &[Prefix]) -> SiteRecords {
        let prefix = self.address.truncate(self.widest_prefix().length().max(extent.length()));
        let is_own = |record: &Exception| !holes.iter().any(|hole| hole.contains(record.prefix));
        let more_specifics = self.records().iter().filter(|record| {
            prefix.contains(record.prefix)
                && !record.prefix.contains(self.address)
                && (self.provenance == Provenance::Published || is_own(record))
        });
        SiteRecords {
            cover: Exception { prefix, ..self.best.clone() },
            more_specifics: more_specifics.cloned().collect(),
            holes: holes.iter().copied().filter(|&hole| prefix.contains(hole)).collect(),
        }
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
        let outer = self.address.truncate(from.length().max(scope.length()));
        let to = self.address.widen(outer, self.several.iter().map(|record| record.prefix));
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
        let from_map_server = match self.provenance {
            Provenance::Published => true,
            // A request that goes through the Map-Server is answered by an ETR.
            Provenance::LispSec => false,
            _ => answer.map_servers.contains(&self.etr) && answer.etrs.contains(&self.etr),
        };
        let mapping_of = |hole| {
            let record = self.records().iter().find(|record| record.prefix == hole)?;
            let entitled = from_map_server || !listed.iter().any(|listed| listed.contains(hole));
            entitled.then(|| record.record(form))
        };
        let mut covering = self.best.record(form);
        covering.eid = outer.into();
        let (records, case) = exceptions.reply(self.address, covering, &holes, mapping_of);
        let case = if summary.is_none() && cover != site { Case::Partial } else { case };

        let mut records: Vec<_> = records.iter().filter_map(relayed_ip).collect();
        tracer.record(now, || Event::Exceptions {
            case,
            records: records.iter().map(|record| record.prefix).collect(),
        });
        let best = records.remove(0);
        Mapping { exceptions: records, ..Mapping::new(best, site, self.etr) }
    }
}

/// The longest of `records` that holds `address`, and the first of those that are equally long.
fn longest_match(records: &[Exception], address: Prefix) -> Option<&Exception> {
    let around = records.iter().filter(|record| record.prefix.contains(address));
    around.rev().max_by_key(|record| record.prefix.length())
}

/// Leaves `record` only the locators that are among `registered`. Tells whether it had others.
fn keep_registered(record: &mut Exception, registered: &LocatorSet) -> bool {
    let locators = record.locators.as_locators();
    let is_registered = |locator: &Locator<'_>| {
        registered.as_locators().iter().any(|other| other.address == locator.address)
    };
    if !locators.is_empty() && locators.iter().all(|locator| is_registered(&locator)) {
        return false;
    }
    record.locators = locators.iter().filter(is_registered).collect();
    // A record without locators would say that a registered site cannot be reached.
    if record.locators.as_locators().is_empty() {
        record.locators = relayed_locators(registered.as_locators());
        record.action = Action::NONE;
    }
    true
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
