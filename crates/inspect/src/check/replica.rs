//! What one server has of one zone.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use dns_wire::dnssec::Ds;
use dns_wire::{Name, Record, Rtype, Soa};
use eid_tree::{Answer, Origin};
use foldhash::HashSet;
use lisp_wire::Prefix;

use super::cut::Cut;
use super::findings::{Fault, Kind};

pub(super) struct Replica {
    server: IpAddr,
    apex: Name,
    /// In the order of [`rrset_of`], without repeats.
    records: Vec<Record<'static>>,
    is_partial: bool,
    is_yet_to_be_signed: bool,
}

/// The owner and type of the RRset that a record belongs to, or that an RRSIG record covers.
pub(super) fn rrset_of<'a>(record: &'a Record<'_>) -> (&'a [u8], Rtype) {
    (record.owner.as_bytes(), record.covered_type())
}

impl Replica {
    pub(super) fn new(server: IpAddr, apex: &Name, mut records: Vec<Record<'static>>) -> Self {
        records
            .sort_by(|a, b| (rrset_of(a), a.rtype, &a.data).cmp(&(rrset_of(b), b.rtype, &b.data)));
        records.dedup_by(|a, b| (&a.owner, a.rtype, &a.data) == (&b.owner, b.rtype, &b.data));
        Self { server, apex: apex.clone(), records, is_partial: false, is_yet_to_be_signed: false }
    }

    /// Marks the records as only some of the zone's.
    pub(super) fn partial(self) -> Self {
        Self { is_partial: true, ..self }
    }

    /// Marks the records as those that a server will sign once it runs.
    pub(super) fn yet_to_be_signed(self) -> Self {
        Self { is_yet_to_be_signed: true, ..self }
    }

    pub(super) fn server(&self) -> IpAddr {
        self.server
    }

    pub(super) fn apex(&self) -> &Name {
        &self.apex
    }

    pub(super) fn records(&self) -> &[Record<'static>] {
        &self.records
    }

    pub(super) fn is_partial(&self) -> bool {
        self.is_partial
    }

    pub(super) fn is_yet_to_be_signed(&self) -> bool {
        self.is_yet_to_be_signed
    }

    /// An RRset and its signatures.
    pub(super) fn signed_rrset(&self, owner: &Name, rtype: Rtype) -> &[Record<'static>] {
        let key = (owner.as_bytes(), rtype);
        let start = self.records.partition_point(|record| rrset_of(record) < key);
        let length = self.records[start..].partition_point(|record| rrset_of(record) == key);
        &self.records[start..][..length]
    }

    /// Each site prefix in the zone's answers, and whether it is registered.
    pub(super) fn sites(&self, origin: &Origin) -> BTreeMap<Prefix, bool> {
        let mut sites = BTreeMap::new();
        for record in self.records.iter().filter(|record| record.rtype == Rtype::TXT) {
            let Some(node) = origin.enclosing(&record.owner).and_then(|node| node.prefix()) else {
                continue;
            };
            // A wildcard answers for only some children of its node, and parses only for those.
            let mut addresses = children(node).map(Prefix::first);
            let answer = addresses.find_map(|address| Answer::parse(address, [&*record.data]).ok());
            if let Some(Answer { eid: Some(site), etrs, .. }) = answer {
                sites.insert(site, !etrs.is_empty());
            }
        }
        sites
    }

    pub(super) fn at(&self, owner: &Name, rtype: Rtype) -> impl Iterator<Item = &Record<'static>> {
        self.signed_rrset(owner, rtype).iter().filter(move |record| record.rtype == rtype)
    }

    /// The addresses behind the NS records at `owner`.
    pub(super) fn addresses(&self, owner: &Name) -> BTreeSet<IpAddr> {
        let mut addresses = BTreeSet::new();
        for host in self.at(owner, Rtype::NS).filter_map(Record::target) {
            let records = self.at(&host, Rtype::A).chain(self.at(&host, Rtype::AAAA));
            addresses.extend(records.filter_map(Record::address));
        }
        addresses
    }

    pub(super) fn is_signed(&self) -> bool {
        self.at(&self.apex, Rtype::DNSKEY).next().is_some()
    }

    pub(super) fn cut_names(&self) -> HashSet<&[u8]> {
        let below = |record: &&Record<'_>| record.rtype == Rtype::NS && record.owner != self.apex;
        self.records.iter().filter(below).map(|record| record.owner.as_bytes()).collect()
    }

    pub(super) fn cuts(&self) -> Vec<Cut> {
        let names = self.cut_names().into_iter().filter_map(|name| Some(Name::split_from(name)?.0));
        let cut = |zone: Name| Cut {
            servers: self.addresses(&zone),
            ds: self.at(&zone, Rtype::DS).filter_map(|ds| Ds::parse(&zone, &ds.data)).collect(),
            zone,
            parent: Some(self.server),
            parent_is_signed: self.is_signed(),
        };
        names.filter(|name| name.is_below(&self.apex)).map(cut).collect()
    }

    /// Whether the zone delegates, and names no site. It may still be a Map-Server's.
    pub(super) fn only_delegates(&self) -> bool {
        let names_site = |record: &Record<'_>| {
            record.rtype == Rtype::TXT && record.data.windows(5).any(|word| word == b" eid=")
        };
        !self.cut_names().is_empty() && !self.records.iter().any(names_site)
    }

    /// Every record that replicas must agree on, even if each signs for itself.
    fn content(&self) -> impl Iterator<Item = &Record<'static>> {
        let own = [Rtype::SOA, Rtype::RRSIG, Rtype::NSEC, Rtype::NSEC3];
        self.records.iter().filter(move |record| !own.contains(&record.rtype))
    }

    pub(super) fn soa(&self) -> Option<Soa> {
        Soa::parse(&self.at(&self.apex, Rtype::SOA).next()?.data)
    }

    pub(super) fn difference_from(&self, other: &Self) -> Option<Fault> {
        let ours = self.soa()?.serial;
        let theirs = other.soa()?.serial;
        let serials = format!("its serial is {ours}, and that of {} is {theirs}", other.server);
        let difference = if let Some(extra) = self.content().find(|record| other.lacks(record)) {
            format!("only it has {extra:?}")
        } else if let Some(missing) = other.content().find(|record| self.lacks(record)) {
            format!("it lacks {missing:?}")
        } else {
            // A replica that signs for itself, or takes registrations, counts its own serials.
            let matters = ours != theirs && self.only_delegates() && !self.is_signed();
            return matters.then(|| Fault::new(Kind::SerialsDiffer, serials));
        };
        Some(Fault::new(Kind::ReplicasDisagree, format!("{serials}; {difference}")))
    }

    fn lacks(&self, record: &Record<'_>) -> bool {
        !self.is_partial && !self.at(&record.owner, record.rtype).any(|own| own.data == record.data)
    }
}

/// The sixteen nodes below `node`. A whole address has none, and stands for itself.
pub(super) fn children(node: Prefix) -> impl Iterator<Item = Prefix> {
    let (count, length) = if node.is_host() { (1, node.length()) } else { (16, node.length() + 4) };
    (0..count).map(move |digit: u128| node.with_bits(node.bits() | digit << (128 - length), length))
}
