//! Faults in a seeded order, under steady look-ups, on machines with real addresses.
//!
//! Each round has every fault of `faults::CASES`, each together with a kill, a partition or a
//! reload elsewhere. `SOAK_ROUNDS` and `SOAK_SEED` change the run, and `--nocapture` shows the
//! table of docs/operations.md.

mod faults;
mod itrs;
pub(crate) mod network;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};

use self::faults::{CASES, Case, Fault, LTS_REPLICAS, STATE_LOST};
use self::itrs::{Itrs, Stop, Tally};
use self::network::SITES;
use crate::machines::{Machines, node_of};

/// How long a fault lasts at least.
const FAULT_LASTS: Duration = Duration::from_millis(1500);
/// How long a problem may take to show, and a tree to recover.
const PATIENCE: Duration = Duration::from_secs(30);

struct Soak<'a> {
    machines: Machines,
    itrs: &'a Itrs,
    random: StdRng,
    /// Each broken promise. The run goes on, so that it shows them all.
    failures: Vec<String>,
}

#[test]
#[ignore = "needs root and nftables"]
fn no_fault_brings_a_false_negative_or_a_wrong_mapping() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let seed = setting("SOAK_SEED", 1);
    let mut machines = Machines::new(&network::plan());
    machines.add_rule("branch", "forward", "ip saddr 198.19.4.1 ip daddr 198.18.4.2 drop");
    network::deploy(&mut machines, &SITES);

    let itrs = Itrs::default();
    let random = StdRng::seed_from_u64(seed);
    let mut soak = Soak { machines, itrs: &itrs, random, failures: Vec::new() };
    let mut tallies = vec![Vec::new(); CASES.len()];
    std::thread::scope(|scope| {
        let _stop = Stop(&itrs);
        scope.spawn(|| itrs.run());
        soak.await_recovery("the start");
        for _ in 0..setting("SOAK_ROUNDS", 1) {
            let mut order = Vec::from_iter(0..CASES.len());
            order.shuffle(&mut soak.random);
            for index in order {
                tallies[index].push(soak.run_case(&CASES[index]));
            }
        }
    });
    print_table(&tallies);
    assert!(soak.failures.is_empty(), "with seed {seed}:\n{}", soak.failures.join("\n"));
}

impl Soak<'_> {
    fn run_case(&mut self, case: &Case) -> Tally {
        let victim = *case.victims.choose(&mut self.random).unwrap();
        let (disturbance, bystander) = self.choose_disturbance(victim);
        let what = format!("{:?} at {victim}, with {disturbance:?} at {bystander}", case.fault);
        println!("{what}");

        case.fault.inject(&mut self.machines, victim);
        disturbance.inject(&mut self.machines, &bystander);
        std::thread::sleep(FAULT_LASTS);
        if let Some(problem) = case.problem {
            self.await_problem(victim, problem, &what);
        }
        disturbance.cure(&mut self.machines, &bystander);
        case.fault.cure(&mut self.machines, victim);
        self.await_recovery(&what);

        let tally = self.itrs.take_tally();
        if let Some(example) = &tally.example {
            self.failures.push(format!("{what}: {example}"));
        }
        tally
    }

    /// A second fault, at another node, so that some replica of each LTS always works.
    fn choose_disturbance(&mut self, victim: &str) -> (Fault, String) {
        let fault = *[Fault::Reload, Fault::Kill, Fault::CutOff].choose(&mut self.random).unwrap();
        let mut others = self.machines.servers();
        others.retain(|name| node_of(name) != node_of(victim));
        others.retain(|name| fault == Fault::Reload || LTS_REPLICAS.contains(&name.as_str()));
        (fault, others.choose(&mut self.random).unwrap().clone())
    }

    fn await_problem(&mut self, victim: &str, name: &str, what: &str) {
        let problems = || self.machines.status(victim).unwrap().problem_details;
        let is_on_health = || {
            let (code, health) = self.machines.page(victim, "/health").unwrap();
            problems().iter().any(|problem| {
                problem.name == name
                    && code == 503
                    && !problem.cure.is_empty()
                    && health.contains(&problem.cure)
            })
        };
        if !comes_true(is_on_health) {
            self.failures.push(format!("{what}: /health lacks {name}, and has {:?}", problems()));
        }
    }

    /// Waits until every server is healthy, and every site is reached through both resolvers.
    fn await_recovery(&mut self, what: &str) {
        if !comes_true(|| self.problems().is_empty()) {
            self.failures.push(format!("{what}: after the cure there are {:?}", self.problems()));
        }
        self.itrs.forget_reached();
        if !comes_true(|| self.itrs.have_reached_every_site()) {
            self.failures.push(format!("{what}: after the cure a site is not reached"));
        }
    }

    fn problems(&self) -> BTreeSet<String> {
        let mut problems = BTreeSet::new();
        for server in self.machines.servers() {
            for problem in self.machines.status(&server).unwrap().problem_details {
                if server != "lone-ms" || problem.name != STATE_LOST {
                    problems.insert(format!("{server}: {problem}"));
                }
            }
        }
        problems
    }
}

fn comes_true(holds: impl Fn() -> bool) -> bool {
    let deadline = Instant::now() + PATIENCE;
    while Instant::now() < deadline {
        if holds() {
            return true;
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    false
}

fn print_table(tallies: &[Vec<Tally>]) {
    println!("| Fault | Right | No reply | False negative | Wrong mapping | `/health` |");
    println!("|---|--:|--:|--:|--:|---|");
    for (case, rounds) in CASES.iter().zip(tallies) {
        let sum = |count: fn(&Tally) -> u32| rounds.iter().map(count).sum::<u32>();
        println!(
            "| {} | {} | {} | {} | {} | {} |",
            case.title,
            sum(|tally| tally.right),
            sum(|tally| tally.unanswered),
            sum(|tally| tally.false_negatives),
            sum(|tally| tally.wrong_mappings),
            case.problem.map_or(String::new(), |name| format!("`{name}`")),
        );
    }
}
