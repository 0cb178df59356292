//! A DNS server's sockets and tasks, whatever its zones.

use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use lisp_tree_daemon::admin::Metrics;
use lisp_tree_daemon::{Handle, Network, Node, Running};
use tokio::task::JoinSet;

use crate::Error;
use crate::authority::TransferSource;
use crate::policy::Policy;
use crate::primary::Primary;
use crate::streams::Streams;

/// Workers of type `N` on UDP, TCP and TLS, with transfers and NOTIFY. Dropping this stops them.
pub struct Service<N> {
    workers: Vec<Running<N>>,
    streams: Streams,
    primary: Arc<Primary>,
    notifier: JoinSet<()>,
}

/// A reference to a [`Service`] that does not keep it running.
pub struct ServiceHandle<N> {
    /// The workers.
    pub workers: Vec<Handle<N>>,
    primary: Arc<Primary>,
}

impl<N: Node> Service<N> {
    /// Starts `threads` workers, which also get the datagrams for `other_port`.
    pub async fn start(
        policy: Policy,
        originals: Arc<dyn TransferSource>,
        (threads, other_port): (usize, Option<u16>),
        network: &Network,
        mut worker: impl FnMut(Arc<ArcSwap<Policy>>) -> N,
    ) -> Result<Self, Error> {
        if !(1..=256).contains(&threads) {
            return Err(Error::Settings(format!("threads is {threads}; use 1 to 256")));
        }
        if policy.dns_port == 0 || Some(policy.dns_port) == other_port {
            return Err(Error::Settings(format!(
                "dns_port cannot be {}; choose another",
                policy.dns_port
            )));
        }
        let ports = other_port.into_iter().chain([policy.dns_port]);
        let sockets = ports.flat_map(|port| {
            policy.sources.addresses().iter().map(move |&ip| SocketAddr::new(ip, port))
        });
        let sockets: Vec<_> = sockets.collect();
        let policy = Arc::new(ArcSwap::from_pointee(policy));
        let workers =
            Running::start_workers(threads, || worker(policy.clone()), &sockets, network)?;
        let primary = Arc::new(Primary::new(policy, originals));
        let streams = Streams::start(workers[0].handle(), primary.clone()).await?;
        let mut notifier = JoinSet::new();
        notifier.spawn(primary.clone().keep_notifying());
        Ok(Self { workers, streams, primary, notifier })
    }

    /// The policy in force.
    pub fn policy(&self) -> Arc<Policy> {
        self.primary.policy.load_full()
    }

    /// Puts `policy` in force, unless it or the number of `threads` needs a restart.
    pub fn reload(&self, policy: Policy, threads: usize) -> Result<(), Error> {
        policy.can_replace(&self.policy())?;
        if cfg!(unix) && threads != self.workers.len() {
            return Err(Error::Settings("threads has changed; that needs a restart".into()));
        }
        self.primary.policy.store(Arc::new(policy));
        Ok(())
    }

    /// A reference for metrics and status.
    pub fn watch(&self) -> ServiceHandle<N> {
        ServiceHandle {
            workers: self.workers.iter().map(Running::handle).collect(),
            primary: self.primary.clone(),
        }
    }

    /// Stops, and waits until the sockets are closed.
    pub async fn stop(mut self) {
        self.notifier.shutdown().await;
        self.streams.stop().await;
        for worker in self.workers {
            worker.stop().await;
        }
    }
}

impl<N: Node> ServiceHandle<N> {
    /// Adds the counts of transfers and limits to `metrics`, and lets `each` worker add its own.
    pub fn report(&self, metrics: &mut Metrics, each: impl Fn(&mut N, &mut Metrics)) {
        self.primary.report(metrics);
        for worker in &self.workers {
            worker.with(|node, _, _| each(node, metrics));
        }
    }
}

/// Runs `work` where it does not hold up the workers.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        Err(Err(_)) => std::future::pending().await, // the runtime is shutting down
    }
}
