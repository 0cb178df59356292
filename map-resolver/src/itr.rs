//! The side that faces ITRs: Map-Requests in, Map-Replies out.

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_daemon::{Route, Verdict, reply_address};
use lisp_wire::{InstanceForm, MapReply, Prefix, Query};

use crate::effort::Effort;
use crate::resolver::{Resolver, Turn};
use crate::{Outcome, Resolution};

/// How many EIDs of one request are looked up. Routers send one.
const MAX_EIDS: usize = 8;

/// Someone who waits for a look-up.
pub(crate) enum Asker {
    Itr { route: Route, nonce: u64, form: InstanceForm },
    Caller { since: Duration, done: Box<dyn FnOnce(Resolution) + Send> },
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
        // RFC 9301 section 5.2: the mapping system drops probes.
        if query.request.probe || query.request.dont_reply {
            return Err("probe");
        }
        let (source, itr) =
            reply_address(&self.settings.sources, route.local.ip(), query.reply_addresses())
                .ok_or("no_reply_address")?;
        let route = Route::udp(SocketAddr::new(source, route.local.port()), itr);
        let mut eids = query.request.eids.iter().filter_map(|eid| eid.ip()).peekable();
        eids.peek().ok_or("unsupported_eid")?;
        for eid in eids.take(MAX_EIDS) {
            // The limit is on the ITR-RLOC, which may be a third party's. It spares the walk too.
            if self.settings.limiter.check(turn.now.steady, itr.ip()) != Verdict::Send {
                return Err("rate_limited");
            }
            let asker = Asker::Itr { route, nonce: query.request.nonce, form: eid.form() };
            self.ask(turn, eid.address(), asker, false);
            self.settle(turn);
        }
        Ok(())
    }

    /// Gives `asker` the outcome. An ITR is told nothing of a failure, and so asks again.
    pub(crate) fn tell(
        &mut self,
        turn: &mut Turn<'_>,
        asker: Asker,
        eid: Prefix,
        outcome: &Outcome,
        effort: &Effort,
    ) {
        self.counts.outcome(outcome);
        match asker {
            Asker::Itr { route, nonce, form } => {
                let Some(record) = outcome.record(form) else { return };
                self.buffer.clear();
                MapReply::new(nonce, [record]).encode(&mut self.buffer);
                turn.out.send(route, &self.buffer);
            }
            Asker::Caller { since, done } => {
                let (outcome, elapsed) = (outcome.clone(), turn.now.steady - since);
                done(Resolution { eid, outcome, elapsed, steps: effort.take_steps() });
            }
        }
    }
}
