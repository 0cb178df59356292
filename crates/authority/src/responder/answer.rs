//! The response that one zone gives (RFC 1034 section 4.3.2, RFC 4035 section 3.1, RFC 5155 section 7.2).

use dns_wire::Section::{self, Additional, Answer, Authority};
use dns_wire::{Flags, Message, Name, Question, Rcode, Rtype, Writer};
use smallvec::SmallVec;

use crate::packed::Packed;
use crate::view::{Denial, Found, ZoneView};

/// How many CNAME records one response follows.
const MAX_ALIASES: usize = 8;

/// What kind of response was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Answer,
    Referral,
    Denial,
}

/// Writes the records and flags that `zone` has for `question`, which `query` asks.
pub(super) fn answer<Z: ZoneView>(
    zone: Z,
    query: &Message<'_>,
    question: &Question,
    writer: &mut Writer<'_>,
) -> Kind {
    let denial = zone.denial().filter(|_| query.dnssec_ok());
    let mut response =
        Response { zone, writer, denial, proofs: SmallVec::new(), hosts: SmallVec::new() };
    let kind = response.resolve(question);
    if kind != Kind::Referral {
        response.writer.set(Flags::AUTHORITATIVE);
    }
    // A recursive resolver sees no referral, so it learns the answering zone from this NS RRset.
    let asks_for_data = ![Rtype::NS, Rtype::DS, Rtype::DNSKEY].contains(&question.rtype);
    if kind == Kind::Answer && asks_for_data && query.flags.has(Flags::RECURSION_DESIRED) {
        response.put(Authority, response.zone.apex(), Rtype::NS, None);
        response.hosts.clear();
    }
    response.finish();
    kind
}

struct Response<'w, 'a, Z: ZoneView> {
    zone: Z,
    writer: &'w mut Writer<'a>,
    /// How to prove absence, if the zone is signed and the client cares.
    denial: Option<Denial>,
    /// The NSEC or NSEC3 records that end the authority section.
    proofs: SmallVec<[Z::Place; 3]>,
    /// The servers whose addresses go in the additional section, and where each was named.
    hosts: SmallVec<[(Name, Z::Place); 2]>,
}

impl<Z: ZoneView> Response<'_, '_, Z> {
    /// Writes the answer, the referral or the denial, following aliases within the zone.
    fn resolve(&mut self, question: &Question) -> Kind {
        let rtype = question.rtype;
        let mut aliases = Vec::new();
        loop {
            let name = aliases.last().unwrap_or(&question.name);
            let found = self.zone.find(name);
            let (place, encloser) = match found {
                Found::Cut(cut, depth) if rtype == Rtype::DS && depth == name.depth() => {
                    (Some(cut), None)
                }
                Found::Cut(cut, depth) => {
                    self.refer(cut, name, depth);
                    return if aliases.is_empty() { Kind::Referral } else { Kind::Denial };
                }
                Found::Exists(place) => (place, None),
                Found::Missing { encloser, wildcard: Some(place), .. } => (place, Some(encloser)),
                Found::Missing { encloser, wildcard: None, .. } => {
                    self.writer.set_rcode(Rcode::NXDOMAIN);
                    return self.deny(name, Some(encloser));
                }
            };
            let Some(place) = place else { return self.deny(name, encloser) };
            let answered = self.put(Answer, place, rtype, Some(name));
            if !answered && !self.put(Answer, place, Rtype::CNAME, Some(name)) {
                return self.deny(name, encloser);
            }
            match (found, self.denial) {
                (Found::Missing { previous: Some(proof), .. }, Some(Denial::Nsec)) => {
                    self.proofs.push(proof)
                }
                (Found::Missing { encloser, .. }, _) => self.prove_next_closer(name, encloser),
                _ => {}
            }
            let target = if answered { None } else { self.alias(place) };
            let is_new = |target: &Name| *target != question.name && !aliases.contains(target);
            match target.filter(is_new) {
                Some(target) if aliases.len() < MAX_ALIASES => aliases.push(target),
                _ => return Kind::Answer,
            }
        }
    }

    /// The target of the CNAME record at `place`, if it lies in this zone.
    fn alias(&mut self, place: Z::Place) -> Option<Name> {
        let (_, packed) = self.zone.read(place, Rtype::CNAME, false);
        let (target, _) = Name::split_from(
            Packed::all(packed).find(|record| record.rtype == Rtype::CNAME)?.data,
        )?;
        let (apex, _) = self.zone.read(self.zone.apex(), Rtype::SOA, false);
        target.is_within(&Name::split_from(apex)?.0).then_some(target)
    }

    /// Writes the NS RRset of `cut`, and its DS RRset or the proof that it has none.
    fn refer(&mut self, cut: Z::Place, name: &Name, depth: usize) {
        self.put_rrset(Authority, cut, Rtype::NS, None, false);
        if self.denial.is_some() && !self.put(Authority, cut, Rtype::DS, None) {
            self.prove_types(&name.ancestor(depth));
        }
    }

    /// Denies that `name` has the type. With the depth of an `encloser`, `name` does not exist,
    /// and the denial is of the wildcard too.
    fn deny(&mut self, name: &Name, encloser: Option<usize>) -> Kind {
        let signed = self.denial.is_some();
        let (apex, packed) = self.zone.read(self.zone.apex(), Rtype::SOA, signed);
        let mut ttl = u32::MAX;
        for record in Packed::all(packed).take_while(|record| record.covered() == Rtype::SOA) {
            if let (Rtype::SOA, Some(&minimum)) = (record.rtype, record.data.last_chunk()) {
                ttl = record.ttl.min(u32::from_be_bytes(minimum)); // RFC 2308 section 3
            } else if !signed {
                break;
            }
            self.writer.put_wire(Authority, apex, record.rtype, ttl, record.data);
        }
        match encloser {
            _ if !signed => {}
            None => _ = self.prove_types(name),
            Some(mut depth) => {
                if self.denial == Some(Denial::Nsec3) {
                    depth = self.prove_types(&name.ancestor(depth)).unwrap_or(depth);
                }
                self.prove_next_closer(name, depth);
                if let Some(wildcard) = name.ancestor(depth).child(b"*") {
                    self.prove(&wildcard);
                }
            }
        }
        Kind::Denial
    }

    /// Proves that nothing exists one label below the encloser, on the way to `name`.
    fn prove_next_closer(&mut self, name: &Name, encloser: usize) {
        match self.denial {
            Some(Denial::Nsec) => self.prove(name),
            Some(Denial::Nsec3) => self.prove(&name.ancestor(encloser + 1)),
            None => {}
        }
    }

    /// Proves which types `name` has. Under opt-out that takes its closest provable encloser,
    /// whose depth is then returned.
    fn prove_types(&mut self, name: &Name) -> Option<usize> {
        self.prove(name);
        if self.denial != Some(Denial::Nsec3) {
            return None;
        }
        let is_hashed =
            |depth| self.zone.proof(&name.ancestor(depth)).is_some_and(|proof| proof.matches);
        let provable =
            (self.zone.apex_depth()..=name.depth()).rev().find(|&depth| is_hashed(depth));
        let depth = provable.filter(|&depth| depth < name.depth())?;
        self.proofs.pop();
        self.prove(&name.ancestor(depth));
        self.prove(&name.ancestor(depth + 1));
        Some(depth)
    }

    fn prove(&mut self, name: &Name) {
        self.proofs.extend(self.zone.proof(name).map(|proof| proof.place));
    }

    /// Writes the proofs and the glue that have been noted.
    fn finish(&mut self) {
        let rtype = if self.denial == Some(Denial::Nsec3) { Rtype::NSEC3 } else { Rtype::NSEC };
        for index in 0..self.proofs.len() {
            if !self.proofs[..index].contains(&self.proofs[index]) {
                self.put(Authority, self.proofs[index], rtype, None);
            }
        }
        for index in 0..self.hosts.len() {
            let (host, named_at) = &self.hosts[index];
            if let Some(place) = self.zone.host(host, *named_at) {
                self.put(Additional, place, Rtype::A, None);
                self.put(Additional, place, Rtype::AAAA, None);
            }
        }
    }

    fn put(
        &mut self,
        section: Section,
        place: Z::Place,
        rtype: Rtype,
        name: Option<&Name>,
    ) -> bool {
        self.put_rrset(section, place, rtype, name, self.denial.is_some())
    }

    /// Writes the RRset of `rtype` at `place`, under `name` if given, and tells whether there is one.
    fn put_rrset(
        &mut self,
        section: Section,
        place: Z::Place,
        mut rtype: Rtype,
        name: Option<&Name>,
        signed: bool,
    ) -> bool {
        let (owner, packed) = self.zone.read(place, rtype, signed || rtype == Rtype::RRSIG);
        if rtype == Rtype::ANY {
            // RFC 8482 section 4.1: one RRset is enough.
            let mut types = Packed::all(packed).map(|record| record.rtype);
            rtype = types
                .find(|rtype| ![Rtype::RRSIG, Rtype::NSEC].contains(rtype))
                .unwrap_or(Rtype::NSEC);
        }
        let owner = name.map_or(owner, Name::as_bytes);
        let mut found = false;
        for record in Packed::all(packed) {
            if record.rtype == rtype || signed && found && record.covered() == rtype {
                found = true;
                self.writer.put_wire(section, owner, record.rtype, record.ttl, record.data);
                if record.rtype == Rtype::NS
                    && let Some((host, _)) = Name::split_from(record.data)
                {
                    self.hosts.push((host, place));
                }
            }
        }
        found
    }
}
