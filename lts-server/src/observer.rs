//! What an LTS shows of itself.

use std::sync::Arc;

use arc_swap::ArcSwap;
use dns_wire::{Name, Soa};
use lisp_tree_authority::ServiceHandle;
use lisp_tree_daemon::admin::{self, Metrics, Observe, Query};
use lisp_tree_daemon::{Problem, Problems};
use lisp_tree_node::{DropCounts, Now};
use serde_json::Value;

use crate::secondary::{Failure, Secondaries};
use crate::status::{self, Status};
use crate::worker::Worker;
use crate::zones::{SharedZones, Slot};

/// How many zones `/health` names.
const MAX_ZONE_PROBLEMS: usize = 20;

pub(crate) struct Observer {
    pub(crate) zones: SharedZones,
    pub(crate) secondaries: Arc<ArcSwap<Secondaries>>,
    pub(crate) service: ServiceHandle<Worker>,
    pub(crate) problems: Problems,
}

impl Observer {
    fn zone_status(&self, apex: &Name, slot: &Slot) -> status::Zone {
        let zone = slot.zone();
        let last_error = match slot {
            Slot::BadFile => Some("a zone file has a mistake".to_owned()),
            _ => self.secondaries.load().failure(apex).as_ref().map(Failure::to_string),
        };
        status::Zone {
            apex: apex.to_string(),
            serial: zone.map(|zone| zone.serial()),
            signed: zone.is_some_and(|zone| zone.is_signed()),
            expires: zone.and_then(|zone| zone.expiration()),
            secondary: matches!(slot, Slot::Copy(_)),
            last_error,
        }
    }

    fn zone_problem(&self, apex: &Name, slot: &Slot, now: u32) -> Option<Problem> {
        let problem = match (slot, self.secondaries.load().failure(apex)) {
            (Slot::Copy(None), failure) => {
                let cause = failure.map_or("the first transfer has not ended".into(), |failure| {
                    failure.to_string()
                });
                let cure = "check that a primary serves the zone, and lets this server copy it";
                Problem::new("no-copy", format!("no copy of {apex}: {cause}"), cure)
            }
            (_, Some(failure @ Failure::Behind { .. })) => Problem::new(
                "serial-went-back",
                format!("the copy of {apex} is kept until it expires: {failure}"),
                "bring the other primary back or take it out of primaries, or raise the serial",
            ),
            (_, Some(failure @ Failure::BrokenCatalog(_))) => Problem::new(
                "catalog-broken",
                format!("the members of {apex} stay as they were: {failure}"),
                "correct it at the primary",
            ),
            _ => {
                let validity =
                    slot.zone()?.validity().filter(|validity| !validity.contains(now))?;
                let cure = "check the clocks, and that whoever signs the zone is running";
                if Soa::is_newer(now, validity.expiration) {
                    Problem::new(
                        "signature-expired",
                        format!("a signature of {apex} has expired"),
                        cure,
                    )
                } else {
                    Problem::new(
                        "signature-early",
                        format!("a signature of {apex} does not hold yet"),
                        cure,
                    )
                }
            }
        };
        Some(problem.about(apex))
    }
}

impl Observe for Observer {
    fn metrics(&self, metrics: &mut Metrics) {
        self.service.report(metrics, Worker::report);
        let table = self.zones.current();
        let zones = || table.iter().filter_map(|(_, slot)| slot.zone());
        metrics.gauge("zones", "Zones served", &[], zones().count() as f64);
        if let Some(first) = zones().filter_map(|zone| zone.expiration()).min() {
            let help = "When the first signature expires, since 1970";
            metrics.gauge("first_signature_expiry_seconds", help, &[], first.into());
        }
    }

    fn status(&self, query: &Query) -> Result<Value, String> {
        let table = self.zones.current();
        let mut zones: Vec<_> = table.iter().collect();
        zones.sort_by(|(a, _), (b, _)| a.cmp(b));
        let zones = query.page(zones, |(apex, slot)| self.zone_status(&apex, slot));
        admin::to_json(&Status { zones })
    }

    fn named_problems(&self) -> Vec<Problem> {
        let now = Now::real().unix();
        let table = self.zones.current();
        let of_zones = table.iter().filter_map(|(apex, slot)| self.zone_problem(&apex, slot, now));
        let mut problems = self.problems.list();
        problems.extend(self.service.problems());
        problems.extend(self.secondaries.load().problems());
        problems.extend(of_zones.take(MAX_ZONE_PROBLEMS));
        problems
    }

    fn drops(&self) -> DropCounts {
        let mut total = DropCounts::default();
        for worker in &self.service.workers {
            worker.with(|worker, _, _| worker.add_drops(&mut total));
        }
        total
    }
}
