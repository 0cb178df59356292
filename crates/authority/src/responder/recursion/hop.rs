//! One recursive query: whom to ask next, and which response to believe.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dns_wire::{Flags, Message, Question, Rcode, Referral, Rtype, Section, Writer, txt_strings};
use lisp_tree_node::{Attempts, RoundTrips, Route, Transport, Via};
use smallvec::SmallVec;

use super::client::Cut;
use super::cookie_jar::CookieJar;
use crate::policy::Policy;
use crate::responder::outcome::Dropped;

/// The least wait before the next try. The child may have a whole subtree to ask.
const RETRY: Duration = Duration::from_millis(600);
/// By this time the resolver has asked again or given up.
const LIFETIME: Duration = Duration::from_secs(5);
/// Other replicas are asked twice, this far apart. Both waits end before the parent's [`RETRY`].
const CONFIRM_WAIT: Duration = Duration::from_millis(250);

/// A question with its DO bit.
pub(super) type Asked = (Question, bool);

/// What a hop works with during one event.
pub(super) struct Context<'a> {
    pub(super) policy: &'a Policy,
    pub(super) now: Duration,
    pub(super) round_trips: &'a mut RoundTrips,
    pub(super) cookies: &'a mut CookieJar,
    pub(super) buffer: &'a mut Vec<u8>,
    pub(super) out: &'a mut dyn Transport,
}

/// Where a hop stands after an event.
pub(super) enum Step {
    /// It waits until [`Hop::due`].
    Wait,
    /// The response that has just come is the one to hand back.
    Answered,
    /// No other replica has contradicted this earlier response.
    Confirmed(Vec<u8>),
    Failed,
}

enum State {
    /// One server of the cut is asked after another.
    Asking(Attempts),
    /// A replica has said that the site is not registered. A router may have registered with only
    /// one of the others, so they are all asked.
    Confirming { negative: Vec<u8>, repeated: bool },
}

pub(super) struct Hop {
    id: u16,
    asked: Asked,
    cut: Cut,
    /// The servers of the cut that have not yet given a whole response.
    servers: SmallVec<[IpAddr; 4]>,
    state: State,
    /// The queries to them, each with its time. A late response to any of them counts.
    sent: SmallVec<[(Route, Duration); 2]>,
    due: Duration,
    end: Duration,
}

impl Hop {
    /// A hop that follows the `referral` in `response`. Nothing is sent yet.
    pub(super) fn new(
        policy: &Policy,
        now: Duration,
        id: u16,
        asked: Asked,
        referral: Referral,
        response: &Message<'_>,
    ) -> Self {
        let Referral { cut, mut servers, .. } = referral;
        servers.retain(|&mut server| policy.sources.toward(server).is_some());
        Self {
            id,
            asked,
            cut: Cut::new(cut, response),
            state: State::Asking(Attempts::new(servers.iter().copied())),
            servers,
            sent: SmallVec::new(),
            due: now,
            end: now + LIFETIME,
        }
    }

    pub(super) fn asked(&self) -> &Asked {
        &self.asked
    }

    pub(super) fn cut(&self) -> &Cut {
        &self.cut
    }

    pub(super) fn due(&self) -> Duration {
        self.due
    }

    /// Sends the first query, or acts on a wait that has ended.
    pub(super) fn wake(&mut self, context: &mut Context<'_>) -> Step {
        match &mut self.state {
            State::Asking(_) => {
                if let Some((route, _)) = self.sent.last() {
                    context.round_trips.failed(route.peer.ip(), context.now);
                }
                self.ask_next(context)
            }
            State::Confirming { negative, repeated: true } => {
                Step::Confirmed(std::mem::take(negative))
            }
            State::Confirming { repeated, .. } => {
                *repeated = true;
                self.ask_all(context)
            }
        }
    }

    pub(super) fn receive(
        &mut self,
        route: Route,
        response: &Message<'_>,
        context: &mut Context<'_>,
    ) -> Result<Step, Dropped> {
        let (question, _) = &self.asked;
        let index = self.sent.iter().position(|&(sent, _)| sent == route);
        let index = index.filter(|_| response.responds_to(self.id, question));
        let index = index.ok_or(Dropped::UnexpectedResponse)?;
        let server = route.peer.ip();
        context.cookies.learn(server, response)?;
        let (_, sent_at) = self.sent.remove(index);
        context.round_trips.answered(server, context.now, context.now - sent_at);
        let needs_tcp = response.flags.has(Flags::TRUNCATED) || response.rcode == Rcode::BADCOOKIE;
        if needs_tcp && route.via == Via::Udp {
            // The cause may be the child's rate limit. The response over TCP brings a cookie.
            context.cookies.begin(server);
            self.send(Route { via: Via::Tcp, ..route }, context);
            return Ok(self.wait(RETRY * 3, context));
        }
        self.servers.retain(|&mut other| other != server);

        let referral = Referral::of(response);
        let is_final = referral.is_none()
            && [Rcode::NOERROR, Rcode::NXDOMAIN].contains(&response.rcode)
            && response.flags.has(Flags::AUTHORITATIVE | Flags::RECURSION_AVAILABLE);
        Ok(match (&mut self.state, referral) {
            (State::Confirming { .. }, _) if is_final && is_registered(response) == Some(true) => {
                Step::Answered
            }
            (State::Confirming { negative, .. }, _) if self.servers.is_empty() => {
                Step::Confirmed(std::mem::take(negative))
            }
            (State::Confirming { .. }, _) => Step::Wait,
            (State::Asking(_), _) if is_final => self.accept(response, context),
            (State::Asking(_), Some(referral))
                if referral.leads(self.cut.name(), &question.name) =>
            {
                let asked = self.asked.clone();
                let below =
                    Self::new(context.policy, context.now, self.id, asked, referral, response);
                *self = Self { end: self.end, ..below };
                self.ask_next(context)
            }
            (State::Asking(attempts), _) => {
                attempts.rule_out(server);
                self.ask_next(context)
            }
        })
    }

    /// Takes a final response, unless other replicas must confirm it first. A response without AA
    /// comes from a child that has done its own hop, and has seen to that.
    fn accept(&mut self, response: &Message<'_>, context: &mut Context<'_>) -> Step {
        if self.servers.is_empty()
            || !response.flags.has(Flags::AUTHORITATIVE)
            || is_registered(response) != Some(false)
        {
            return Step::Answered;
        }
        self.state = State::Confirming { negative: response.as_bytes().to_vec(), repeated: false };
        self.ask_all(context)
    }

    fn ask_next(&mut self, context: &mut Context<'_>) -> Step {
        let State::Asking(attempts) = &mut self.state else { return Step::Wait };
        match attempts.next(context.round_trips, context.now, RETRY) {
            Some((server, wait)) if context.now < self.end => {
                self.ask(server, context);
                self.wait(wait, context)
            }
            _ => Step::Failed,
        }
    }

    fn ask_all(&mut self, context: &mut Context<'_>) -> Step {
        for server in self.servers.clone() {
            self.ask(server, context);
        }
        self.wait(CONFIRM_WAIT, context)
    }

    /// Without a port to send from, the try is lost like a datagram.
    fn ask(&mut self, server: IpAddr, context: &mut Context<'_>) {
        if let Some(source) = context.policy.sources.toward(server)
            && let Some(port) = context.out.query_port(source)
        {
            let peer = SocketAddr::new(server, context.policy.dns_port);
            self.send(Route::udp(SocketAddr::new(source, port), peer), context);
        }
    }

    fn send(&mut self, route: Route, context: &mut Context<'_>) {
        let (question, dnssec_ok) = &self.asked;
        Writer::request(
            context.buffer,
            self.id,
            Flags::RECURSION_DESIRED,
            question,
            Some(*dnssec_ok),
        )
        .finish_with_cookie(usize::MAX, context.cookies.get(route.peer.ip()));
        self.sent.push((route, context.now));
        context.out.send(route, context.buffer);
    }

    fn wait(&mut self, time: Duration, context: &Context<'_>) -> Step {
        self.due = self.end.min(context.now + time);
        Step::Wait
    }
}

/// Whether the site that `response` names has ETRs, if it names one. `eid=` and `etr=` are the first
/// words of an answer, so the first string has them.
fn is_registered(response: &Message<'_>) -> Option<bool> {
    response.records(Section::Answer, Rtype::TXT).find_map(|record| {
        let text = txt_strings(&record.data).next()?.strip_prefix(b"v=lt1 ")?;
        let has = |key| text.split(|&byte| byte == b' ').any(|word| word.starts_with(key));
        has(b"eid=").then(|| has(b"etr="))
    })
}
