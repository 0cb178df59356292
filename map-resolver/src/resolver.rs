//! The resolver as a [`Node`]: its public face, with no sockets and no clock.

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_daemon::admin::Metrics;
use lisp_tree_node::{Node, Now, Route, Transport};
use lisp_wire::Prefix;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::config::error::Error;
use crate::config::file::Config;
use crate::config::roots::Roots;
use crate::config::settings::Settings;
use crate::context::Context;
use crate::counters::Counters;
use crate::lisp::target::{Purpose, Target};
use crate::lookup::Lookups;
use crate::pipeline::{Asker, Pipeline};
use crate::report::trace::Resolution;
use crate::report::tracer::Tracer;

/// A Map-Resolver's logic, with no sockets and no clock.
///
/// It takes Map-Requests on port 4342 of its addresses, and look-ups through
/// [`look_up`](Self::look_up). [`MapResolver`](crate::MapResolver) runs it on real sockets.
pub struct Resolver {
    settings: Settings,
    counters: Counters,
    random: StdRng,
    pipeline: Pipeline,
}

impl Resolver {
    /// A resolver with empty caches. It reads none of the files that `config` names.
    pub fn new(config: &Config, roots: &Roots) -> Result<Self, Error> {
        Settings::new(config, roots).map(Self::with_settings)
    }

    pub(crate) fn with_settings(settings: Settings) -> Self {
        Self {
            pipeline: Pipeline::new(&settings),
            settings,
            counters: Counters::default(),
            random: StdRng::from_rng(&mut rand::rng()),
        }
    }

    /// Makes IDs and nonces follow from `seed`. They are then predictable: for simulations only.
    pub fn seeded(self, seed: u64) -> Self {
        Self { random: StdRng::seed_from_u64(seed), ..self }
    }

    /// Looks up the first address of `eid`, and calls `done` once with the result. Unless the
    /// config has `exceptions`, its prefix is narrowed until it holds no hole.
    pub fn look_up(
        &mut self,
        now: Now,
        eid: Prefix,
        out: &mut dyn Transport,
        done: impl FnOnce(Resolution) + Send + 'static,
    ) {
        let (pipeline, mut cx) = self.enter(now, out);
        pipeline.look_up(&mut cx, Target::mapping(eid.first()), Tracer::default(), Box::new(done));
    }

    /// Like [`look_up`](Self::look_up), but with each step, and never sharing another's walk.
    pub fn trace(
        &mut self,
        now: Now,
        eid: Prefix,
        out: &mut dyn Transport,
        done: impl FnOnce(Resolution) + Send + 'static,
    ) {
        let (pipeline, mut cx) = self.enter(now, out);
        pipeline.look_up(
            &mut cx,
            Target::mapping(eid.first()),
            Tracer::recording(now.steady),
            Box::new(done),
        );
    }

    /// Like [`trace`](Self::trace), but it also looks up the site's holes as for an ITR. The
    /// outcome is the same, and the last step says what an ITR is sent if that differs.
    pub fn trace_reply(
        &mut self,
        now: Now,
        eid: Prefix,
        out: &mut dyn Transport,
        done: impl FnOnce(Resolution) + Send + 'static,
    ) {
        let (pipeline, mut cx) = self.enter(now, out);
        let target = Target::new(eid.first(), Purpose::Site);
        pipeline.look_up(&mut cx, target, Tracer::recording(now.steady), Box::new(done));
    }

    /// How many look-ups are in flight.
    pub fn pending(&self) -> usize {
        self.lookups().len()
    }

    /// Takes up new settings. Look-ups in flight go on; if the tree or the trust in it has
    /// changed, they start again, with empty caches.
    pub fn reconfigure(
        &mut self,
        now: Now,
        config: &Config,
        roots: &Roots,
        out: &mut dyn Transport,
    ) -> Result<(), Error> {
        self.apply_settings(now, Settings::new(config, roots)?, out);
        Ok(())
    }

    pub(crate) fn apply_settings(&mut self, now: Now, settings: Settings, out: &mut dyn Transport) {
        let same_tree = self.settings.same_tree(&settings);
        self.settings = settings;
        if !same_tree {
            let (pipeline, mut cx) = self.enter(now, out);
            pipeline.restart(&mut cx);
        }
    }

    /// Adds this resolver's counters and gauges to `metrics`.
    pub fn metrics(&self, metrics: &mut Metrics) {
        self.counters.add_to(metrics);
        metrics.gauge("resolver_pending_lookups", "Look-ups in flight", &[], self.pending() as f64);
        let ddt_size = ("ddt", self.lookups().ddt().cache().len());
        for (cache, count) in self.lookups().walker().cache_sizes().chain([ddt_size]) {
            let labels = [("cache", cache)];
            metrics.gauge("resolver_cache_entries", "Entries in each cache", &labels, count as f64);
        }
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn counters(&self) -> &Counters {
        &self.counters
    }

    pub(crate) fn lookups(&self) -> &Lookups<Asker> {
        self.pipeline.lookups()
    }

    /// The parts, and the context in which they handle an event at `now`.
    fn enter<'a>(
        &'a mut self,
        now: Now,
        out: &'a mut dyn Transport,
    ) -> (&'a mut Pipeline, Context<'a>) {
        let Self { settings, counters, random, pipeline } = self;
        (pipeline, Context { now, settings, counters, random, out })
    }
}

impl Node for Resolver {
    fn receive(&mut self, now: Now, route: Route, message: &[u8], out: &mut dyn Transport) {
        let (pipeline, mut cx) = self.enter(now, out);
        pipeline.receive(&mut cx, route, message);
    }

    fn prefetch(&mut self, local: SocketAddr, datagrams: &[(SocketAddr, &[u8])]) {
        self.pipeline.prefetch(local, datagrams);
    }

    fn deadline(&self) -> Option<Duration> {
        self.pipeline.deadline()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        let (pipeline, mut cx) = self.enter(now, out);
        pipeline.wake(&mut cx);
    }
}
