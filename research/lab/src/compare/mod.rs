//! One workload through real resolvers and servers, in each mode.
//!
//! [`run`] stages a plan on this machine with every link delayed, and counts what the nodes
//! send. [`run_against`] measures resolvers that are already running.

mod figures;
mod meter;
mod present;
mod results;
mod stage;
mod workload;

use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use lisp_tree_daemon::Network;
use zonegen::{Plan, WriteOptions};

use self::meter::Meter;
use self::results::Lookup;
pub use self::results::{Comparison, Level, Run};
use self::stage::Stage;
pub use self::workload::{Workload, default_plan};
use crate::{Error, Itr, ItrError, Reply, Tree};

/// A way to resolve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum System {
    /// The resolver follows referrals.
    Iterative,
    /// Each server asks its child.
    Recursive,
    /// Iterative, but a resolver that knows the Map-Server passes the request on to it.
    Shortcut,
    /// LISP-DDT, over the same delegations. It is never signed.
    Ddt,
}

impl System {
    /// Every system.
    pub const ALL: &[Self] = &[Self::Iterative, Self::Recursive, Self::Shortcut, Self::Ddt];

    /// What results call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Iterative => "tree-iterative",
            Self::Recursive => "tree-recursive",
            Self::Shortcut => "tree-shortcut",
            Self::Ddt => "ddt",
        }
    }
}

/// How to compare.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What to compare; by default everything.
    pub systems: Vec<System>,
    /// How many look-ups are in flight at a time; 32 by default.
    pub concurrency: NonZeroUsize,
    /// What every delay is multiplied by; 1 by default.
    pub delay_scale: f64,
}

impl Default for Options {
    fn default() -> Self {
        let concurrency = NonZeroUsize::new(32).expect("it is not 0");
        Self { systems: System::ALL.to_vec(), concurrency, delay_scale: 1.0 }
    }
}

/// Sends `workload` through an unsigned and a signed copy of `plan`, twice for each system: cold,
/// then warm. `done` hears the name of each run as it ends.
pub async fn run(
    plan: &Plan,
    workload: &Workload,
    options: &Options,
    done: impl Fn(&str),
) -> Result<Comparison, Error> {
    let trees = [false, true].map(|signed| run_tree(plan, workload, options, signed, &done));
    let mut runs: Vec<_> = try_join_all(trees).await?.into_iter().flatten().collect();
    runs.sort_by_key(|&(order, _)| order);
    let runs = runs.into_iter().map(|(_, run)| run).collect();
    Ok(Comparison::new(workload, options, Some(stage::outline(plan)), runs))
}

async fn run_tree(
    plan: &Plan,
    workload: &Workload,
    options: &Options,
    signed: bool,
    done: &impl Fn(&str),
) -> Result<Vec<(usize, Run)>, Error> {
    let stage = Stage::new(plan, &options.systems, options.delay_scale)?;
    let mut writing = WriteOptions::default();
    writing.sign = signed;
    let meter = Arc::new(Meter::new(stage.map.clone(), plan.origin().clone()));
    let mut network = Network::default();
    network.links = Some(meter.clone());
    let tree = Tree::from_plan(&stage.plan, &writing, network).await?;

    let (outline, mut runs) = (stage::outline(plan), Vec::new());
    let systems = options.systems.iter().zip(stage.plan.resolvers()).enumerate();
    for (order, (system, resolver)) in systems.filter(|(_, it)| !signed || *it.0 != System::Ddt) {
        for warm in [false, true] {
            meter.begin(workload.eids());
            // From the same ITR, a resolver would take the second pass for retries of the first.
            let itr = stage.itrs[usize::from(warm)];
            let replies = ask(resolver.addresses[0], Some(itr), workload, options).await?;
            let tally = meter.end().await;
            let lookups = workload.eids().iter().zip(replies).map(|(&eid, reply)| {
                let direct = reply.as_ref().and_then(|reply| stage.round_trip_to_etr(reply));
                Lookup::new(eid, reply, direct, tally.paths.get(&eid))
            });
            let run = Run::new(system.name(), Some(signed), warm, lookups.collect());
            let run = run.with_tally(&tally, &outline);
            done(&run.name);
            runs.push((order, run));
        }
    }
    tree.stop().await;
    Ok(runs)
}

/// Sends `workload` twice to each of `resolvers`. Only what an ITR sees can be measured.
pub async fn run_against(
    resolvers: &[IpAddr],
    workload: &Workload,
    options: &Options,
    done: impl Fn(&str),
) -> Result<Comparison, Error> {
    let mut runs = Vec::new();
    for &resolver in resolvers {
        for warm in [false, true] {
            let replies = ask(resolver, None, workload, options).await?;
            if replies.iter().all(Option::is_none) {
                return Err(ItrError::Silence(resolver).into());
            }
            let pairs = workload.eids().iter().zip(replies);
            let lookups = pairs.map(|(&eid, reply)| Lookup::new(eid, reply, None, None));
            let run = Run::new(&resolver.to_string(), None, warm, lookups.collect());
            done(&run.name);
            runs.push(run);
        }
    }
    Ok(Comparison::new(workload, options, None, runs))
}

/// Each look-up is sent once, so that what is counted is the resolver's own doing.
async fn ask(
    resolver: IpAddr,
    source: Option<IpAddr>,
    workload: &Workload,
    options: &Options,
) -> Result<Vec<Option<Reply>>, Error> {
    let eids = workload.eids();
    let mut itrs = Vec::new();
    for _ in 0..options.concurrency.get().min(eids.len()) {
        itrs.push(Itr::new(resolver, source).await?.with_tries(1, Duration::from_secs(8)));
    }
    Ok(Itr::lookup_all(&mut itrs, eids).await?)
}
