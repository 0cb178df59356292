//! The Map-Server, on virtual time and on loopback.

mod extensions;
mod holes;
mod model;
mod nat;
mod pushing;
mod registering;
mod replicas;
mod routers;
mod running;
mod signed;

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dns_wire::{Flags, Question, Rtype, Section, Writer};
use eid_tree::{Answer, Node, Origin};
use lisp_tree_daemon::admin::AdminConfig;
use lisp_tree_node::{Now, Packet, Route, VirtualNetwork};
use lisp_wire::{
    Algorithm, Authentication, CONTROL_PORT, Eid, Key, LocatorSet, MapRequest, Message, Prefix,
    Record, Registration, RegistrationKind, XtrId,
};
use map_server::{Config, MapServer, Site};

const SERVER: &str = "127.0.4.1";
const ITR: &str = "127.0.7.1";
const START: Now = Now { steady: Duration::ZERO, wall: Duration::from_secs(1_800_000_000) };

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn prefix(text: &str) -> Prefix {
    text.parse().unwrap()
}

fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter_map(|digit| digit.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

fn control(address: &str) -> SocketAddr {
    SocketAddr::new(ip(address), CONTROL_PORT)
}

/// A site whose key is its name.
fn site(name: &str, prefixes: &[&str], more_specifics: bool) -> Site {
    let mut site =
        Site::new(name, prefixes.iter().map(|text| prefix(text)).collect(), Key::new(name));
    site.more_specifics = more_specifics;
    site
}

/// A server of 10.0.0.0/8 in the instances 0 and 1.
fn config(address: &str, sites: Vec<Site>) -> Config {
    let mut config =
        Config::new("test", vec![ip(address)], vec![prefix("10.0.0.0/8"), prefix("[1]10.0.0.0/8")]);
    config.sites = sites;
    config.dns_port = 10053;
    config.admin = AdminConfig::Off;
    config
}

/// A Map-Register of `eids` at `etr`, which `adjust` may change.
fn register(
    key: &str,
    eids: &[&str],
    etr: &str,
    adjust: impl FnOnce(&mut Registration<'_>),
) -> Vec<u8> {
    let mut locators = LocatorSet::default();
    locators.push_ip(ip(etr), 1, 100, true);
    let eid = |text: &str| text.parse().map_or_else(|_| Eid::from(prefix(text)), Eid::Group);
    let records = eids.iter().map(|text| Record::new(eid(text), 10, locators.as_locators()));
    let mut message = Registration::new(RegistrationKind::Register, 1, records.collect());
    let mut bytes = Vec::new();
    message.want_notify = true;
    adjust(&mut message);
    message.encode(&Key::new(key), Authentication::new(Algorithm::HmacSha1), &mut bytes);
    bytes
}

fn request(eid: impl Into<Eid<'static>>, itr: SocketAddr) -> Vec<u8> {
    let mut bytes = Vec::new();
    MapRequest::encapsulated(5, itr, eid, 64, &mut bytes);
    bytes
}

/// Records in short: prefix, TTL, and locators or action.
fn outline(records: &[Record<'_>]) -> String {
    let show = |record: &Record<'_>| {
        let locators: Vec<_> =
            record.locators.iter().map(|locator| locator.address.to_string()).collect();
        let target =
            if locators.is_empty() { record.action.to_string() } else { locators.join(" ") };
        format!("{} {} {target}", record.eid, record.ttl_minutes)
    };
    records.iter().map(show).collect::<Vec<_>>().join(", ")
}

/// One server on virtual time.
struct Lab(VirtualNetwork);

impl Lab {
    fn new(config: &Config) -> Self {
        let mut network = VirtualNetwork::new(START);
        network.add(&config.addresses, MapServer::node(config, START).unwrap());
        Self(network)
    }

    fn exchange(&mut self, from: SocketAddr, port: u16, message: Vec<u8>) -> Vec<Packet> {
        self.0.send(Route::udp(from, SocketAddr::new(ip(SERVER), port)), message);
        self.0.run_for(Duration::from_millis(2))
    }

    fn wait(&mut self, seconds: u64) -> Vec<Packet> {
        self.0.run_for(Duration::from_secs(seconds))
    }

    /// Registers from an ephemeral port of `etr`, and returns the EIDs that are acknowledged.
    fn register(
        &mut self,
        key: &str,
        eids: &[&str],
        etr: &str,
        adjust: impl FnOnce(&mut Registration<'_>),
    ) -> Vec<String> {
        let sent = self.exchange(
            SocketAddr::new(ip(etr), 999),
            CONTROL_PORT,
            register(key, eids, etr, adjust),
        );
        let Some((route, notify)) = sent.iter().find(|(route, _)| route.peer.ip() == ip(etr))
        else {
            return Vec::new();
        };
        assert_eq!(*route, Route::udp(control(SERVER), control(etr)));
        let Ok(Message::Notify(notify)) = Message::decode(notify) else {
            panic!("not a Map-Notify")
        };
        assert_eq!(notify.verify(&Key::new(key)), Ok(Authentication::new(Algorithm::HmacSha1)));
        notify.content.records.iter().map(|record| record.eid.to_string()).collect()
    }

    /// What the zone says about `address`.
    fn answer(&mut self, address: Prefix) -> Answer {
        let name = Origin::default().name(Node::Prefix(address));
        let mut query = Vec::new();
        Writer::query(&mut query, 1, Flags::default(), &Question { name, rtype: Rtype::TXT }, true);
        let sent = self.exchange(control(ITR), 10053, query);
        let response = dns_wire::Message::parse(&sent[0].1).unwrap();
        Answer::parse(
            address,
            response.records(Section::Answer, Rtype::TXT).map(|record| &*record.data),
        )
        .unwrap()
    }

    fn etrs(&mut self, address: &str) -> Vec<String> {
        self.answer(prefix(address)).etrs.iter().map(IpAddr::to_string).collect()
    }

    /// What becomes of an ITR's request for `eid`.
    fn ask(&mut self, eid: &str) -> String {
        let eid = eid.parse().map_or_else(|_| Eid::from(prefix(eid)), Eid::Group);
        let sent = self.exchange(control(ITR), CONTROL_PORT, request(eid, control(ITR)));
        match sent.first().map(|(route, bytes)| (route.peer.ip(), Message::decode(bytes).unwrap()))
        {
            Some((_, Message::Reply(reply))) => outline(&reply.records),
            Some((peer, other)) => format!("{} to {peer}", other.name()),
            None => "silence".into(),
        }
    }
}

fn plain(_: &mut Registration<'_>) {}

fn proxied(register: &mut Registration<'_>) {
    register.proxy_reply = true;
}

fn withdrawn(register: &mut Registration<'_>) {
    for record in &mut register.records {
        record.ttl_minutes = 0;
    }
}
