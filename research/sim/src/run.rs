//! One mapping system behind its own ITR, and what is measured of it.

use std::io::{self, Write};

use lisp_tree_report::{Csv, Field};

use crate::batch::Batch;
use crate::itr::Itr;
use crate::model::{Answer, Model, Request};
use crate::results::Outcome;
use crate::world::World;
use crate::{Options, System};

pub(crate) const CSV_HEADINGS: &[&str] = &[
    "system",
    "traffic",
    "time_s",
    "eid",
    "prefix",
    "site",
    "place",
    "result",
    "latency_ms",
    "etr_rtt_ms",
    "stretch",
    "hops",
];

pub(crate) struct Run<'a> {
    system: System,
    world: &'a World,
    model: Box<dyn Model + 'a>,
    itr: Itr,
    outcome: Outcome,
    /// The look-ups of the last batch.
    recent: Vec<Lookup>,
}

struct Lookup {
    request: Request,
    answer: Answer,
    latency_ms: f64,
    direct_ms: f64,
}

impl Lookup {
    /// The latency over the direct round trip. It is not finite for an ETR in the ITR's own network.
    fn stretch(&self) -> f64 {
        self.latency_ms / self.direct_ms
    }
}

impl<'a> Run<'a> {
    pub(crate) fn new(
        system: System,
        world: &'a World,
        model: Box<dyn Model + 'a>,
        options: &Options,
    ) -> Self {
        let itr = Itr::new(world.scopes.all().len(), model.pushes(), options);
        Self { system, world, model, itr, outcome: Outcome::default(), recent: Vec::new() }
    }

    pub(crate) fn forward(&mut self, batch: &Batch) {
        let world = self.world;
        self.recent.clear();
        self.itr.forward(batch, &mut |request| {
            let answer = self.model.look_up(request);
            let direct =
                world.along(&[world.itr(), world.site_of(request.scope).place, world.itr()]);
            let latency_ms = answer.latency as f64 / 1e6;
            let direct_ms = direct as f64 / 1e6;
            self.recent.push(Lookup { request, answer, latency_ms, direct_ms });
            answer
        });
        for lookup in &self.recent {
            self.outcome.lookups += 1;
            if lookup.answer.mapped {
                self.outcome.latency_ms.record(lookup.latency_ms);
                self.outcome.stretch.record(lookup.stretch());
                self.outcome.hops.record(lookup.answer.hops.into());
            } else {
                self.outcome.failed += 1;
            }
        }
    }

    pub(crate) fn write_recent(
        &self,
        csv: &mut Csv<impl Write>,
        synthetic: bool,
    ) -> io::Result<()> {
        for lookup in &self.recent {
            let Lookup { request, answer, latency_ms, direct_ms } = *lookup;
            let site = self.world.site_of(request.scope);
            csv.row([
                Field::Text(self.system.name()),
                Field::Text(if synthetic { "synthetic" } else { "recorded" }),
                Field::Number(request.time as f64 / 1e9),
                Field::Text(&format!("{:#}", request.eid)),
                Field::Text(&self.world.scopes.all()[request.scope as usize].prefix.to_string()),
                Field::Text(&site.name),
                Field::Text(self.world.latency.name(site.place.point)),
                Field::Text(if answer.mapped { "mapped" } else { "failed" }),
                Field::Number(latency_ms),
                Field::Number(direct_ms),
                Field::Number(lookup.stretch()),
                Field::Count(answer.hops.into()),
            ])?;
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> (System, Outcome) {
        let (cache, buffer) = self.itr.finish();
        let levels = self.model.levels();
        let outcome = Outcome {
            root_load: levels.first().map_or(0, |root| root.load),
            stretch_2_share: self.outcome.stretch.share_within(2.0, 2.0),
            drawing: self.model.drawing(),
            cache,
            buffer,
            levels,
            ..self.outcome
        };
        (self.system, outcome)
    }
}
