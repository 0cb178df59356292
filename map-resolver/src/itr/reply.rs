//! Writing the Map-Reply to an ITR.

use lisp_wire::MapReply;

use crate::context::Context;
use crate::itr::request::Itr;
use crate::lisp::target::{Purpose, Target};
use crate::report::outcome::Outcome;

#[derive(Default)]
pub(crate) struct Replier {
    buffer: Vec<u8>,
}

impl Replier {
    /// Tells `itr` the outcome of a look-up. It is told nothing of a failure, and so asks again.
    pub(crate) fn send(
        &mut self,
        cx: &mut Context<'_>,
        itr: &Itr,
        target: Target,
        outcome: &Outcome,
    ) {
        let mut reply = MapReply::new(itr.nonce, outcome.records(itr.form));
        let Some(first) = reply.records.first_mut() else { return };
        if let Purpose::Group(group) = target.purpose {
            // Only the entry that was asked for is sure to have no more specific one.
            first.eid = group.into();
        } else if let Outcome::Negative(_) = outcome {
            *first = first.or_via(cx.settings.proxy_etrs.as_locators());
        }
        self.buffer.clear();
        reply.encode(&mut self.buffer);
        cx.out.send(itr.route, &self.buffer);
    }
}
