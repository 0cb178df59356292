//! Answers Map-Requests (RFC 9301 section 5.5) and RLOC probes (section 7.1).

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use eid_tree::MAX_REPLY_BYTES;
use lisp_tree_daemon::{RateLimiter, Sources, Verdict, reply_address};
use lisp_tree_node::{Now, Route};
use lisp_wire::sec::etr::Signer;
use lisp_wire::{CONTROL_PORT, InstanceForm, IpEid, MapReply, MapRequest, Prefix, Query, Record};

use crate::database::{Database, Mapping};
use crate::drops::Dropped;
use crate::site::Site;

/// A Map-Reply, ready to send.
pub(crate) struct Reply {
    pub(crate) route: Route,
    pub(crate) bytes: Vec<u8>,
    /// The prefix of its first record, and how long the ITR may cache that.
    pub(crate) prefix: Prefix,
    pub(crate) ttl: Duration,
}

/// The side of an ETR that ITRs and Map-Resolvers ask.
pub(crate) struct Responder {
    sources: Sources,
}

impl Responder {
    pub(crate) fn new(local: &[IpAddr]) -> Self {
        Self { sources: Sources::new(local.to_vec()) }
    }

    /// The reply of the ETR at `etr` to `query`.
    pub(crate) fn answer(
        &self,
        database: &Database,
        limiter: &RateLimiter,
        now: Now,
        etr: IpAddr,
        query: &Query<'_>,
    ) -> Result<Reply, Dropped> {
        let request = &query.request;
        let eid = requested_eid(request)?;
        let (longest, site, scope) =
            database.scoped_match(etr, eid.address()).ok_or(Dropped::UnknownEid)?;
        let (source, itr) = reply_address(&self.sources, etr, query.reply_addresses())
            .ok_or(Dropped::NoReplyAddress)?;
        if limiter.check(now.steady, itr.ip()) != Verdict::Send {
            return Err(Dropped::RateLimited);
        }
        let encoder = Encoder {
            nonce: request.nonce,
            probe: request.probe,
            form: eid.form(),
            signer: signer(query, site)?,
        };

        let mut first;
        let mut holes = Vec::new();
        if request.probe {
            // An ITR takes a reply for any other prefix than the one in its cache as no reply.
            first = match database.longest_match(etr, eid.network()) {
                Some((_, owner)) => Mapping::new(owner, etr, eid.network()),
                None => Mapping::new(site, etr, scope),
            };
            mark_probed(&mut first);
        } else {
            first = Mapping::new(site, etr, longest);
            if scope != longest {
                holes.extend(database.more_specifics(etr, longest));
            }
        }
        let mut bytes = encoder.encode(&first, &holes);
        if !holes.is_empty() && bytes.len() > MAX_REPLY_BYTES {
            first.prefix = scope;
            bytes = encoder.encode(&first, &[]);
        }
        limiter.charge_bytes(now.steady, itr.ip(), bytes.len());
        Ok(Reply {
            route: Route::udp(SocketAddr::new(source, CONTROL_PORT), itr),
            bytes,
            prefix: first.prefix,
            ttl: Duration::from_secs(60 * u64::from(first.ttl_minutes)),
        })
    }
}

fn requested_eid(request: &MapRequest<'_>) -> Result<IpEid, Dropped> {
    if request.smr {
        return Err(Dropped::Smr);
    }
    if request.dont_reply {
        return Err(Dropped::NoReplyWanted);
    }
    let eid = request.eids.first().ok_or(Dropped::UnknownEid)?;
    eid.ip().ok_or_else(|| eid.unsupported().map_or(Dropped::UnknownEid, Dropped::UnsupportedEid))
}

/// What signs the reply, if `query` uses LISP-SEC. Such a request never gets an unsigned reply.
fn signer<'a>(query: &Query<'a>, site: &Site) -> Result<Option<Signer<'a>>, Dropped> {
    if query.ecm.auth_data.is_none() {
        return Ok(None);
    }
    if !site.config().lisp_sec {
        return Err(Dropped::LispSecOff);
    }
    Signer::open(query, &site.config().key).map(Some).map_err(Dropped::LispSec)
}

/// Sets the p bit on the locator that the probe reached, which is the one with the L bit.
fn mark_probed(mapping: &mut Mapping) {
    let marked = mapping.locators.as_locators().iter().map(|mut locator| {
        locator.probed = locator.local;
        locator
    });
    mapping.locators = marked.collect();
}

/// Writes the Map-Reply to one request.
struct Encoder<'a> {
    nonce: u64,
    probe: bool,
    form: InstanceForm,
    signer: Option<Signer<'a>>,
}

impl Encoder<'_> {
    fn encode(&self, first: &Mapping, holes: &[Mapping]) -> Vec<u8> {
        // No hole may expire before the prefix around it.
        let ttl_minutes =
            holes.iter().map(|hole| hole.ttl_minutes).fold(first.ttl_minutes, u32::min);
        let records = std::iter::once(first).chain(holes).map(|mapping| {
            let eid = IpEid::new(mapping.prefix, self.form);
            let mut record = Record::new(eid, ttl_minutes, mapping.locators.as_locators());
            record.authoritative = true;
            record.version = mapping.version;
            record
        });
        let mut reply = MapReply::new(self.nonce, records);
        reply.probe = self.probe;
        let mut bytes = Vec::with_capacity(128);
        match &self.signer {
            Some(signer) => signer.encode_reply(&reply, &mut bytes),
            None => reply.encode(&mut bytes),
        }
        bytes
    }
}
