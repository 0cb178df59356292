//! One workload through real resolvers and servers, in each mode.
//!
//! [`run`] runs a copy of a plan on this machine with every link delayed, and counts what the nodes
//! send. [`run_against`] measures resolvers that are already running.

mod basis;
mod comparison;
mod eid_file;
mod faults;
mod figures;
mod meter;
mod moves;
mod options;
mod outages;
mod repeats;
mod runs;
mod tables;
mod testbed;
mod workload;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use lisp_tree_daemon::Network;
use zonegen::{Plan, WriteOptions};

pub use self::comparison::Comparison;
pub use self::faults::Faults;
use self::meter::Meter;
use self::moves::Moves;
pub use self::options::{Options, System};
use self::runs::Lookup;
pub use self::runs::{Level, Run};
use self::testbed::{Testbed, Variant};
pub use self::workload::{Workload, default_plan};
use crate::{Error, Tree};
use lisp_tree_lig::{Itr, ItrError, Reply};

/// How long a resolver reuses an ETR's reply. The warm pass waits this out, or it would leave out
/// the trips to the ETRs only because it follows the cold pass so closely.
const ETR_REPLY_REUSE: Duration = Duration::from_secs(3);

/// Sends `workload` through an unsigned and a signed copy of `plan`, twice for each system: cold,
/// then warm. `done` is called with the name of each run as it ends.
pub async fn run(
    plan: &Plan,
    workload: &Workload,
    options: &Options,
    done: impl Fn(&str),
) -> Result<Comparison, Error> {
    options.faults.check(plan)?;
    let trees = [false, true].map(|signed| run_trees(plan, workload, options, signed, &done));
    let mut runs: Vec<_> = try_join_all(trees).await?.into_iter().flatten().collect();
    runs.sort_by_key(|&(order, _)| order);
    let runs = runs.into_iter().map(|(_, run)| run).collect();
    Ok(Comparison::new(workload, options, Some(testbed::server_infos(plan)), runs))
}

/// Runs the plan as it is, and then with proxy replies. Both use the same addresses, so that
/// their mappings can be compared.
async fn run_trees(
    plan: &Plan,
    workload: &Workload,
    options: &Options,
    signed: bool,
    done: &impl Fn(&str),
) -> Result<Vec<(usize, Run)>, Error> {
    let first_address = testbed::spare_addresses();
    let mut runs = Vec::new();
    for all_proxied in [false, true] {
        let variant = Variant { first_address, signed, all_proxied };
        if options.systems.iter().any(|&system| runs_on(system, variant)) {
            runs.extend(run_tree(plan, workload, options, variant, done).await?);
        }
    }
    Ok(runs)
}

fn runs_on(system: System, variant: Variant) -> bool {
    let can_sign = system != System::Ddt;
    (can_sign || !variant.signed) && (system == System::Proxy) == variant.all_proxied
}

async fn run_tree(
    plan: &Plan,
    workload: &Workload,
    options: &Options,
    variant: Variant,
    done: &impl Fn(&str),
) -> Result<Vec<(usize, Run)>, Error> {
    let testbed = Testbed::new(plan, options, variant)?;
    let mut writing = WriteOptions::default();
    writing.sign = variant.signed;
    let meter = Arc::new(Meter::new(testbed.topology.clone(), plan.origin().clone(), options));
    let mut network = Network::default();
    network.links = Some(meter.clone());
    let tree = Tree::from_plan(&testbed.plan, &writing, network.clone()).await?;
    let moves = Moves::new(
        &testbed.plan,
        workload.eids(),
        &testbed.visited_etrs,
        options.faults.moving,
        options.seed,
    );
    let mut visited_etrs = None;

    let server_infos = testbed::server_infos(plan);
    let mut runs = Vec::new();
    for warm in [false, true] {
        if warm && !variant.all_proxied {
            tokio::time::sleep(ETR_REPLY_REUSE).await;
        }
        if warm {
            visited_etrs = moves.make(network.clone()).await?;
            meter.kill(&testbed.dead);
        }
        let systems = options.systems.iter().zip(testbed.plan.resolvers()).enumerate();
        for (order, (system, resolver)) in systems {
            if !runs_on(*system, variant) {
                continue;
            }
            meter.begin(workload.eids());
            // From the same ITR, a resolver would take the second pass for retries of the first.
            let itr = testbed.itrs[usize::from(warm)];
            let replies = ask(resolver.addresses[0], Some(itr), workload, options).await?;
            let counts = meter.end().await;
            let lookups = workload.eids().iter().zip(replies).map(|(&eid, reply)| {
                let direct = reply.as_ref().and_then(|reply| testbed.round_trip_to_etr(reply));
                let visited = moves.visited(eid).filter(|_| warm);
                Lookup { visited, ..Lookup::new(eid, reply, direct, counts.paths.get(&eid)) }
            });
            let run = Run::new(system.name(), Some(variant.signed), warm, lookups.collect());
            let run = run.with_counts(&counts, &server_infos);
            done(&run.name);
            runs.push((order, run));
        }
    }
    if let Some(etrs) = visited_etrs {
        etrs.stop().await;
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
    if options.faults != Faults::default() {
        return Err(Error::Faults("faults cannot be added to running resolvers".to_owned()));
    }
    let mut runs = Vec::new();
    for &resolver in resolvers {
        for warm in [false, true] {
            if warm {
                tokio::time::sleep(ETR_REPLY_REUSE).await;
            }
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

/// Sends each look-up once, with no retry, so that only the resolver's own messages are counted.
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
