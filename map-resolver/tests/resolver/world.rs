//! A tree, its ETRs and one resolver on a virtual network.

use std::cell::RefCell;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::rc::Rc;
use std::sync::mpsc;
use std::time::Duration;

use dns_wire::{Message, Rcode, Record, Rtype, Section, Writer};
use eid_tree::Origin;
use lisp_tree_node::{Node, Now, Packet, Route, Transport, VirtualNetwork};
use lisp_wire::{CONTROL_PORT, LocatorSet, MapReply, MapRequest, Prefix, Query};
use map_resolver::{Cause, Config, Mode, Outcome, Resolution, Resolver, Roots};

use crate::plan::{Plan, ROOT, etr, replicas, server_at};
use crate::{SECOND, prefix};

pub(crate) const RESOLVER: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 53));
pub(crate) const ITR: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(203, 0, 113, 9)), 7777);
pub(crate) const HOP: Duration = Duration::from_millis(10);
pub(crate) const START: Now = Now { steady: SECOND, wall: Duration::from_secs(1_800_000_000) };

/// A node that is a function from a message to what is sent.
pub(crate) struct Mock<F>(pub(crate) F);

impl<F: FnMut(Route, &[u8], &mut dyn Transport) + Send + 'static> Node for Mock<F> {
    fn receive(&mut self, _: Now, route: Route, message: &[u8], out: &mut dyn Transport) {
        self.0(route, message, out);
    }

    fn deadline(&self) -> Option<Duration> {
        None
    }

    fn wake(&mut self, _: Now, _: &mut dyn Transport) {}
}

/// An ETR that replies with a record for each of `claims`, with itself as the locator.
pub(crate) fn claiming(claims: Vec<Prefix>) -> impl Node {
    Mock(move |route: Route, message: &[u8], out: &mut dyn Transport| {
        let Ok(query) = Query::decode(message, route.peer) else { return };
        let mut set = LocatorSet::default();
        set.push_ip(route.local.ip(), 1, 100, true);
        let records =
            claims.iter().map(|&claim| lisp_wire::Record::new(claim, 60, set.as_locators()));
        let mut reply = Vec::new();
        MapReply::new(query.request.nonce, records).encode(&mut reply);
        out.send(Route::udp(route.local, query.reply_addresses().next().unwrap()), &reply);
    })
}

pub(crate) fn config(mode: Mode) -> Config {
    Config::new("resolver", vec![RESOLVER], mode)
}

pub(crate) fn roots(plan: &Plan) -> Roots {
    let keys = plan.servers[ROOT].signing_keys();
    let anchor = keys.iter().map(|key| key.public().ds(Origin::default().as_name()));
    Roots::new(replicas(ROOT), anchor.collect())
}

pub(crate) struct World {
    pub(crate) plan: Plan,
    pub(crate) network: VirtualNetwork,
    sent: Rc<RefCell<Vec<Packet>>>,
}

impl World {
    pub(crate) fn example(mode: Mode, signed: bool) -> Self {
        Self::new(Plan::example(signed), &config(mode))
    }

    pub(crate) fn new(plan: Plan, config: &Config) -> Self {
        let mut world = Self { plan, network: VirtualNetwork::new(START), sent: Rc::default() };
        world.set_fate(|_, _| vec![HOP]);
        for server in 0..world.plan.servers.len() {
            world.restart(server);
        }
        // Every ETR claims its whole family, so each right result shows narrowing too.
        for (number, (site, _)) in world.plan.sites.iter().enumerate() {
            world.network.add(&[etr(number)], claiming(vec![site.truncate(0)]));
        }
        let resolver = Resolver::new(config, &roots(&world.plan)).unwrap();
        world.network.add(&[RESOLVER], resolver.seeded(1));
        world
    }

    /// Makes `server` follow the plan as it now is.
    pub(crate) fn restart(&mut self, server: usize) {
        for address in replicas(server) {
            self.network.add(&[address], self.plan.responder(server, address));
        }
    }

    pub(crate) fn set_fate(
        &mut self,
        mut fate: impl FnMut(Route, &mut Vec<u8>) -> Vec<Duration> + 'static,
    ) {
        let sent = self.sent.clone();
        self.network.set_fate(move |route, message| {
            sent.borrow_mut().push((route, message.clone()));
            fate(route, message)
        });
    }

    /// Loses whatever is sent to `dead`, and nothing else.
    pub(crate) fn kill(&mut self, dead: Vec<IpAddr>) {
        self.set_fate(
            move |route, _| if dead.contains(&route.peer.ip()) { vec![] } else { vec![HOP] },
        );
    }

    /// Lets `edit` change each DNS response that leaves one of `servers`.
    pub(crate) fn tamper(
        &mut self,
        servers: Vec<IpAddr>,
        mut edit: impl FnMut(&mut Forgery) + 'static,
    ) {
        self.set_fate(move |route, bytes| {
            if servers.contains(&route.local.ip()) && route.local.port() == 53 {
                let mut forgery = Forgery::read(bytes);
                edit(&mut forgery);
                *bytes = forgery.write(bytes);
            }
            vec![HOP]
        });
    }

    /// What was sent since the last call.
    pub(crate) fn take_sent(&mut self) -> Vec<Packet> {
        self.sent.take()
    }

    /// The server of each DNS query since the last call.
    pub(crate) fn take_asked(&mut self) -> Vec<usize> {
        let queries = self.take_sent().into_iter().filter(|(route, _)| route.peer.port() == 53);
        queries.filter_map(|(route, _)| server_at(route.peer.ip())).collect()
    }

    pub(crate) fn resolver<R>(
        &mut self,
        work: impl FnOnce(&mut Resolver, Now, &mut dyn Transport) -> R,
    ) -> R {
        self.network.with(RESOLVER, work).unwrap()
    }

    pub(crate) fn begin(&mut self, address: Prefix) -> mpsc::Receiver<Resolution> {
        let (sender, receiver) = mpsc::channel();
        self.resolver(|resolver, now, out| {
            resolver.look_up(now, address, out, move |done| _ = sender.send(done))
        });
        receiver
    }

    pub(crate) fn wait(&mut self, result: &mpsc::Receiver<Resolution>) -> Resolution {
        let mut steps = (0..600).map(|_| {
            self.network.run_for(10 * HOP);
            result.try_recv()
        });
        steps.find_map(Result::ok).expect("every look-up ends within a minute")
    }

    pub(crate) fn trace(&mut self, address: &str) -> Resolution {
        let (sender, receiver) = mpsc::channel();
        let done = move |resolution| _ = sender.send(resolution);
        self.resolver(|resolver, now, out| resolver.trace(now, prefix(address), out, done));
        self.wait(&receiver)
    }

    /// The steps of a look-up as for an ITR, as text.
    pub(crate) fn trace_reply(&mut self, address: &str) -> String {
        let (sender, receiver) = mpsc::channel();
        let done = move |resolution| _ = sender.send(resolution);
        self.resolver(|resolver, now, out| resolver.trace_reply(now, prefix(address), out, done));
        story(&self.wait(&receiver))
    }

    /// Looks `address` up, and insists on the true result with the whole scope.
    #[track_caller]
    pub(crate) fn expect_right(&mut self, address: &str) -> Resolution {
        let resolution = self.trace(address);
        let given = self.plan.check(resolution.eid, &resolution.outcome);
        assert_eq!(given, Some(self.plan.truth(resolution.eid).1), "{}", story(&resolution));
        resolution
    }

    /// Looks `address` up, insists on a failure, and gives its zone and cause.
    #[track_caller]
    pub(crate) fn expect_failure(&mut self, address: &str) -> (String, Cause) {
        let resolution = self.trace(address);
        let Outcome::Failed(failure) = resolution.outcome else { panic!("{}", story(&resolution)) };
        (failure.zone.to_string(), failure.cause)
    }

    /// Sends `request` as the ITR.
    pub(crate) fn send(&mut self, request: &MapRequest<'_>) {
        let mut bytes = Vec::new();
        request.encapsulate(ITR, 64, &mut bytes);
        self.network.send(Route::udp(ITR, SocketAddr::new(RESOLVER, CONTROL_PORT)), bytes);
    }

    /// Asks as the ITR, and gives each Map-Reply that comes within `wait`, as text.
    pub(crate) fn lig(&mut self, address: &str, wait: Duration) -> Vec<String> {
        self.send(&MapRequest::new(7, ITR.ip(), prefix(address)));
        self.replies(wait)
    }

    pub(crate) fn replies(&mut self, wait: Duration) -> Vec<String> {
        let arrived = self.network.run_for(wait).into_iter().filter(|(route, _)| route.peer == ITR);
        let text = |(_, bytes): Packet| {
            let Ok(lisp_wire::Message::Reply(reply)) = lisp_wire::Message::decode(&bytes) else {
                panic!("not a Map-Reply")
            };
            let records = reply.records.iter().map(|record| {
                let locators = record.locators.iter().map(|locator| locator.address.to_string());
                let to = locators.reduce(|a, b| format!("{a},{b}"));
                format!("{} {}", record.eid, to.unwrap_or(record.action.to_string()))
            });
            Vec::from_iter(records).join("; ")
        };
        arrived.map(text).collect()
    }
}

pub(crate) fn story(resolution: &Resolution) -> String {
    let steps = resolution.steps.iter().map(|step| format!("{step}\n"));
    format!("{}{}", String::from_iter(steps), resolution.outcome)
}

/// A DNS response, taken apart.
#[derive(Clone)]
pub(crate) struct Forgery {
    pub(crate) question: dns_wire::Question,
    pub(crate) flags: dns_wire::Flags,
    pub(crate) rcode: Rcode,
    pub(crate) records: Vec<(Section, Record<'static>)>,
}

impl Forgery {
    pub(crate) fn read(bytes: &[u8]) -> Self {
        let message = Message::parse(bytes).unwrap();
        let mut records = Vec::new();
        for section in [Section::Answer, Section::Authority, Section::Additional] {
            records.extend(
                message
                    .section(section)
                    .iter()
                    .map(|record| (section, record.clone().into_owned())),
            );
        }
        let flags = message.flags & dns_wire::Flags(0xfff0);
        Self { question: message.question.clone().unwrap(), flags, rcode: message.rcode, records }
    }

    pub(crate) fn write(mut self, original: &[u8]) -> Vec<u8> {
        let id = Message::parse(original).unwrap().id;
        let mut bytes = Vec::new();
        let mut writer = Writer::request(&mut bytes, id, self.flags, &self.question, Some(true));
        writer.set_rcode(self.rcode);
        self.records.sort_by_key(|(section, _)| *section);
        for (section, record) in &self.records {
            writer.record(*section, record);
        }
        writer.finish(usize::MAX);
        bytes
    }

    pub(crate) fn records_of(
        &mut self,
        rtype: Rtype,
    ) -> impl Iterator<Item = &mut Record<'static>> {
        let records = self.records.iter_mut().map(|(_, record)| record);
        records.filter(move |record| record.rtype == rtype)
    }

    pub(crate) fn remove(&mut self, rtype: Rtype) {
        self.records.retain(|(_, record)| record.rtype != rtype);
    }

    /// Replaces `from` with `to` in each TXT record.
    pub(crate) fn replace_text(&mut self, from: &str, to: &str) {
        for record in self.records_of(Rtype::TXT) {
            let text: Vec<_> = dns_wire::txt_strings(&record.data).flatten().copied().collect();
            let text = String::from_utf8_lossy(&text).replace(from, to);
            record.data = dns_wire::txt_data(text.as_bytes()).into();
        }
    }
}
