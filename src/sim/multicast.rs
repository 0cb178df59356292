use lisp_tree_sim::multicast::{self, Options};

use super::inputs::Delays;
use crate::study::{StudyArgs, given};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The sizes of the generated networks
    #[arg(long, value_name = "N,…", value_delimiter = ',', default_values_t = Options::default().routers)]
    routers: Vec<u32>,
    /// Exponents of the groups' popularity; every network takes the first, and the largest all
    #[arg(long, value_name = "S,…", value_delimiter = ',', default_values_t = Options::default().zipf)]
    zipf: Vec<f64>,
    /// The number of groups [default: 10% of the first network's routers, 1% of generated ones]
    #[arg(long, value_name = "N")]
    groups: Option<u32>,
    /// Among how many routers each finger is chosen
    #[arg(long, value_name = "N", default_value_t = Options::default().candidates)]
    candidates: usize,
    /// How often each router measures the others to find its coordinates
    #[arg(long, value_name = "N", default_value_t = Options::default().rounds)]
    rounds: usize,
    #[command(flatten)]
    delays: Delays,
    #[command(flatten)]
    common: StudyArgs,
}

pub(super) fn run(
    Args { routers, zipf, groups, candidates, rounds, delays, common }: Args,
) -> anyhow::Result<()> {
    let outputs = common.open(&given(&[&delays.latency, &delays.places]))?;
    let mut options = Options::default();
    options.latency = delays.latency;
    options.latency_unit = delays.latency_unit;
    options.places = delays.places;
    options.routers = routers;
    options.zipf = zipf;
    options.groups = groups;
    options.candidates = candidates;
    options.rounds = rounds;

    let runs = common.repeat(|seed| {
        options.seed = seed;
        Ok(multicast::run(&options)?)
    })?;
    outputs.write(&runs)
}
