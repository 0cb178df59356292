//! Answering a Map-Request for an IP address.

use std::net::IpAddr;

use eid_tree::Exceptions;
use lisp_tree_daemon::Sources;
use lisp_wire::{IpEid, MapReply, Prefix, Query, Record, Records};

use super::forward::forward;
use super::negative::NegativeRecords;
use super::outcome::Outcome;
use crate::config::Config;
use crate::drops::Dropped;
use crate::registry::Registry;

/// The settings that shape replies.
pub(crate) struct ReplyOptions {
    exceptions: u8,
    negative: NegativeRecords,
    ddt: bool,
    rtrs: Vec<IpAddr>,
}

impl ReplyOptions {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            exceptions: config.exceptions,
            negative: NegativeRecords::new(config),
            ddt: config.ddt,
            rtrs: config.rtrs.clone(),
        }
    }

    pub(crate) fn answers_ddt(&self) -> bool {
        self.ddt
    }

    pub(crate) fn rtrs(&self) -> &[IpAddr] {
        &self.rtrs
    }
}

/// Makes one worker's Map-Replies.
#[derive(Default)]
pub(crate) struct Replier {
    /// The latest requests, which decide the holes that get exception records.
    exceptions: Exceptions,
    /// The threshold that `exceptions` was made for. A reload may change it.
    threshold: u8,
}

impl Replier {
    /// Appends to `out` the reply to `query` for `eid`, or the query as it goes on to an ETR.
    pub(crate) fn answer(
        &mut self,
        query: &Query<'_>,
        eid: IpEid,
        registry: &Registry,
        options: &ReplyOptions,
        sources: &Sources,
        out: &mut Vec<u8>,
    ) -> Result<Outcome, Dropped> {
        let nonce = query.request.nonce;
        // A negative reply for another server's space would tell the ITR that it is outside LISP.
        let found = registry.look_up(eid.address()).ok_or(Dropped::NotHeld)?;
        let scope = IpEid::new(found.scope, eid.form());
        let registered = found.site.and_then(|(prefix, entry)| {
            Some((prefix, entry.registrations(), entry.registrations().mapping()?))
        });
        let Some((prefix, registrations, mapping)) = registered else {
            let record = options.negative.record(scope, found.site.is_some());
            MapReply::new(nonce, [record]).encode(out);
            return Ok(Outcome::NegativeReply);
        };
        if !registrations.is_proxied() {
            return forward(query, registrations, sources, out);
        }
        if options.exceptions == 0 {
            MapReply::new(nonce, [mapping.record(scope)]).encode(out);
        } else {
            let site = mapping.record(IpEid::new(prefix, eid.form()));
            let records = self.with_exceptions(eid.address(), site, registry, options.exceptions);
            MapReply::new(nonce, records).encode(out);
        }
        Ok(Outcome::ProxyReply)
    }

    /// The record `site`, and up to `threshold` records for its holes.
    fn with_exceptions<'a>(
        &mut self,
        address: Prefix,
        site: Record<'a>,
        registry: &'a Registry,
        threshold: u8,
    ) -> Records<'a> {
        if self.threshold != threshold {
            *self = Self { exceptions: Exceptions::new(threshold), threshold };
        }
        self.exceptions.requested(address);
        let record_of_hole = |hole| {
            let registrations = registry.entries().get(hole)?.registrations();
            match registrations.iter().as_slice() {
                [only] if registrations.is_proxied() => Some(only.record(hole)),
                _ => None,
            }
        };
        let holes = (registry.holdings().held(), registry.entries());
        let (records, _case) = self.exceptions.reply(address, site, &holes, record_of_hole);
        records
    }
}
