//! A DNS server's sockets and tasks, whatever its zones.
//!
//! Datagrams go straight to the workers. `streams` serves connections, and `primary` the transfers
//! on them. `notifier` and `ds_check` run on timers.

mod blocking;
mod ds_check;
mod notifier;
mod primary;
mod streams;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use lisp_tree_daemon::admin::Metrics;
use lisp_tree_daemon::{
    Connections, Excess, Handle, Host, Nat, Network, Problem, Problems, Running,
};
use lisp_tree_node::Node;
use tokio::sync::Notify;
use tokio::task::JoinSet;

pub use self::blocking::blocking;
use self::ds_check::DsCheck;
use self::primary::Primary;
use self::streams::Streams;
use crate::error::Error;
use crate::policy::Policy;
use crate::transfer::TransferSource;

/// How often the kept versions of zones that have been removed are let go.
const SWEEP_INTERVAL: Duration = Duration::from_secs(600);

/// Workers of type `N` on UDP, TCP and TLS, with transfers and NOTIFY. Dropping this stops them.
pub struct Service<N> {
    workers: Vec<Running<N>>,
    shared: Shared,
    reloaded: Arc<Notify>,
    tasks: JoinSet<()>,
}

/// A reference to a [`Service`] that does not keep it running.
pub struct ServiceHandle<N> {
    /// The workers.
    pub workers: Vec<Handle<N>>,
    shared: Shared,
}

#[derive(Clone)]
struct Shared {
    policy: Arc<ArcSwap<Policy>>,
    primary: Arc<Primary>,
    connections: Connections,
    problems: Problems,
}

/// `port` on each of the server's addresses.
fn on_each_address(policy: &Policy, port: u16) -> impl Iterator<Item = SocketAddr> {
    policy.sources.addresses().iter().map(move |&address| SocketAddr::new(address, port))
}

impl<N: Node> Service<N> {
    /// Starts `threads` workers, which also get the datagrams for `other_port`.
    pub async fn start(
        policy: Policy,
        source: Arc<dyn TransferSource>,
        (threads, other_port): (usize, Option<u16>),
        network: &Network,
        mut worker: impl FnMut(Arc<ArcSwap<Policy>>) -> N,
    ) -> Result<Self, Error> {
        if !(1..=256).contains(&threads) {
            return Err(Error::Settings(format!("threads is {threads}; use 1 to 256")));
        }
        let dns_port = policy.dns_port;
        if dns_port == 0 || Some(dns_port) == other_port {
            return Err(Error::Settings(format!("dns_port cannot be {dns_port}; choose another")));
        }
        let udp_ports = other_port.into_iter().chain([dns_port]);
        let udp: Vec<_> = udp_ports.flat_map(|port| on_each_address(&policy, port)).collect();
        let tcp_ports = policy.tls_port().into_iter().chain([dns_port]);
        let host = match &network.host {
            Some(host) => host.clone(),
            None => Host::find(policy.sources.addresses(), None, &Nat::default())?,
        };
        let shared = Shared {
            connections: Connections::new(policy.limits.connections, Excess::Newest),
            policy: Arc::new(ArcSwap::from_pointee(policy)),
            primary: Arc::new(Primary::new(source.clone())),
            problems: Problems::default(),
        };
        let workers =
            Running::start_workers(threads, || worker(shared.policy.clone()), &udp, network)?;
        let mut service = Self { workers, shared, reloaded: Arc::default(), tasks: JoinSet::new() };
        service.listen(&host, tcp_ports).await?;
        service.start_timers(source);
        Ok(service)
    }

    async fn listen(&mut self, host: &Host, ports: impl Iterator<Item = u16>) -> Result<(), Error> {
        let Shared { policy, primary, connections, .. } = self.shared.clone();
        let streams = Arc::new(Streams::new(self.workers[0].handle(), policy, primary));
        for port in ports {
            let streams = streams.clone();
            let serve = move |tcp, local, peer| streams.clone().serve(tcp, local, peer);
            self.tasks.spawn(connections.clone().listen(host.clone(), port, serve).await?);
        }
        Ok(())
    }

    fn start_timers(&mut self, source: Arc<dyn TransferSource>) {
        let Shared { policy, primary, problems, .. } = self.shared.clone();
        self.tasks.spawn(notifier::run(policy.clone(), source.clone()));
        let ds_check = DsCheck::new(self.workers[0].handle(), policy, source, problems);
        self.tasks.spawn(ds_check.run(self.reloaded.clone()));
        self.tasks.spawn(async move {
            loop {
                tokio::time::sleep(SWEEP_INTERVAL).await;
                primary.forget_removed_zones();
            }
        });
    }

    /// The policy in force.
    pub fn policy(&self) -> Arc<Policy> {
        self.shared.policy.load_full()
    }

    /// Fails if `policy` or the number of `threads` needs a restart.
    pub fn check_reload(&self, policy: &Policy, threads: usize) -> Result<(), Error> {
        if !policy.has_sockets_of(&self.policy()) {
            return Err(Error::needs_other_sockets());
        }
        if cfg!(unix) && threads != self.workers.len() {
            return Err(Error::Settings("threads has changed; that needs a restart".into()));
        }
        Ok(())
    }

    /// Puts `policy` in force, unless [`check_reload`](Self::check_reload) fails.
    pub fn reload(&self, mut policy: Policy, threads: usize) -> Result<(), Error> {
        self.check_reload(&policy, threads)?;
        policy.inherit_cookies(&self.policy());
        self.shared.connections.set_limit(policy.limits.connections);
        self.shared.policy.store(Arc::new(policy));
        self.reloaded.notify_one();
        Ok(())
    }

    /// A reference for metrics and status.
    pub fn watch(&self) -> ServiceHandle<N> {
        let workers = self.workers.iter().map(Running::handle).collect();
        ServiceHandle { workers, shared: self.shared.clone() }
    }

    /// Stops, and waits until the sockets are closed.
    pub async fn stop(mut self) {
        self.tasks.shutdown().await;
        for worker in self.workers {
            worker.stop().await;
        }
    }
}

impl<N: Node> ServiceHandle<N> {
    /// Adds the counts of transfers and limits to `metrics`, and lets `each` worker add its own.
    pub fn report(&self, metrics: &mut Metrics, each: impl Fn(&mut N, &mut Metrics)) {
        let Shared { policy, primary, connections, .. } = &self.shared;
        primary.report(metrics);
        let limited = policy.load().limiter.limited();
        metrics.counter(
            "rate_limited_total",
            "Responses held back by the rate limit",
            &[],
            limited,
        );
        let open = connections.open() as f64;
        metrics.gauge("dns_connections", "Open TCP and TLS connections", &[], open);
        let help = "Connections closed because there were too many";
        metrics.counter("dns_connections_refused_total", help, &[], connections.refused());
        for worker in &self.workers {
            worker.with(|node, _, _| each(node, metrics));
        }
    }

    /// What needs an operator, such as a key that fits no DS record.
    pub fn problems(&self) -> Vec<Problem> {
        self.shared.problems.list()
    }
}
