//! Reading one DNS response: what it says, who may say it, and whether that is proven.

use std::sync::Arc;

use dns_wire::dnssec::Validity;
use dns_wire::{Flags, Message, Name, Rcode, Referral, Rtype, Section};
use eid_tree::{Answer, Delegated, Node};
use lisp_tree_daemon::Now;
use lisp_wire::Prefix;

use crate::cache::{Caches, Lifetime, Note, Trust};
use crate::chain::Standing;
use crate::denial::Absence;
use crate::proven::{Proof, Reach};
use crate::settings::Settings;
use crate::subject::{Doubt, Finding, Statement, Subject};
use crate::verify::{Signer, record_set};
use crate::{Bogus, Cause};

/// A response to the question about `subject`, at `name`, from a server of `zone`.
pub(crate) struct Examiner<'a, 'm> {
    pub(crate) settings: &'a Settings,
    pub(crate) caches: &'a mut Caches,
    pub(crate) now: Now,
    pub(crate) response: &'a Message<'m>,
    pub(crate) subject: Subject,
    pub(crate) name: &'a Name,
    pub(crate) zone: Node,
}

impl<'a, 'm> Examiner<'a, 'm> {
    pub(crate) fn examine(&mut self) -> Result<Finding, Doubt> {
        let Message { rcode, flags, .. } = *self.response;
        if rcode != Rcode::NOERROR && rcode != Rcode::NXDOMAIN {
            return Err(Doubt::new(self.zone, Cause::Refused(rcode)));
        }
        if let Some(referral) = Referral::of(self.response) {
            return self.referral(&referral);
        }
        if !flags.has(Flags::AUTHORITATIVE) && !self.settings.is_recursive() {
            return Err(Doubt::new(self.zone, Cause::Lame));
        }
        match self.subject {
            Subject::Address(address) if self.has_answer() => self.statement(address),
            Subject::Address(address) => self.denied(address),
            Subject::Note(node) => self.note(node),
            Subject::Keys(zone) => self.keys(zone),
            Subject::Trust(cut) => self.delegation_signer(cut),
        }
    }

    /// The data of the records that were asked for.
    pub(crate) fn answers(&self) -> impl Iterator<Item = &'a [u8]> + use<'a, 'm> {
        let section = self.response.section(Section::Answer);
        record_set(section, self.name, self.subject.rtype()).map(|record| &*record.data)
    }

    pub(crate) fn has_answer(&self) -> bool {
        self.response.rcode == Rcode::NOERROR && self.answers().next().is_some()
    }

    /// The zone that the authority section names, if it lies between the one asked and `home`.
    pub(crate) fn named_zone(&self, home: Node) -> Option<Node> {
        let authority = self.response.section(Section::Authority).iter();
        let apexes = authority.filter(|record| matches!(record.rtype, Rtype::NS | Rtype::SOA));
        let zones = apexes.filter_map(|record| self.settings.config.origin.node(&record.owner));
        zones
            .filter(|&zone| self.zone.contains(zone) && zone.contains(home))
            .max_by_key(|z| z.depth())
    }

    fn referral(&mut self, referral: &Referral) -> Result<Finding, Doubt> {
        let leads =
            |cut: &Node| cut.depth() > self.zone.depth() && cut.contains(self.subject.home());
        let cut = self.settings.config.origin.node(&referral.cut).filter(leads);
        let cut = cut.ok_or(Doubt::new(self.zone, Cause::Lame))?;
        let mut lifetime = Lifetime::unsigned(referral.ttl);
        let parent = Subject::Trust(cut).home();
        if let Standing::Signed(mut signer) = self.standing(Section::Authority, parent)? {
            let (trust, proven) = self.trust(&mut signer, Section::Authority, &referral.cut)?;
            // The proof that a cut is unsigned has a denial's short TTL, but lasts with the cut.
            let ttl = if trust == Trust::Insecure { referral.ttl } else { proven.ttl };
            lifetime = lifetime.min(Lifetime { ttl, ..proven });
            self.caches.set_trust(cut, trust, lifetime, self.now.steady);
        }
        Ok(Finding::Referral { cut, servers: referral.servers.iter().copied().collect(), lifetime })
    }

    /// Validates the TXT records at the name. Tells who stands behind them, whether they are
    /// secure, and how long they last.
    fn text(&mut self) -> Result<(Standing, bool, Lifetime), Doubt> {
        let section = self.response.section(Section::Answer);
        let mut standing = self.standing(Section::Answer, self.subject.home())?;
        let Standing::Signed(signer) = &mut standing else {
            let ttl = record_set(section, self.name, Rtype::TXT).map(|record| record.ttl).min();
            return Ok((standing, false, Lifetime::unsigned(ttl.unwrap_or(0))));
        };
        let valid = signer.verify(&mut self.caches.verified, section, self.name, Rtype::TXT);
        let valid = valid.map_err(|fault| Doubt::bogus(signer.zone, fault))?;
        let Some(depth) = valid.wildcard else {
            self.remember(signer, valid.lifetime, Reach::only);
            return Ok((standing, true, valid.lifetime));
        };
        let proofs = self.proofs(signer)?;
        let absence = proofs.absence(&self.name.ancestor(depth + 1));
        let absence = absence.ok_or(Doubt::bogus(signer.zone, Bogus::UnprovenWildcard))?;
        if absence == Absence::Certain {
            let above = self.name.ancestor(depth);
            let node = self.settings.config.origin.node(&above).and_then(Node::prefix);
            self.remember(signer, valid.lifetime.min(proofs.lifetime), |address| {
                match (node, proofs.absent_digits(&above)) {
                    (Some(node), digits @ 1..) => Reach { node, digits },
                    _ => Reach::only(address),
                }
            });
        }
        Ok((standing, absence == Absence::Certain, valid.lifetime))
    }

    /// Spares the next response like this one its validation, if it is about an address.
    fn remember(&mut self, signer: &Signer, life: Lifetime, reach: impl FnOnce(Prefix) -> Reach) {
        let (mut texts, now) = (self.answers(), self.now.unix());
        if let (Subject::Address(address), Some(text), None) =
            (self.subject, texts.next(), texts.next())
        {
            let proof = Proof {
                reach: reach(address),
                zone_depth: signer.zone.depth() as u8,
                keys: Arc::downgrade(&signer.keys),
                validity: Validity {
                    inception: now,
                    expiration: now.wrapping_add(life.signed - 1),
                },
            };
            self.caches.proven.insert(self.response.as_bytes(), self.name, text, proof);
        }
    }

    fn statement(&mut self, address: Prefix) -> Result<Finding, Doubt> {
        let (standing, secure, _) = self.text()?;
        let zone = match standing {
            Standing::Signed(signer) => Some(signer.zone),
            Standing::Unsigned(cut) => self.unsigned_zone().map(|zone| deeper(zone, cut)),
        };
        let answer = Answer::parse(address, self.answers())
            .map_err(|error| Doubt::new(zone.unwrap_or(self.zone), Cause::Invalid(error)))?;
        self.accept(Statement { answer, zone, secure })
    }

    /// The zone that an unsigned answer may speak for.
    fn unsigned_zone(&self) -> Option<Node> {
        if !self.settings.is_recursive() {
            return Some(self.zone);
        }
        // Having followed a referral, the resolver is the hop that puts its cut there.
        let known = self.zone != Node::Origin || self.settings.config.trust_upstream;
        self.named_zone(self.subject.home()).or(known.then_some(self.zone))
    }

    fn accept(&self, statement: Statement) -> Result<Finding, Doubt> {
        if self.settings.config.require_signed && !statement.secure {
            return Err(Doubt::new(statement.zone.unwrap_or(self.zone), Cause::Unsigned));
        }
        Ok(Finding::Statement(statement))
    }

    /// A denial of an address counts only if the root, when asked, denies its whole space.
    fn denied(&mut self, address: Prefix) -> Result<Finding, Doubt> {
        let (zone, space) = (self.named_zone(self.subject.home()), address.truncate(0));
        let doubt = Doubt::new(zone.unwrap_or(self.zone), Cause::Denied);
        if self.response.rcode != Rcode::NXDOMAIN || doubt.failure.zone != Node::Origin {
            return Err(doubt);
        }
        match self.caches.notes.get(Node::Prefix(space), self.now.steady) {
            Some(&Note::NoSuchSpace { secure }) => {
                let answer = Answer::outside(space);
                self.accept(Statement { answer, zone: Some(Node::Origin), secure })
            }
            _ => Err(doubt.unless(Some(Subject::Note(space)))),
        }
    }

    fn note(&mut self, node: Prefix) -> Result<Finding, Doubt> {
        let no_name = self.response.rcode == Rcode::NXDOMAIN;
        if no_name && (node.length() > 0 || self.zone != Node::Origin) {
            return Err(Doubt::new(self.zone, Cause::Denied));
        }
        let (secure, lifetime) = match self.has_answer() {
            true => self.text().map(|(_, secure, lifetime)| (secure, lifetime))?,
            false => self.denial(no_name)?,
        };
        let note = match no_name {
            true => Note::NoSuchSpace { secure },
            false => Note::Delegated(Delegated::parse(node, self.answers())),
        };
        self.caches.notes.insert(Node::Prefix(node), note, lifetime.for_waiters(), self.now.steady);
        Ok(Finding::Stored { secure })
    }

    /// Validates the denial of the name, or of TXT records at it.
    fn denial(&mut self, no_name: bool) -> Result<(bool, Lifetime), Doubt> {
        let Standing::Signed(mut signer) =
            self.standing(Section::Authority, self.subject.home())?
        else {
            let soa = self.response.records(Section::Authority, Rtype::SOA).next();
            return Ok((false, Lifetime::unsigned(soa.map_or(0, |soa| soa.ttl))));
        };
        let proofs = self.proofs(&mut signer)?;
        let absence = match no_name {
            true => proofs.no_name(self.name),
            false => proofs.no_text(self.name).then_some(Absence::Certain),
        };
        let absence = absence.ok_or(Doubt::bogus(signer.zone, Bogus::UnprovenDenial))?;
        Ok((absence == Absence::Certain, proofs.lifetime))
    }
}

fn deeper(a: Node, b: Node) -> Node {
    if a.depth() >= b.depth() { a } else { b }
}
