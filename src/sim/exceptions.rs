use lisp_tree_sim::exceptions;

use super::inputs::Workload;
use super::progress::progress_bar;
use crate::output;
use crate::study::{StudyArgs, given};

#[derive(clap::Args)]
#[command(mut_arg("table", |table| table.required(true).help("A routing table in any format that `plan` reads")))]
pub(super) struct Args {
    /// The thresholds H to compare
    #[arg(long, value_name = "H,…", value_delimiter = ',', default_value = "0,1,2,4,8,16,64")]
    #[arg(value_parser = clap::value_parser!(u8).range(..255))]
    thresholds: Vec<u8>,
    #[command(flatten)]
    workload: Workload,
    #[command(flatten)]
    common: StudyArgs,
}

pub(super) fn run(Args { thresholds, workload, common }: Args) -> anyhow::Result<()> {
    let mut options = workload.options(common.first_seed());
    let outputs = common.open(&given(&[&options.table, &options.trace]))?;
    let runs = common.repeat(|seed| {
        options.seed = seed;
        let (bar, progress) = progress_bar();
        let results = exceptions::run(&options, &thresholds, progress)?;
        bar.finish_and_clear();
        Ok(results)
    })?;
    output::warn(runs.first().warnings());
    outputs.write(&runs)
}
