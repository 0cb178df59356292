//! A read-only HTTP endpoint for operators: `/metrics`, `/health` and `/status`.
//!
//! A server implements [`Observe`] and keeps an [`Admin`] for as long as it runs.

mod config;
mod http;
mod metrics;
mod query;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use serde_json::{Value, json};
use tokio::task::JoinSet;

pub use config::{AdminConfig, Role};
pub use http::get;
pub use metrics::{Counter, Metrics};
pub use query::{Page, Query};

use crate::{ListenError, listen_tcp};

/// What a server shows of itself. The calls come on a thread that may block.
pub trait Observe: Send + Sync + 'static {
    /// Adds the server's counters and gauges to `metrics`.
    fn metrics(&self, metrics: &mut Metrics);

    /// The state that `query` asks for, as a JSON object, or what is wrong with `query`.
    /// Each list that can grow goes through [`Query::page`]. Keys must never appear.
    fn status(&self, query: &Query) -> Result<Value, String>;

    /// What needs an operator now, such as a store that cannot be written. None means healthy.
    fn problems(&self) -> Vec<String> {
        Vec::new()
    }
}

/// A running endpoint. Dropping this stops it.
#[derive(Debug)]
pub struct Admin {
    addresses: Vec<SocketAddr>,
    tasks: JoinSet<()>,
}

impl Admin {
    /// Starts the endpoint of the node `name`, which serves on `addresses`.
    ///
    /// A configured address that cannot be had is an error. A default one is only a warning,
    /// since two nodes of one role may share a machine.
    pub async fn start(
        config: &AdminConfig,
        role: Role,
        name: &str,
        addresses: &[IpAddr],
        server: impl Observe,
    ) -> Result<Self, ListenError> {
        let pages = Arc::new(Pages {
            role,
            name: name.to_owned(),
            addresses: addresses.to_vec(),
            started: Instant::now(),
            server: Box::new(server),
        });
        let mut admin = Self { addresses: Vec::new(), tasks: JoinSet::new() };
        for address in config.addresses(role, addresses) {
            match listen_tcp(address).await {
                Ok(listener) => {
                    admin.addresses.extend(listener.local_addr());
                    admin.tasks.spawn(http::serve(listener, pages.clone()));
                }
                Err(error) if *config == AdminConfig::Loopback => tracing::warn!(
                    node = name,
                    %error,
                    "no metrics or status; give `admin` another address"
                ),
                Err(error) => return Err(error),
            }
        }
        Ok(admin)
    }

    /// Where the endpoint listens.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// Stops the endpoint, and waits until its addresses are free.
    pub async fn stop(mut self) {
        self.tasks.shutdown().await;
    }
}

struct Pages {
    role: Role,
    name: String,
    addresses: Vec<IpAddr>,
    started: Instant,
    server: Box<dyn Observe>,
}

impl Pages {
    fn get(&self, target: &str) -> http::Response {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        match path {
            "/" => http::Response::text(200, "/health\n/metrics\n/status"),
            "/health" => match self.server.problems() {
                problems if problems.is_empty() => http::Response::text(200, "ok"),
                problems => http::Response::text(503, &problems.join("\n")),
            },
            "/metrics" => http::Response::metrics(self.metrics().to_string()),
            "/status" => match Query::parse(query).and_then(|query| self.status(&query)) {
                Ok(status) => http::Response::json(&status),
                Err(mistake) => http::Response::text(400, &mistake),
            },
            _ => http::Response::text(404, "there are /health, /metrics and /status"),
        }
    }

    fn metrics(&self) -> Metrics {
        let mut metrics = Metrics::default();
        let labels = [("node", &*self.name), ("role", self.role.name()), ("version", VERSION)];
        metrics.gauge("node_info", "Which node this is", &labels, 1.0);
        let uptime = self.started.elapsed().as_secs_f64();
        metrics.gauge("uptime_seconds", "Time since the node started", &[], uptime);
        let problems = self.server.problems().len() as f64;
        metrics.gauge("problems", "Problems that /health reports", &[], problems);
        self.server.metrics(&mut metrics);
        metrics
    }

    fn status(&self, query: &Query) -> Result<Value, String> {
        let mut status = json!({
            "node": self.name,
            "role": self.role.name(),
            "addresses": self.addresses,
            "version": VERSION,
            "uptime_seconds": self.started.elapsed().as_secs(),
            "problems": self.server.problems(),
        });
        if let (Value::Object(all), Value::Object(own)) = (&mut status, self.server.status(query)?)
        {
            all.extend(own);
        }
        Ok(status)
    }
}

const VERSION: &str = env!("CARGO_PKG_VERSION");
