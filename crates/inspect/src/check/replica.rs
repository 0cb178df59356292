//! What one server has of one zone.

use std::collections::BTreeSet;
use std::net::IpAddr;

use dns_wire::dnssec::Ds;
use dns_wire::{Name, Record, Rtype, Soa};
use foldhash::HashSet;

use super::{Cut, Fault, Kind};

pub(super) struct Replica {
    pub(super) server: IpAddr,
    pub(super) apex: Name,
    /// In the order of [`place`], without repeats.
    pub(super) records: Vec<Record<'static>>,
    /// The zone has more records than these.
    pub(super) is_partial: bool,
    /// The records come from a Map-Server's config, so no signature exists yet.
    pub(super) signs_on_demand: bool,
}

/// Keeps each record set together with its signatures.
pub(super) fn place<'a>(record: &'a Record<'_>) -> (&'a [u8], Rtype) {
    (record.owner.as_bytes(), record.covered_type())
}

impl Replica {
    pub(super) fn new(server: IpAddr, apex: &Name, mut records: Vec<Record<'static>>) -> Self {
        records.sort_by(|a, b| (place(a), a.rtype, &a.data).cmp(&(place(b), b.rtype, &b.data)));
        records.dedup_by(|a, b| (&a.owner, a.rtype, &a.data) == (&b.owner, b.rtype, &b.data));
        Self { server, apex: apex.clone(), records, is_partial: false, signs_on_demand: false }
    }

    pub(super) fn at(&self, owner: &Name, rtype: Rtype) -> impl Iterator<Item = &Record<'static>> {
        let key = (owner.as_bytes(), rtype);
        let start = self.records.partition_point(|record| place(record) < key);
        let length = self.records[start..].partition_point(|record| place(record) == key);
        self.records[start..][..length].iter().filter(move |record| record.rtype == rtype)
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

    /// Whether the zone is surely an LTS's: it delegates, and names no site. A Map-Server's
    /// signatures are short-lived on purpose, and each of its replicas counts its own serials.
    pub(super) fn is_inner(&self) -> bool {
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

    fn serial(&self) -> Option<u32> {
        Some(Soa::parse(&self.at(&self.apex, Rtype::SOA).next()?.data)?.serial)
    }

    pub(super) fn difference_from(&self, other: &Self) -> Option<Fault> {
        let (ours, theirs, peer) = (self.serial()?, other.serial()?, other.server);
        let lacks = |replica: &Self, record: &Record<'_>| {
            !replica.is_partial
                && !replica.at(&record.owner, record.rtype).any(|own| own.data == record.data)
        };
        let extra = self.content().find(|record| lacks(other, record));
        let missing = other.content().find(|record| lacks(self, record));
        let serials = format!("its serial is {ours}, and that of {peer} is {theirs}");
        match extra.map(|record| ("only it has", record)).or(missing.map(|r| ("it lacks", r))) {
            Some((how, record)) => {
                Some((Kind::ReplicasDisagree, format!("{serials}; {how} {record:?}")))
            }
            None => (ours != theirs && self.is_inner()).then_some((Kind::SerialsDiffer, serials)),
        }
    }
}
