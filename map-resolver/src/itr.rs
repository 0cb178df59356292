//! The side that faces ITRs: Map-Requests in, Map-Replies out.

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_daemon::{Route, Verdict, reply_address};
use lisp_wire::{Eid, InstanceForm, MapReply, Query};

use crate::effort::Effort;
use crate::forward::Subscription;
use crate::lookup::{Purpose, Target};
use crate::resolver::{Resolver, Turn};
use crate::{Outcome, Resolution};

/// How many EIDs of one request are looked up. Routers send one.
const MAX_EIDS: usize = 8;

/// Someone who waits for a look-up.
pub(crate) enum Asker {
    Itr(Itr),
    Subscriber(Box<Subscription>),
    Caller { since: Duration, done: Box<dyn FnOnce(Resolution) + Send> },
}

/// How to reply to one request.
#[derive(Clone, Copy)]
pub(crate) struct Itr {
    pub(crate) route: Route,
    nonce: u64,
    form: InstanceForm,
}

impl Resolver {
    /// Takes up a Map-Request, or names the reason for dropping it.
    pub(crate) fn take_request(
        &mut self,
        turn: &mut Turn<'_>,
        route: Route,
        bytes: &[u8],
    ) -> Result<(), &'static str> {
        let allow = &self.settings.config.allow;
        if !allow.is_empty() && !allow.iter().any(|net| net.contains(&route.peer.ip())) {
            return Err("not_allowed");
        }
        let query = Query::decode(bytes, route.peer).or(Err("malformed"))?;
        // RFC 9301 section 5.2: the mapping system drops probes. A resolver is no DDT node.
        if query.request.probe || query.request.dont_reply || query.ecm.ddt {
            return Err("not_for_a_resolver");
        }
        let back = reply_address(&self.settings.sources, route.local.ip(), query.reply_addresses());
        let back = back.map(|(ip, itr)| Route::udp(SocketAddr::new(ip, route.local.port()), itr));
        let mut eids = query.request.eids.iter().filter(|eid| eid.address().is_some()).peekable();
        eids.peek().ok_or("unsupported_eid")?;
        for &eid in eids.take(MAX_EIDS) {
            // The limit is on the ITR-RLOC, which may be a third party's. It spares the walk too.
            let peer = back.unwrap_or(route).peer.ip();
            if self.settings.limiter.check(turn.now.steady, peer) != Verdict::Send {
                return Err("rate_limited");
            }
            let form = eid.ip().map(|eid| eid.form()).unwrap_or_default();
            let itr = back.map(|route| Itr { route, nonce: query.request.nonce, form });
            self.take_eid(turn, &query, eid, itr)?;
            self.settle(turn);
        }
        Ok(())
    }

    fn take_eid(
        &mut self,
        turn: &mut Turn<'_>,
        query: &Query<'_>,
        eid: Eid<'_>,
        itr: Option<Itr>,
    ) -> Result<(), &'static str> {
        let address = eid.address().ok_or("unsupported_eid")?;
        let (purpose, asker) = match (eid, itr) {
            (Eid::Group(group), Some(itr)) => (Purpose::Group(group), Asker::Itr(itr)),
            (Eid::Ip(_), _)
                if query.request.subscribe
                    && (itr.is_some() || query.request.itr_rlocs.is_empty()) =>
            {
                let asker = self.subscription(turn.now.steady, query, eid, itr);
                (Purpose::Subscription, asker.ok_or("cannot_forward")?)
            }
            (_, Some(itr)) => {
                if self.settings.config.shortcut
                    && self.settings.systems.of(address).0.is_none()
                    && self.take_shortcut(turn, query, eid, itr.route.peer.ip()) == Some(true)
                {
                    return Ok(());
                }
                (Purpose::Mapping, Asker::Itr(itr))
            }
            (_, None) => return Err("no_reply_address"),
        };
        self.ask(turn, Target { address, purpose }, asker, false);
        Ok(())
    }

    /// Gives `asker` the outcome. An ITR is told nothing of a failure, and so asks again.
    pub(crate) fn tell(
        &mut self,
        turn: &mut Turn<'_>,
        asker: Asker,
        target: Target,
        outcome: &Outcome,
        effort: &Effort,
    ) {
        self.counts.outcome(outcome);
        let itr = match asker {
            Asker::Itr(itr) => Some(itr),
            Asker::Subscriber(subscription) => subscription.itr,
            Asker::Caller { since, done } => {
                let (outcome, elapsed) = (outcome.clone(), turn.now.steady - since);
                let steps = effort.take_steps();
                return done(Resolution { eid: target.address, outcome, elapsed, steps });
            }
        };
        let Some(Itr { route, nonce, form }) = itr else { return };
        let mut reply = MapReply::new(nonce, outcome.records(form));
        let Some(first) = reply.records.first_mut() else { return };
        match (target.purpose, outcome) {
            // Only the entry that was asked for is sure to have no more specific one.
            (Purpose::Group(group), _) => first.eid = group.into(),
            (_, Outcome::Negative(_)) => {
                *first = first.or_via(self.settings.proxy_etrs.as_locators())
            }
            _ => {}
        }
        self.buffer.clear();
        reply.encode(&mut self.buffer);
        turn.out.send(route, &self.buffer);
    }
}
