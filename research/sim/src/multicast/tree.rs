//! Joins in LISP-TREE: the product's Map-Server and DNS responder, on virtual time.
//!
//! Members send no Map-Notify-Ack. Nothing is lost here, so those would change no time.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use dns_wire::{Flags, Question, Referral, Rtype, Writer};
use eid_tree::{Delegation, Etrs, Holdings, Origin, PrefixMap};
use lisp_tree_authority::Responder;
use lisp_tree_node::{Node, Now, Route, Transport};
use lisp_wire::{
    AddressBuf, Algorithm, Authentication, CONTROL_PORT, Key, LocatorSet, Prefix, Receiver, Record,
    Registration, RegistrationKind,
};
use map_server::{Config, MapServer, Site};
use rayon::prelude::*;
use tracing::subscriber::{NoSubscriber, with_default};

use super::joins::{Group, Joins};
use super::network::Network;
use super::results::{Cost, Outcome};
use crate::Error;

/// Every group has servers of its own, so all can have one address.
const GROUP: Ipv4Addr = Ipv4Addr::new(233, 252, 0, 1);
/// The root, the registry and the Map-Server, in the order of [`Group::servers`].
const SERVERS: [IpAddr; 3] = [loopback(1), loopback(2), loopback(3)];
/// The length of the prefix around [`GROUP`] that each of them holds.
const HELD_LENGTHS: [u8; 3] = [0, 8, 24];
const MAP_SERVER: usize = 2;
/// The number of the first router's address. The servers do not limit the rate to loopback.
const FIRST_ROUTER: u32 = 256;
const DNS_PORT: u16 = 53;
/// With the T bit a membership lasts this long, so no router has to refresh during the study.
const TTL_MINUTES: u32 = 365 * 1440;
/// A join counts as refused if the Map-Server has not notified the router by then.
const NOTIFY_WAIT: Duration = Duration::from_secs(1);

/// The joins with and without a walk from the root. They are the same after it.
#[derive(Default)]
pub(super) struct TreeOutcomes {
    pub(super) warm: Outcome,
    pub(super) cold: Outcome,
}

/// What one join took.
struct Join {
    walk: Cost,
    /// From the Map-Register to the last Map-Notify, unless the Map-Server refused.
    registration: Option<Cost>,
}

pub(super) fn run(network: &Network, joins: &Joins) -> Result<TreeOutcomes, Error> {
    // The Map-Server would log each join that a full list refuses. The results count them.
    let grow = |group| with_default(NoSubscriber::new(), || Servers::new(network, group)?.grow());
    let groups = joins.groups.par_iter().filter(|group| !group.members.is_empty());
    let groups: Vec<Vec<Join>> = groups.map(grow).collect::<Result<_, Error>>()?;
    let mut outcomes = TreeOutcomes::default();
    for Join { walk, registration } in groups.into_iter().flatten() {
        let Some(mut startup) = registration else {
            outcomes.warm.refused += 1;
            outcomes.cold.refused += 1;
            continue;
        };
        outcomes.warm.record(startup, Cost::default());
        startup.add(walk.ms, walk.messages);
        outcomes.cold.record(startup, Cost::default());
    }
    Ok(outcomes)
}

/// The three servers of one group.
struct Servers<'a> {
    network: &'a Network<'a>,
    group: &'a Group,
    /// In the order of [`SERVERS`].
    nodes: [Box<dyn Node>; 3],
    key: Key,
    now: Now,
}

impl<'a> Servers<'a> {
    fn new(network: &'a Network, group: &'a Group) -> Result<Self, Error> {
        let now = Now::default();
        let key = Key::new("the secret of the simulated group");
        let range = vec![held(MAP_SERVER)];
        let mut config = Config::new("simulated", vec![SERVERS[MAP_SERVER]], range.clone());
        config.dns_port = DNS_PORT;
        config.sites.push(Site::new("group", range, key.clone()));
        let map_server =
            MapServer::node(&config, now).map_err(|error| Error::Tree(error.to_string()))?;
        let nodes = [delegating(0), delegating(1), Box::new(map_server)];
        Ok(Self { network, group, nodes, key, now })
    }

    /// Has each member join, after the last join has ended.
    fn grow(mut self) -> Result<Vec<Join>, Error> {
        let members = self.group.members.iter();
        let join =
            |&member| Ok(Join { walk: self.walk(member)?, registration: self.register(member) });
        members.map(join).collect()
    }

    /// Follows the referrals for the group's address, from the root to the Map-Server's answer.
    fn walk(&mut self, member: u32) -> Result<Cost, Error> {
        let name = Origin::default().name(eid_tree::Node::Prefix(Prefix::host(0, GROUP.into())));
        let question = Question { name, rtype: Rtype::TXT };
        let mut query = Vec::new();
        Writer::query(&mut query, 1, Flags::default(), &question, false);
        let mut cost = Cost::default();
        let mut next = Some(SERVERS[0]);
        while let Some(level) = SERVERS.iter().position(|&server| Some(server) == next) {
            let local = SocketAddr::new(SERVERS[level], DNS_PORT);
            let mut sent = Vec::new();
            self.nodes[level].receive(
                self.now,
                Route::udp(local, router(member)),
                &query,
                &mut sent,
            );
            let response = sent.first().and_then(|(_, bytes)| dns_wire::Message::parse(bytes).ok());
            let Some(response) = response else { break };
            cost.add(2.0 * self.network.one_way(member, self.group.servers[level]), 2);
            if level == MAP_SERVER && response.flags.has(Flags::AUTHORITATIVE) {
                return Ok(cost);
            }
            next = Referral::of(&response).and_then(|referral| referral.servers.first().copied());
        }
        Err(Error::Tree("its referrals do not lead to the group's Map-Server".to_owned()))
    }

    /// Sends the Map-Register, and waits for the Map-Notifies that follow from it.
    fn register(&mut self, member: u32) -> Option<Cost> {
        let place = self.group.servers[MAP_SERVER];
        let to_server = self.network.one_way(member, place);
        let arrival = self.now + milliseconds(to_server);
        let notified = self.deliver(arrival, member);
        let mut slowest = 0.0_f32;
        for Notified { router, after } in &notified {
            let ms = after.as_secs_f32() * 1000.0 + self.network.one_way(place, *router);
            slowest = slowest.max(ms);
        }
        self.now = arrival + milliseconds(slowest).max(NOTIFY_WAIT);
        let is_accepted = notified.iter().any(|notified| notified.router == member);
        is_accepted.then_some(Cost { ms: to_server + slowest, messages: 1 })
    }

    /// Gives the Map-Server the join of `member`, and runs it until it has notified that router and
    /// has nothing more to send at once.
    fn deliver(&mut self, arrival: Now, member: u32) -> Vec<Notified> {
        let register = map_register(member, &self.key);
        let route = Route::udp(SocketAddr::new(SERVERS[MAP_SERVER], CONTROL_PORT), router(member));
        let map_server = &mut self.nodes[MAP_SERVER];
        let mut out = Notifications { elapsed: Duration::ZERO, sent: Vec::new() };
        map_server.receive(arrival, route, &register, &mut out);
        while let Some(due) = map_server.deadline() {
            let wait = due.saturating_sub(arrival.steady);
            let has_heard = || out.sent.iter().any(|notified| notified.router == member);
            if wait > out.elapsed && (wait > NOTIFY_WAIT || has_heard()) {
                break;
            }
            out.elapsed = out.elapsed.max(wait);
            map_server.wake(arrival + out.elapsed, &mut out);
        }
        out.sent
    }
}

/// A Map-Notify, and how long after the Map-Register's arrival it left.
struct Notified {
    router: u32,
    after: Duration,
}

/// Notes whom the Map-Server notifies. The lists themselves would take gigabytes to keep.
struct Notifications {
    elapsed: Duration,
    sent: Vec<Notified>,
}

impl Transport for Notifications {
    fn send(&mut self, route: Route, _: &[u8]) {
        if let IpAddr::V4(peer) = route.peer.ip() {
            let router = (peer.to_bits() & 0xff_ffff) - FIRST_ROUTER;
            self.sent.push(Notified { router, after: self.elapsed });
        }
    }

    fn query_port(&mut self, _: IpAddr) -> Option<u16> {
        None
    }
}

/// The join of (*,G) as RFC 8378 section 5.1.2 has it, with the M bit.
fn map_register(member: u32, key: &Key) -> Vec<u8> {
    let list = AddressBuf::replication_list([Receiver::new(router(member).ip())]);
    let mut locators = LocatorSet::default();
    locators.push_address(list.as_address(), 1, 100, true);
    let group = lisp_wire::Group::new(None, Prefix::host(0, GROUP.into()));
    let record = Record::new(group, TTL_MINUTES, locators.as_locators());
    let mut register =
        Registration::new(RegistrationKind::Register, member.into(), [record].into());
    register.merge = true;
    register.proxy_reply = true;
    register.use_ttl = true;
    register.want_notify = true;
    let mut bytes = Vec::new();
    register.encode(key, Authentication::new(Algorithm::default()), &mut bytes);
    bytes
}

/// The server of `level`, which delegates to that of the next.
fn delegating(level: usize) -> Box<dyn Node> {
    let child = Delegation::new(vec![SERVERS[level + 1]], vec![held(level + 1)]);
    let holdings =
        Holdings::new(Origin::default(), vec![SERVERS[level]], &[held(level)], vec![child])
            .expect("each level lies inside the one above");
    Box::new(Responder::derived_from(holdings, PrefixMap::<Etrs>::default(), None, DNS_PORT))
}

fn held(level: usize) -> Prefix {
    Prefix::host(0, GROUP.into()).truncate(HELD_LENGTHS[level])
}

fn router(number: u32) -> SocketAddr {
    SocketAddr::new(loopback(FIRST_ROUTER + number), CONTROL_PORT)
}

const fn loopback(number: u32) -> IpAddr {
    IpAddr::V4(Ipv4Addr::from_bits(127 << 24 | number))
}

fn milliseconds(ms: f32) -> Duration {
    Duration::from_secs_f32(ms / 1000.0)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::super::vivaldi::Coordinate;
    use super::*;
    use crate::random::Random;

    /// Routers in a line, 10 ms apart.
    fn line(routers: u16) -> Network<'static> {
        let place = |at| Coordinate { x: 20.0 * f32::from(at), y: 0.0, height: 0.0 };
        Network::at((0..routers).map(place).collect(), &mut Random::seed_from_u64(1))
    }

    #[test]
    fn a_join_ends_when_the_farthest_member_is_notified() {
        let network = line(6);
        let group = Group { key: 0, members: vec![1, 5, 2], servers: [4, 3, 0] };
        let joins = Servers::new(&network, &group).unwrap().grow().unwrap();
        let ms: Vec<_> = joins.iter().map(|join| join.registration.unwrap().ms).collect();
        assert_eq!(ms, [10.0 + 10.0, 50.0 + 50.0, 20.0 + 50.0]);
        assert_eq!(joins[0].walk, Cost { ms: 2.0 * (30.0 + 20.0 + 10.0), messages: 6 });
    }

    #[test]
    fn a_full_replication_list_refuses_further_joins() {
        let network = Network::at(
            vec![Coordinate { x: 0.0, y: 0.0, height: 500.0 }; 515],
            &mut Random::seed_from_u64(1),
        );
        let groups = vec![Group { key: 0, members: (0..515).collect(), servers: [0; 3] }];
        let TreeOutcomes { warm, cold } = run(&network, &Joins { groups }).unwrap();
        assert_eq!([warm.startup_ms.count(), warm.refused, cold.refused], [512, 3, 3]);
    }
}
