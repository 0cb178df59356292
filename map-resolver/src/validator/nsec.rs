//! What NSEC and NSEC3 records prove (RFC 4035 section 5.4, RFC 5155 section 8).

use dns_wire::dnssec::{Nsec, Nsec3, Types};
use dns_wire::{Message, Name, Record, Rtype, Section};
use smallvec::SmallVec;

use crate::dns::cache::Lifetime;
use crate::dns::response::Rejection;
use crate::report::failure::Bogus;
use crate::validator::rrsig::{SignatureCache, Signer};

/// No proof needs more than three records.
const MAX_RECORDS: usize = 4;
/// RFC 9276 asks signers for 0; older ones used up to this many.
const MAX_ITERATIONS: u16 = 150;

/// How firmly a name is denied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Absence {
    Certain,
    /// An unsigned delegation may stand there (RFC 5155 section 6).
    OptOut,
}

/// The validated denial records of one response.
pub(super) struct Denials<'r> {
    nsec: SmallVec<[(&'r Name, Nsec<'r>); 2]>,
    /// All with the same parameters.
    nsec3: Vec<Nsec3<'r>>,
    apex_depth: usize,
    lifetime: Lifetime,
}

/// Whether the names below one with these types are another zone's (RFC 6840 section 4.1).
fn ends_zone(types: Types<'_>) -> bool {
    types.contains(Rtype::NS) && !types.contains(Rtype::SOA) || types.contains(Rtype::DNAME)
}

impl<'r> Denials<'r> {
    /// Checks the signatures of the denial records in the authority section of `message`.
    pub(super) fn verify(
        signer: &mut Signer,
        cache: &mut SignatureCache,
        message: &'r Message<'_>,
    ) -> Result<Self, Rejection> {
        let mut denials = Self {
            nsec: SmallVec::new(),
            nsec3: Vec::new(),
            apex_depth: signer.apex_depth(),
            lifetime: Lifetime::unsigned(u32::MAX),
        };
        let authority = message.section(Section::Authority);
        let is_denial = |record: &&Record<'_>| matches!(record.rtype, Rtype::NSEC | Rtype::NSEC3);
        for Record { owner, rtype, data, .. } in
            authority.iter().filter(is_denial).take(MAX_RECORDS)
        {
            let valid = signer.verify(cache, authority, owner, *rtype)?;
            denials.lifetime = denials.lifetime.min(valid.lifetime);
            if *rtype == Rtype::NSEC {
                denials.nsec.extend(Nsec::parse(data).map(|nsec| (owner, nsec)));
            } else if let Some(nsec3) = Nsec3::parse(owner, data) {
                if nsec3.params.iterations > MAX_ITERATIONS {
                    return Err(signer.bogus(Bogus::TooMuchWork));
                }
                let alike = denials.nsec3.first().is_none_or(|first| first.params == nsec3.params);
                if alike && owner.depth() == denials.apex_depth + 1 {
                    denials.nsec3.push(nsec3);
                }
            }
        }
        Ok(denials)
    }

    pub(super) fn lifetime(&self) -> Lifetime {
        self.lifetime
    }

    fn hash(&self, name: &Name) -> Option<[u8; 20]> {
        Some(self.nsec3.first()?.params.hash(name))
    }

    fn types_at(&self, name: &Name) -> Option<Types<'r>> {
        let plain = self.nsec.iter().find(|(owner, _)| *owner == name).map(|(_, nsec)| nsec.types);
        plain.or_else(|| {
            let hash = self.hash(name)?;
            self.nsec3.iter().find(|nsec3| nsec3.hash == hash).map(|nsec3| nsec3.types)
        })
    }

    /// The NSEC record that shows `name` to have no records.
    fn spanning(&self, name: &Name) -> Option<&Nsec<'r>> {
        let spans = |(owner, nsec): &&(&Name, Nsec<'_>)| {
            nsec.spans(owner, name) && !(ends_zone(nsec.types) && name.is_below(owner))
        };
        self.nsec.iter().find(spans).map(|(_, nsec)| nsec)
    }

    /// Whether `name` does not exist, given that the name above it does.
    pub(super) fn absence(&self, name: &Name) -> Option<Absence> {
        if let Some(nsec) = self.spanning(name) {
            return (!nsec.next.is_below(name)).then_some(Absence::Certain);
        }
        let hash = self.hash(name)?;
        let nsec3 = self.nsec3.iter().find(|nsec3| nsec3.spans(&hash))?;
        Some(if nsec3.opt_out { Absence::OptOut } else { Absence::Certain })
    }

    /// A bit for each hex digit below `name` that an NSEC record denies. NSEC3 would need 16 hashes.
    pub(super) fn absent_digits(&self, name: &Name) -> u16 {
        let is_absent = |digit: &u8| {
            let child = name.child(&[*digit]).filter(|_| self.nsec3.is_empty());
            child.is_some_and(|child| self.absence(&child) == Some(Absence::Certain))
        };
        b"0123456789abcdef".iter().rfold(0, |all, digit| all << 1 | u16::from(is_absent(digit)))
    }

    /// The closest encloser of `name`, and how firmly the next closer name is denied.
    fn closest_encloser(&self, name: &Name) -> Option<(Name, Absence)> {
        let exists = |above: &Name| {
            let mut ends = self.nsec.iter().flat_map(|(owner, nsec)| [*owner, &nsec.next]);
            ends.any(|end| end.is_within(above))
                || self.types_at(above).is_some_and(|types| !ends_zone(types))
        };
        let mut depths = (self.apex_depth..name.depth()).rev();
        let depth = depths.find(|&depth| exists(&name.ancestor(depth)))?;
        Some((name.ancestor(depth), self.absence(&name.ancestor(depth + 1))?))
    }

    /// Whether neither `name` nor a wildcard for it exists.
    pub(super) fn no_name(&self, name: &Name) -> Option<Absence> {
        let (encloser, absence) = self.closest_encloser(name)?;
        self.absence(&encloser.child(b"*")?).and(Some(absence))
    }

    /// Whether `name` exists in this zone, without TXT records.
    pub(super) fn no_text(&self, name: &Name) -> bool {
        match self.types_at(name) {
            Some(types) => {
                !(types.contains(Rtype::TXT) || types.contains(Rtype::CNAME) || ends_zone(types))
            }
            None => self.spanning(name).is_some_and(|nsec| nsec.next.is_below(name)),
        }
    }

    /// Whether `name` is a delegation without DS records.
    pub(super) fn unsigned_cut(&self, name: &Name) -> bool {
        match self.types_at(name) {
            Some(types) => {
                types.contains(Rtype::NS)
                    && !types.contains(Rtype::DS)
                    && !types.contains(Rtype::SOA)
            }
            None => {
                self.closest_encloser(name).is_some_and(|(_, absence)| absence == Absence::OptOut)
            }
        }
    }
}
