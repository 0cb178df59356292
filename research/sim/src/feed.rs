//! Turns a trace or synthetic traffic into batches that every system can take as they are.

use std::collections::BTreeSet;
use std::time::Duration;

use lisp_tree_report::{count, percent};

use crate::batch::Batch;
use crate::results::TrafficUse;
use crate::scopes::Scopes;
use crate::time::{Nanos, nanos};
use crate::traffic::{self, Record, Source, Synthetic};
use crate::world::{BLOCK_LENGTH, World};
use crate::{Error, Options, latency};

/// Long enough for the resolver's cache to warm up.
const DEFAULT_DURATION: Duration = Duration::from_secs(6 * 3600);

pub(crate) struct Feed {
    traffic: Traffic,
    /// The most packets that there will be, where that is known.
    expected: Option<u64>,
    usage: TrafficUse,
    /// For each scope, whether a packet went to it.
    touched: Vec<bool>,
}

enum Traffic {
    Synthetic(Box<Synthetic>),
    Recorded(Trace),
}

struct Trace {
    source: Box<dyn Source>,
    /// The trace's own time of its first packet.
    start: Option<Nanos>,
    now: Nanos,
    end: Nanos,
    ended: bool,
}

impl Feed {
    pub(crate) fn new(world: &World, options: &Options) -> Result<Self, Error> {
        let (traffic, source, expected) = if let Some(path) = &options.trace {
            let (source, format) = traffic::open(path)?;
            let end = options.duration.map_or(Nanos::MAX, nanos);
            let trace = Trace { source, start: None, now: 0, end, ended: false };
            let description = format!("{} ({format})", latency::name(path));
            (Traffic::Recorded(trace), description, options.packets)
        } else {
            let (source, description) = synthetic(world, options);
            let usual = options.packets.is_none().then_some(DEFAULT_DURATION);
            let in_time = options.duration.or(usual).map(|span| source.packets_in(nanos(span)));
            let expected = options.packets.into_iter().chain(in_time).min();
            (Traffic::Synthetic(Box::new(source)), description, expected)
        };
        let usage =
            TrafficUse { source, synthetic: options.trace.is_none(), ..TrafficUse::default() };
        Ok(Self { traffic, expected, usage, touched: vec![false; world.scopes.all().len()] })
    }

    /// Replaces `batch` with the next packets, and tells whether there were any, mapped or not.
    fn fill(&mut self, scopes: &Scopes, batch: &mut Batch) -> Result<bool, Error> {
        batch.arrivals.clear();
        batch.headers.clear();
        let wanted = Batch::SIZE.min(self.expected.unwrap_or(u64::MAX) - self.usage.packets);
        let (packets, now) = match &mut self.traffic {
            Traffic::Synthetic(source) => (wanted, source.fill(wanted, scopes, batch)),
            Traffic::Recorded(trace) => {
                (trace.fill(wanted, scopes, batch, &mut self.usage)?, trace.now)
            }
        };
        self.usage.packets += packets;
        self.usage.unmapped += packets - batch.arrivals.len() as u64;
        self.usage.seconds = now as f64 / 1e9;
        batch.compute_spans(scopes.all().len());
        for span in &batch.spans {
            self.touched[span.scope as usize] = true;
        }
        Ok(packets > 0)
    }

    /// Hands every batch to `work`, while reading the next, and then sums up.
    pub(crate) fn drain(
        mut self,
        scopes: &Scopes,
        mut progress: impl FnMut(u64, Option<u64>) + Send,
        mut work: impl FnMut(&Batch) -> Result<(), Error> + Send,
    ) -> Result<TrafficUse, Error> {
        let mut batch = Batch::default();
        let mut next = Batch::default();
        // The loop runs inside rayon's pool, where a join does not have to wake a thread.
        rayon::scope(|_| {
            loop {
                let (more, done) = rayon::join(|| self.fill(scopes, &mut next), || work(&batch));
                if !done.and(more)? {
                    return Ok(self.finish(scopes));
                }
                std::mem::swap(&mut batch, &mut next);
                progress(self.usage.packets, self.expected);
            }
        })
    }

    fn finish(self, scopes: &Scopes) -> TrafficUse {
        let touched = || {
            let flagged = scopes.all().iter().zip(&self.touched);
            flagged.filter_map(|(scope, &is_touched)| is_touched.then_some(scope))
        };
        let sites: BTreeSet<_> = touched().map(|scope| scope.site).collect();
        let blocks: BTreeSet<_> =
            touched().map(|scope| scope.prefix.truncate(BLOCK_LENGTH)).collect();
        TrafficUse {
            prefixes_touched: sites.len() as u64,
            slash8s_touched: blocks.len() as u64,
            ..self.usage
        }
    }
}

impl Trace {
    /// Reads up to `wanted` packets, and counts them.
    fn fill(
        &mut self,
        wanted: u64,
        scopes: &Scopes,
        batch: &mut Batch,
        usage: &mut TrafficUse,
    ) -> Result<u64, Error> {
        let mut packets = 0;
        while packets < wanted && !self.ended {
            match self.source.next()? {
                Record::Timed(time, header) => {
                    let start = *self.start.get_or_insert(time);
                    self.ended = time.saturating_sub(start) >= self.end;
                    if !self.ended {
                        packets += 1;
                        usage.out_of_order += u64::from(time < start + self.now);
                        self.now = self.now.max(time.saturating_sub(start));
                        if let Some(scope) = scopes.find(header.destination) {
                            batch.push(self.now, scope, header);
                        }
                    }
                }
                Record::NotIp => usage.not_ip += 1,
                Record::BadTime => usage.bad_time += 1,
                Record::End => self.ended = true,
            }
        }
        Ok(packets)
    }
}

/// Traffic to every site but the ITR's own, unless that is the only one.
fn synthetic(world: &World, options: &Options) -> (Synthetic, String) {
    let others = world.sites.iter().enumerate();
    let others = others.filter(|&(site, _)| site != world.home || world.sites.len() == 1);
    let prefixes = others.map(|(_, site)| site.prefix).collect();
    let source = Synthetic::new(options.profile, prefixes, &world.scopes, options.seed);
    let mut description = format!("synthetic, like the paper's {} trace", options.profile.name());
    if source.scale() < 1.0 {
        let scale = percent(source.scale());
        let sites = count(world.sites.len() as u64);
        description += &format!(", scaled to {scale} for {sites} prefixes");
    }
    (source, description)
}
