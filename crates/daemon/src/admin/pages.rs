//! The content of the endpoint's pages.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use hyper::StatusCode;
use lisp_tree_node::DropCounts;
use parking_lot::Mutex;
use serde_json::Value;

use super::config::Role;
use super::metrics::Metrics;
use super::observe::Observe;
use super::query::Query;
use super::status::{DroppedMessage, NodeStatus, to_json};
use crate::problems::{Problem, Problems};

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// How many problems `/health` and `/status` name. A server of many zones can have thousands.
const MAX_PROBLEMS: usize = 100;

/// A page, before it is put into HTTP.
pub(super) struct Content {
    pub(super) code: StatusCode,
    pub(super) media_type: &'static str,
    pub(super) body: String,
}

impl Content {
    pub(super) fn text(code: StatusCode, text: &str) -> Self {
        Self { code, media_type: "text/plain; charset=utf-8", body: format!("{text}\n") }
    }

    fn metrics(metrics: &Metrics) -> Self {
        let media_type = "text/plain; version=0.0.4; charset=utf-8";
        Self { code: StatusCode::OK, media_type, body: metrics.to_string() }
    }

    fn json(value: &Value) -> Self {
        Self { code: StatusCode::OK, media_type: "application/json", body: format!("{value}\n") }
    }
}

/// The pages of one node.
pub(super) struct Pages {
    role: Role,
    name: String,
    addresses: Vec<IpAddr>,
    started: Instant,
    problems: Problems,
    /// The server, and then whatever was attached to it.
    observed: Mutex<Vec<Arc<dyn Observe>>>,
}

impl Pages {
    pub(super) fn new(role: Role, name: &str, addresses: &[IpAddr], server: impl Observe) -> Self {
        Self {
            role,
            name: name.to_owned(),
            addresses: addresses.to_vec(),
            started: Instant::now(),
            problems: Problems::default(),
            observed: Mutex::new(vec![Arc::new(server)]),
        }
    }

    pub(super) fn raised_problems(&self) -> &Problems {
        &self.problems
    }

    pub(super) fn attach(&self, part: Arc<dyn Observe>) {
        self.observed.lock().push(part);
    }

    pub(super) fn get(&self, target: &str) -> Content {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        match path {
            "/" => Content::text(StatusCode::OK, "/health\n/metrics\n/status"),
            "/health" => self.health(),
            "/metrics" => Content::metrics(&self.metrics()),
            "/status" => match Query::parse(query).and_then(|query| self.status(&query)) {
                Ok(status) => Content::json(&status),
                Err(mistake) => Content::text(StatusCode::BAD_REQUEST, &mistake),
            },
            _ => Content::text(StatusCode::NOT_FOUND, "there are /health, /metrics and /status"),
        }
    }

    fn observed(&self) -> Vec<Arc<dyn Observe>> {
        self.observed.lock().clone()
    }

    fn problems(&self) -> Vec<Problem> {
        let mut problems = self.problems.list();
        for part in self.observed() {
            problems.extend(part.named_problems());
            let unnamed = part.problems().into_iter();
            problems.extend(unnamed.map(|message| Problem::new("other", message, "")));
        }
        problems
    }

    fn drops(&self) -> DropCounts {
        let mut drops = DropCounts::default();
        for part in self.observed() {
            drops.merge(&part.drops());
        }
        drops
    }

    fn health(&self) -> Content {
        let problems = self.problems();
        if problems.is_empty() {
            return Content::text(StatusCode::OK, "ok");
        }
        Content::text(StatusCode::SERVICE_UNAVAILABLE, &lines(&problems).join("\n"))
    }

    fn metrics(&self) -> Metrics {
        let mut metrics = Metrics::default();
        let labels = [("node", &*self.name), ("role", self.role.name()), ("version", VERSION)];
        metrics.gauge("node_info", "Which node this is", &labels, 1.0);
        let uptime = self.started.elapsed().as_secs_f64();
        metrics.gauge("uptime_seconds", "Time since the node started", &[], uptime);
        let problems = self.problems();
        metrics.gauge("problems", "Problems that /health reports", &[], problems.len() as f64);
        for problem in &problems {
            let help = "Problems that /health reports, by name";
            metrics.gauge("problem", help, &[("name", &problem.name)], 1.0);
        }
        let help = "Messages that were dropped, by reason";
        metrics.drops("messages_dropped_total", help, &self.drops());
        for part in self.observed() {
            part.metrics(&mut metrics);
        }
        metrics
    }

    fn status(&self, query: &Query) -> Result<Value, String> {
        let mut status = to_json(&self.node_status(query))?;
        for part in self.observed() {
            if let (Value::Object(status), Value::Object(more)) = (&mut status, part.status(query)?)
            {
                status.extend(more);
            }
        }
        Ok(status)
    }

    fn node_status(&self, query: &Query) -> NodeStatus {
        let drops = self.drops();
        let is_wanted = |peer| query.peer.is_none_or(|wanted| wanted == peer);
        let mut last_drops: Vec<_> =
            drops.last_drops().filter(|&(peer, _)| is_wanted(peer)).collect();
        last_drops.sort_by_key(|(_, last)| Reverse(last.time));
        let problems = self.problems();
        NodeStatus {
            node: self.name.clone(),
            role: self.role,
            addresses: self.addresses.clone(),
            version: VERSION.to_owned(),
            uptime_seconds: self.started.elapsed().as_secs(),
            problems: lines(&problems),
            problem_details: problems.into_iter().take(MAX_PROBLEMS).collect(),
            dropped: drops.iter().map(|(reason, count)| (reason.to_owned(), count)).collect(),
            last_drops: query.page(last_drops, |(peer, last)| DroppedMessage {
                time: last.time,
                peer,
                reason: last.reason.to_owned(),
                message: last.message.clone(),
            }),
        }
    }
}

/// One line for each problem, whatever its message quotes.
fn lines(problems: &[Problem]) -> Vec<String> {
    let line = |problem: &Problem| problem.to_string().replace(char::is_control, " ");
    let mut lines: Vec<_> = problems.iter().take(MAX_PROBLEMS).map(line).collect();
    if problems.len() > MAX_PROBLEMS {
        lines.push(format!("and {} more problems; see the log", problems.len() - MAX_PROBLEMS));
    }
    lines
}
