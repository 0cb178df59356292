//! Answering a Map-Request for an IP address.

use eid_tree::{Exceptions, MAX_REPLY_BYTES};
use lisp_tree_daemon::Sources;
use lisp_wire::sec::{self, OneTimeKey};
use lisp_wire::{IpEid, MapReply, Prefix, Query, Record, Records};

use super::forward::EtrChoice;
use super::holes::Holes;
use super::lisp_sec::ProtectedRequest;
use super::negative::NegativeRecords;
use super::outcome::Outcome;
use crate::config::Config;
use crate::drops::Dropped;
use crate::recovery::Recovery;
use crate::registry::Registry;
use crate::sites::Sites;

/// What a proxy reply does about the holes of its prefix.
#[derive(Clone, Copy)]
enum HolePolicy {
    /// It has every hole with its locators, and is narrowed only if that is impossible.
    ListAll,
    /// It is narrowed until it has no holes.
    Narrow,
    /// It has up to this many exception records.
    Exceptions(u8),
}

/// The settings that shape replies.
pub(crate) struct ReplyOptions {
    holes: HolePolicy,
    negative: NegativeRecords,
    ddt: bool,
}

impl ReplyOptions {
    pub(crate) fn new(config: &Config) -> Self {
        let holes = match config.exceptions {
            0 if config.narrow => HolePolicy::Narrow,
            0 => HolePolicy::ListAll,
            threshold => HolePolicy::Exceptions(threshold),
        };
        Self { holes, negative: NegativeRecords::new(config), ddt: config.ddt }
    }

    pub(crate) fn has_exception_records(&self) -> bool {
        matches!(self.holes, HolePolicy::Exceptions(_))
    }

    pub(crate) fn answers_ddt(&self) -> bool {
        self.ddt
    }
}

/// What a reply is made from.
pub(crate) struct ReplyContext<'a> {
    pub(crate) registry: &'a Registry,
    pub(crate) sites: &'a Sites,
    pub(crate) recovery: &'a Recovery,
    pub(crate) options: &'a ReplyOptions,
    pub(crate) sources: &'a Sources,
    /// The one-time key of a request that LISP-SEC protects.
    pub(crate) otk: Option<&'a OneTimeKey>,
}

/// Makes one worker's Map-Replies.
#[derive(Default)]
pub(crate) struct Replier {
    /// The latest requests, which decide the holes that get exception records.
    exceptions: Exceptions,
    /// The threshold that `exceptions` was made for. A reload may change it.
    threshold: u8,
    /// How many requests have been forwarded, which decides whose turn it is among ETRs.
    forwarded: usize,
    /// How many replies were narrowed although they should have listed their holes.
    narrowed: u64,
}

impl Replier {
    pub(crate) fn narrowed(&self) -> u64 {
        self.narrowed
    }

    /// Notes that a request has gone on to ETRs, so that the next goes to others.
    pub(crate) fn next_turn(&mut self) {
        self.forwarded = self.forwarded.wrapping_add(1);
    }

    /// Decides what becomes of `query` for `eid`, and appends the reply to `out` if there is one.
    pub(crate) fn answer(
        &mut self,
        query: &Query<'_>,
        eid: IpEid,
        context: &ReplyContext<'_>,
        out: &mut Vec<u8>,
    ) -> Result<Outcome, Dropped> {
        let ReplyContext { registry, options, .. } = *context;
        let nonce = query.request.nonce;
        // A negative reply for another server's space would tell the ITR that it is outside LISP.
        let found = registry.look_up(eid.address()).ok_or(Dropped::NotHeld)?;
        let scope = IpEid::new(found.scope, eid.form());
        let registered = found.site.and_then(|(prefix, entry)| {
            Some((IpEid::new(prefix, eid.form()), entry, entry.registrations().mapping()?))
        });
        let Some((prefix, entry, mut mapping)) = registered else {
            let record = options.negative.record(scope, found.site.is_some());
            MapReply::new(nonce, [record]).encode(out);
            return Ok(Outcome::NegativeReply);
        };

        if !entry.registrations().is_proxied() {
            let replicas = registry.holdings().replicas();
            let choice = EtrChoice { turn: self.forwarded, replicas, sources: context.sources };
            if let Some(otk) = context.otk {
                let request = ProtectedRequest { query, otk, prefix, scope };
                return request.forward(entry, &context.sites[entry.site()], choice, out);
            }
            let (next_hop, _) = choice.choose(entry, |_| true)?;
            query.onward_hops().ok_or(Dropped::HopLimit)?;
            return Ok(Outcome::Forwarded(next_hop));
        }

        mapping.restrict_to(&query.request.itr_rlocs);
        match options.holes {
            HolePolicy::Exceptions(threshold) => {
                let site = mapping.record(prefix);
                let records = self.with_exceptions(eid.address(), site, registry, threshold);
                MapReply::new(nonce, records).encode(out);
            }
            HolePolicy::ListAll if scope != prefix => {
                if !encode_with_holes(query, prefix, mapping.record(prefix), context, out) {
                    self.narrowed += 1;
                    MapReply::new(nonce, [mapping.record(scope)]).encode(out);
                }
            }
            HolePolicy::ListAll | HolePolicy::Narrow => {
                MapReply::new(nonce, [mapping.record(scope)]).encode(out);
            }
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
            self.exceptions = Exceptions::new(threshold);
            self.threshold = threshold;
        }
        self.exceptions.requested(address);
        let record_of_hole = |hole| {
            let registrations = registry.entries().get(hole)?.registrations();
            registrations
                .representative()
                .filter(|only| registrations.is_proxied() && !only.locators().is_behind_nat())
                .map(|only| only.record(hole))
        };
        let holes = (registry.holdings().held(), registry.entries());
        let (records, _case) = self.exceptions.reply(address, site, &holes, record_of_hole);
        records
    }
}

/// Appends the reply with `site`, the record of `prefix`, and all its holes. Tells whether that
/// was possible: the server must know each hole, and the reply must fit one datagram.
fn encode_with_holes(
    query: &Query<'_>,
    prefix: IpEid,
    site: Record<'_>,
    context: &ReplyContext<'_>,
    out: &mut Vec<u8>,
) -> bool {
    let holes = Holes::of(prefix, context.registry, &query.request.itr_rlocs);
    let is_doubtful =
        |holes: &Holes<'_>| context.recovery.is_under_way() && holes.has_unregistered();
    let Some(holes) = holes.filter(|holes| !is_doubtful(holes)) else { return false };
    let start = out.len();
    MapReply::new(query.request.nonce, holes.records(site, &context.options.negative)).encode(out);
    let overhead = if context.otk.is_some() { sec::REPLY_OVERHEAD } else { 0 };
    let fits = out.len() - start + overhead <= MAX_REPLY_BYTES;
    if !fits {
        out.truncate(start);
    }
    fits
}
