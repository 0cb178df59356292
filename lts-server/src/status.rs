//! What an LTS shows of itself.

use std::sync::Arc;

use arc_swap::ArcSwap;
use dns_wire::{Name, Soa};
use lisp_tree_daemon::Now;
use lisp_tree_daemon::admin::{Metrics, Observe, Query};
use serde_json::{Value, json};

use crate::catalog::{Catalog, Files, Slot};
use lisp_tree_authority::Responder;
use lisp_tree_authority::ServiceHandle;

/// How many zones `/health` names.
const MAX_PROBLEMS: usize = 20;

pub(crate) struct Status {
    pub(crate) catalog: Arc<ArcSwap<Catalog>>,
    pub(crate) feeds: Arc<ArcSwap<Vec<Arc<crate::secondary::Feed>>>>,
    pub(crate) service: ServiceHandle<Responder<Files>>,
}

impl Status {
    fn last_error(&self, apex: &Name) -> Option<String> {
        self.feeds.load().iter().find_map(|feed| feed.last_error(apex))
    }
}

impl Observe for Status {
    fn metrics(&self, metrics: &mut Metrics) {
        self.service.report(metrics, |worker, metrics| worker.report(metrics));
        let catalog = self.catalog.load_full();
        let zones = || catalog.iter().filter_map(|(_, slot)| slot.zone());
        metrics.gauge("zones", "Zones served", &[], zones().count() as f64);
        if let Some(first) = zones().filter_map(|zone| zone.expiration()).min() {
            metrics.gauge(
                "first_signature_expiry_seconds",
                "When the first signature expires, since 1970",
                &[],
                first.into(),
            );
        }
    }

    fn status(&self, query: &Query) -> Result<Value, String> {
        let catalog = self.catalog.load_full();
        let mut zones: Vec<_> = catalog.iter().collect();
        zones.sort_by_cached_key(|(apex, _)| {
            apex.labels_from_root().map(<[u8]>::to_vec).collect::<Vec<_>>()
        });
        let show = |(apex, slot): (Name, &Slot)| {
            json!({
                "apex": apex,
                "serial": slot.zone().map(|zone| zone.serial()),
                "signed": slot.zone().is_some_and(|zone| zone.is_signed()),
                "expires": slot.zone().and_then(|zone| zone.expiration()),
                "secondary": matches!(slot, Slot::Copy(_)),
                "last_error": self.last_error(&apex),
            })
        };
        Ok(json!({ "zones": query.page(zones, show) }))
    }

    fn problems(&self) -> Vec<String> {
        let now = Now::real().unix();
        let problem = |(apex, slot): (Name, &Slot)| match slot.zone() {
            None => {
                let cause =
                    self.last_error(&apex).unwrap_or("the first transfer has not ended".into());
                Some(format!("no copy of {apex}: {cause}"))
            }
            Some(zone) => Soa::is_newer(now, zone.expiration()?)
                .then(|| format!("a signature of {apex} has expired")),
        };
        self.catalog.load_full().iter().filter_map(problem).take(MAX_PROBLEMS).collect()
    }
}
