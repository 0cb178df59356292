//! What one DNS response says, and whether its sender may say it.

use dns_wire::dnssec::PublicKey;
use dns_wire::{Flags, Message, Rcode, Record, Referral, Rtype, Section, txt_strings};
use eid_tree::{Answer, Delegated, Node};
use lisp_tree_node::Now;
use lisp_wire::Prefix;

use crate::config::settings::{Servers, Settings};
use crate::dns::cache::Lifetime;
use crate::dns::response::{DnsResponse, Rejection};
use crate::dns::subject::Subject;
use crate::report::failure::Cause;
use crate::report::trace::Response;
use crate::validator::{Authority, Validator};
use crate::walk::zones::{NodeRecord, Zones};

/// The tree's answer for an address, and who gave it.
#[derive(Clone, Debug)]
pub(crate) struct TreeAnswer {
    pub(crate) answer: Answer,
    /// The answering zone. If it is unknown, the answer counts for the address alone.
    pub(crate) zone: Option<Node>,
    pub(crate) secure: bool,
}

impl TreeAnswer {
    /// The site prefix that holds the address, if it is registered.
    pub(crate) fn registered_site(&self) -> Option<Prefix> {
        self.answer.eid.filter(|_| !self.answer.etrs.is_empty())
    }

    pub(super) fn is_unregistered_site(&self) -> bool {
        self.answer.eid.is_some() && self.answer.etrs.is_empty()
    }
}

/// What an acceptable response says.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "a box would allocate for every look-up")]
pub(super) enum Accepted {
    Referral {
        cut: Node,
        servers: Servers,
        lifetime: Lifetime,
    },
    Address(TreeAnswer),
    /// It answers a question about a zone, and the answer is now cached.
    Cached {
        secure: bool,
    },
}

impl Accepted {
    /// How a trace shows `message`, which was accepted as this.
    pub(super) fn describe(&self, message: &Message<'_>) -> Response {
        let secure = match self {
            Self::Referral { cut, servers, .. } => {
                return Response::Referral { zone: *cut, servers: servers.to_vec() };
            }
            Self::Address(answer) => answer.secure,
            Self::Cached { secure } => *secure,
        };
        let records = message.section(Section::Answer).iter().filter_map(describe_record);
        Response::Answer { records: records.collect(), secure }
    }
}

fn describe_record(record: &Record<'_>) -> Option<String> {
    match record.rtype {
        Rtype::TXT => {
            let text: Vec<_> = txt_strings(&record.data).flatten().copied().collect();
            Some(format!("\"{}\"", text.escape_ascii()))
        }
        Rtype::DNSKEY => Some(format!("key {}", PublicKey::parse(&record.data)?.tag())),
        Rtype::DS => {
            Some(format!("digest of key {}", u16::from_be_bytes(*record.data.first_chunk()?)))
        }
        _ => None,
    }
}

/// One response, with what is needed to interpret it.
pub(super) struct Interpreter<'a, 'm> {
    pub(super) now: Now,
    pub(super) settings: &'a Settings,
    pub(super) validator: &'a mut Validator,
    pub(super) zones: &'a mut Zones,
    pub(super) response: DnsResponse<'a, 'm>,
}

impl Interpreter<'_, '_> {
    pub(super) fn interpret(&mut self) -> Result<Accepted, Rejection> {
        let Message { rcode, flags, .. } = *self.response.message;
        if rcode != Rcode::NOERROR && rcode != Rcode::NXDOMAIN {
            return Err(self.reject(Cause::Refused(rcode)));
        }
        if let Some(referral) = Referral::of(self.response.message) {
            return self.referral(&referral);
        }
        if !flags.has(Flags::AUTHORITATIVE) && !self.settings.is_recursive() {
            return Err(self.reject(Cause::Lame));
        }
        let secure = match self.response.subject {
            Subject::Address(address) => return self.address(address).map(Accepted::Address),
            Subject::Delegated(node) => self.node_record(node)?,
            Subject::Dnskey(zone) => self.validator.dnskey(self.now, &self.response, zone)?,
            Subject::Ds(cut) => self.validator.ds(self.now, &self.response, cut)?,
        };
        Ok(Accepted::Cached { secure })
    }

    fn reject(&self, cause: Cause) -> Rejection {
        Rejection::new(self.response.zone, cause)
    }

    /// A referral must lead downward, and toward the name.
    fn referral(&mut self, referral: &Referral) -> Result<Accepted, Rejection> {
        let response = &self.response;
        let leads_on = |cut: &Node| {
            cut.depth() > response.zone.depth() && cut.contains(response.subject.deepest_zone())
        };
        let cut = response.origin.node(&referral.cut).filter(leads_on);
        let cut = cut.ok_or(self.reject(Cause::Lame))?;
        let lifetime = self.validator.referral(self.now, response, referral, cut)?;
        let servers = referral.servers.iter().copied().collect();
        Ok(Accepted::Referral { cut, servers, lifetime })
    }

    fn address(&mut self, address: Prefix) -> Result<TreeAnswer, Rejection> {
        let answer = if self.response.has_answer() {
            self.address_record(address)?
        } else {
            self.address_denial(address)?
        };
        if self.settings.config.require_signed && !answer.secure {
            return Err(Rejection::new(answer.zone.unwrap_or(self.response.zone), Cause::Unsigned));
        }
        Ok(answer)
    }

    fn address_record(&mut self, address: Prefix) -> Result<TreeAnswer, Rejection> {
        let validation = self.validator.txt(self.now, &self.response)?;
        let zone = match validation.authority {
            Authority::Signer(zone) => Some(zone),
            Authority::Unsigned(cut) => self.unsigned_zone().map(|zone| deeper(zone, cut)),
        };
        let answer = Answer::parse(address, self.response.answers()).map_err(|error| {
            Rejection::new(zone.unwrap_or(self.response.zone), Cause::Invalid(error))
        })?;
        Ok(TreeAnswer { answer, zone, secure: validation.secure })
    }

    /// The zone that an unsigned answer may speak for.
    fn unsigned_zone(&self) -> Option<Node> {
        let asked = self.response.zone;
        if !self.settings.is_recursive() {
            return Some(asked);
        }
        // Below the root, the resolver has followed a referral itself, and so knows that cut.
        let is_known = asked != Node::Origin || self.settings.config.trust_upstream;
        let named = self.response.authority_zone(self.response.subject.deepest_zone());
        named.or(is_known.then_some(asked))
    }

    /// A denial of an address counts only if the root, when asked, denies its whole space.
    fn address_denial(&mut self, address: Prefix) -> Result<TreeAnswer, Rejection> {
        let named = self.response.authority_zone(Node::Prefix(address));
        let zone = named.unwrap_or(self.response.zone);
        let rejection = Rejection::new(zone, Cause::Denied);
        if !self.response.is_name_error() || zone != Node::Origin {
            return Err(rejection);
        }
        let space = address.truncate(0);
        match self.zones.node_record(space, self.now.steady) {
            Some(&NodeRecord::NoSuchSpace { secure }) => {
                Ok(TreeAnswer { answer: Answer::outside(space), zone: Some(Node::Origin), secure })
            }
            _ => Err(rejection.pending(Some(Subject::Delegated(space)))),
        }
    }

    /// Caches what stands at `node`. Tells whether that is secure.
    fn node_record(&mut self, node: Prefix) -> Result<bool, Rejection> {
        let response = &self.response;
        let root_denies_space = node.length() == 0 && response.zone == Node::Origin;
        if response.is_name_error() && !root_denies_space {
            return Err(self.reject(Cause::Denied));
        }
        let validation = if response.has_answer() {
            self.validator.txt(self.now, response)?
        } else {
            self.validator.denial(self.now, response)?
        };
        let record = if response.is_name_error() {
            NodeRecord::NoSuchSpace { secure: validation.secure }
        } else {
            NodeRecord::Delegated(Delegated::parse(node, response.answers()))
        };
        let lifetime = validation.lifetime.for_waiters();
        self.zones.keep_node_record(node, record, lifetime, self.now.steady);
        Ok(validation.secure)
    }
}

fn deeper(first: Node, second: Node) -> Node {
    if first.depth() >= second.depth() { first } else { second }
}
