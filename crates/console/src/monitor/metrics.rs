//! The figures that the console takes from a node's `/metrics`.

use std::ops::Add;

/// One reading of `/metrics`. Each figure is summed over its labels.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Metrics {
    pub(crate) sites: u64,
    pub(crate) registrations: u64,
    /// When an LTS's first signature expires, in seconds since 1970.
    pub(crate) first_expiry: Option<u64>,
    uptime: f64,
    dns_queries: f64,
    map_requests: f64,
    registration_events: f64,
    drops: f64,
}

/// Messages a second.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Rates {
    pub(crate) dns_queries: f64,
    pub(crate) map_requests: f64,
    pub(crate) registration_events: f64,
    pub(crate) drops: f64,
}

impl Metrics {
    /// Reads Prometheus's text format, as our nodes write it: without timestamps.
    pub(super) fn parse(text: &str) -> Self {
        let mut metrics = Self::default();
        for line in text.lines() {
            let Some(sample) = line.strip_prefix("lisp_tree_") else { continue };
            let name = sample.split(['{', ' ']).next().unwrap_or_default();
            let value = sample.rsplit(' ').next().and_then(|value| value.parse::<f64>().ok());
            let Some(value) = value.filter(|value| value.is_finite()) else { continue };
            match name {
                "sites" => metrics.sites = value as u64,
                "registrations" => metrics.registrations = value as u64,
                "first_signature_expiry_seconds" => metrics.first_expiry = Some(value as u64),
                "uptime_seconds" => metrics.uptime = value,
                "dns_queries_total" => metrics.dns_queries += value,
                "map_requests_total" => metrics.map_requests += value,
                "registration_events_total" => metrics.registration_events += value,
                "messages_dropped_total" => metrics.drops += value,
                _ => {}
            }
        }
        metrics
    }

    /// The rates since `earlier`, by the node's own clock. A node that has restarted has none.
    pub(super) fn rates_since(&self, earlier: &Self) -> Option<Rates> {
        let seconds = self.uptime - earlier.uptime;
        let rate = |now: f64, then: f64| (now >= then).then(|| (now - then) / seconds);
        if seconds <= 0.0 {
            return None;
        }
        Some(Rates {
            dns_queries: rate(self.dns_queries, earlier.dns_queries)?,
            map_requests: rate(self.map_requests, earlier.map_requests)?,
            registration_events: rate(self.registration_events, earlier.registration_events)?,
            drops: rate(self.drops, earlier.drops)?,
        })
    }
}

impl Add for Rates {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            dns_queries: self.dns_queries + other.dns_queries,
            map_requests: self.map_requests + other.map_requests,
            registration_events: self.registration_events + other.registration_events,
            drops: self.drops + other.drops,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn metrics(uptime: u32, answers: u32) -> Metrics {
        Metrics::parse(&format!(
            "# HELP lisp_tree_dns_queries_total 9\n\
             lisp_tree_uptime_seconds {uptime}\n\
             lisp_tree_dns_queries_total{{outcome=\"an answer\"}} {answers}\n\
             lisp_tree_dns_queries_total{{outcome=\"referral\"}} {answers}\n\
             lisp_tree_sites NaN\n"
        ))
    }

    #[test]
    fn a_rate_sums_the_labels_and_a_restart_gives_none() {
        let earlier = metrics(10, 100);
        assert_eq!(metrics(15, 150).rates_since(&earlier).unwrap().dns_queries, 20.0);
        assert_eq!(metrics(2, 150).rates_since(&earlier), None);
        assert_eq!(metrics(60, 3).rates_since(&earlier), None);
        assert_eq!(earlier.sites, 0);
    }
}
