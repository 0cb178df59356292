//! A zone's records, gathered with ordinary queries.
//!
//! Transfers are closed and a zone need not be signed, but each wildcard's scopes tell which
//! children of its node have nothing below them. So one query for each node finds every cut.

use std::collections::BTreeSet;
use std::net::IpAddr;

use dns_wire::dnssec::{Nsec, Rrsig};
use dns_wire::{Flags, Message, Name, Question, Rcode, Record, Referral, Rtype, Section};
use eid_tree::{Answer, Node, Origin, Owner};
use foldhash::HashMap;
use lisp_tree_daemon::is_unicast;
use lisp_wire::{Family, Prefix};
use parking_lot::Mutex;

use super::client::{Client, Pacer};
use super::cut::Cut;
use super::findings::{Fault, Kind};
use super::options::Options;
use super::replica::{Replica, children};
use super::source::Source;

pub(super) struct Servers<'a> {
    config: &'a map_resolver::Config,
    options: &'a Options,
    pacer: Pacer,
    /// A dead server may have thousands of zones, and is waited for only once.
    unreachable: Mutex<HashMap<IpAddr, String>>,
}

impl<'a> Servers<'a> {
    pub(super) fn new(config: &'a map_resolver::Config, options: &'a Options) -> Self {
        Self { config, options, pacer: Pacer::default(), unreachable: Mutex::default() }
    }

    fn gather(&self, zone: &Name, server: IpAddr) -> Result<Replica, Stop> {
        let mut survey = Survey {
            client: Client::new((server, self.config.dns_port).into(), &self.pacer)?,
            origin: &self.config.origin,
            zone,
            records: Vec::new(),
            queries_left: self.options.queries_per_zone,
        };
        survey.apex()?;
        survey.nodes(&self.options.instances)?;
        let replica = Replica::new(server, zone, survey.records);
        Ok(if survey.queries_left == 0 { replica.partial() } else { replica })
    }
}

impl Source for Servers<'_> {
    fn replica(&self, cut: &Cut, server: IpAddr) -> Result<Replica, Fault> {
        let lame = |reason: String| Fault::new(Kind::LameDelegation, reason);
        // A remote parent must not be able to aim our queries at this machine.
        let parent_is_remote = cut.parent.is_some_and(|parent| !parent.is_loopback());
        if !is_unicast(server) || parent_is_remote && server.is_loopback() {
            return Err(lame("no resolver may send to this address".into()));
        }
        if let Some(reason) = self.unreachable.lock().get(&server) {
            return Err(lame(reason.clone()));
        }
        self.gather(&cut.zone, server).map_err(|stop| match stop {
            Stop::Lame(reason) => lame(reason),
            Stop::Unreachable(error) => {
                let reason = format!("no response from port {}: {error}", self.config.dns_port);
                self.unreachable.lock().insert(server, reason.clone());
                lame(reason)
            }
        })
    }
}

/// Why the survey of a zone ends early.
#[derive(Debug, thiserror::Error)]
enum Stop {
    #[error(transparent)]
    Unreachable(#[from] std::io::Error),
    #[error("{0}")]
    Lame(String),
}

/// What one query showed.
enum Seen {
    /// The name lies in a zone below.
    Delegated,
    Missing,
    /// The name exists, and has these records of the type.
    Records(Vec<Record<'static>>),
}

/// The queries to one replica about one zone.
struct Survey<'a> {
    client: Client<'a>,
    origin: &'a Origin,
    zone: &'a Name,
    records: Vec<Record<'static>>,
    queries_left: usize,
}

impl Survey<'_> {
    fn apex(&mut self) -> Result<(), Stop> {
        if !matches!(self.ask(self.zone.clone(), Rtype::SOA)?, Seen::Records(soa) if soa.len() == 1)
        {
            return Err(Stop::Lame("the server has no SOA record for the zone".into()));
        }
        self.ask(self.zone.clone(), Rtype::DNSKEY)?;
        self.servers(self.zone)
    }

    fn servers(&mut self, zone: &Name) -> Result<(), Stop> {
        let Seen::Records(servers) = self.ask(zone.clone(), Rtype::NS)? else { return Ok(()) };
        let hosts = servers.iter().filter_map(Record::target).take(Referral::MAX_SERVERS);
        for host in hosts.filter(|host| host.is_within(zone)) {
            self.ask(host.clone(), Rtype::A)?;
            self.ask(host, Rtype::AAAA)?;
        }
        Ok(())
    }

    /// Visits each node, until the queries run out.
    fn nodes(&mut self, instances: &[u32]) -> Result<(), Stop> {
        let mut nodes = match self.origin.node(self.zone) {
            Some(Node::Prefix(apex)) => vec![apex],
            Some(Node::Instance(instance)) => self.families(instance)?,
            Some(Node::Origin) => self.spaces(instances)?,
            None => Vec::new(),
        };
        while let Some(node) = nodes.pop() {
            if self.queries_left == 0 {
                break;
            }
            let owner =
                if node.is_host() { Node::Prefix(node).into() } else { Owner::Wildcard(node) };
            let texts = match self.ask(self.origin.name(owner), Rtype::TXT)? {
                Seen::Delegated => continue,
                _ if node.is_host() => continue,
                Seen::Missing => Vec::new(),
                Seen::Records(texts) => texts,
            };
            let is_answered = |child: &Prefix| {
                let answer = Answer::parse(child.first(), texts.iter().map(|text| &*text.data));
                answer.is_ok_and(|answer| answer.scope.contains(*child))
            };
            let deeper: Vec<_> = children(node).filter(|child| !is_answered(child)).collect();
            // Only a node with children can have a `delegated=` record.
            if !deeper.is_empty() {
                let name = self.origin.name(Node::Prefix(node));
                if let Seen::Missing = self.ask(name.clone(), Rtype::TXT)? {
                    return Err(Stop::Lame(format!("the server denies {name}, which must exist")));
                }
            }
            nodes.extend(deeper);
        }
        Ok(())
    }

    /// The root's /0s. In a signed root, the denial of a name after each instance shows the next.
    fn spaces(&mut self, given: &[u32]) -> Result<Vec<Prefix>, Stop> {
        let mut waiting = BTreeSet::from_iter(given.iter().copied().chain([0]));
        let mut done = BTreeSet::new();
        let mut spaces = Vec::new();
        let mut read = 0;
        while let Some(instance) = waiting.pop_first().filter(|_| self.queries_left > 0) {
            done.insert(instance);
            spaces.extend(self.families(instance)?);
            let after = self.origin.name(Node::Instance(instance)).child(b"z");
            self.ask(after.expect("an origin leaves room"), Rtype::TXT)?;
            for nsec in self.records[read..].iter().filter(|record| record.rtype == Rtype::NSEC) {
                let next =
                    Nsec::parse(&nsec.data).and_then(|nsec| self.origin.enclosing(&nsec.next));
                if let Some(Node::Instance(next)) = next.map(|node| node.ancestor(1))
                    && !done.contains(&next)
                {
                    waiting.insert(next);
                }
            }
            read = self.records.len();
        }
        Ok(spaces)
    }

    fn families(&mut self, instance: u32) -> Result<Vec<Prefix>, Stop> {
        let mut spaces = Vec::new();
        for space in [Family::V4, Family::V6].map(|family| Prefix::whole(instance, family)) {
            if let Seen::Records(_) = self.ask(self.origin.name(Node::Prefix(space)), Rtype::TXT)? {
                spaces.push(space);
            }
        }
        Ok(spaces)
    }

    /// Asks, and keeps the zone's records from the response.
    fn ask(&mut self, name: Name, rtype: Rtype) -> Result<Seen, Stop> {
        self.queries_left = self.queries_left.saturating_sub(1);
        let question = Question { name, rtype };
        let bytes = self.client.ask(&question)?;
        let response = Message::parse(&bytes).expect("the client has parsed it");
        let referral = Referral::of(&response).filter(|to| to.leads(self.zone, &question.name));
        let fault = match response.rcode {
            _ if referral.is_some() => None,
            Rcode::NOERROR | Rcode::NXDOMAIN if response.flags.has(Flags::AUTHORITATIVE) => None,
            Rcode::NOERROR | Rcode::NXDOMAIN => Some("without authority".into()),
            rcode => Some(rcode.to_string()),
        };
        if let Some(fault) = fault {
            let name = &question.name;
            return Err(Stop::Lame(format!("the server answers {fault} for {rtype} at {name}")));
        }

        let answers = response.section(Section::Answer);
        let mut kept = Vec::from_iter(answers);
        kept.extend(response.section(Section::Authority).iter().filter(|record| {
            referral.is_some() || [Rtype::NSEC, Rtype::NSEC3].contains(&record.covered_type())
        }));
        kept.extend(response.section(Section::Additional).iter().filter(|_| referral.is_some()));
        kept.retain(|record| record.owner.is_within(self.zone));
        let signatures = kept.iter().filter(|record| record.rtype == Rtype::RRSIG);
        let signer =
            signatures.filter_map(|record| Rrsig::parse(&record.data)).map(|rrsig| rrsig.signer);
        let below = signer.filter(|signer| signer.is_below(self.zone)).min_by_key(Name::depth);
        if let Some(child) = below.filter(|_| rtype == Rtype::TXT) {
            // The server holds the child too, and has skipped the referral.
            self.ask(child.clone(), Rtype::DS)?;
            self.servers(&child)?;
            return Ok(Seen::Delegated);
        }
        self.records.extend(kept.into_iter().map(|record| record.clone().into_owned()));
        Ok(match (referral, response.rcode) {
            (Some(_), _) => Seen::Delegated,
            (None, Rcode::NXDOMAIN) => Seen::Missing,
            _ => {
                let asked = answers.iter().filter(|record| record.rtype == rtype);
                Seen::Records(asked.map(|record| record.clone().into_owned()).collect())
            }
        })
    }
}
