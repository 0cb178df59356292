use lisp_tree_sim::exceptions;

use super::common::{Common, create, fill, progress_bar};
use super::inputs::Workload;
use crate::output;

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
    common: Common,
}

pub(super) fn run(Args { thresholds, workload, common }: Args) -> anyhow::Result<()> {
    let options = workload.options(common.seed);
    let html = create(&common.html, &[options.table.as_deref(), options.trace.as_deref()])?;
    let (bar, progress) = progress_bar();
    let results = exceptions::run(&options, &thresholds, progress)?;
    bar.finish_and_clear();
    output::warn(results.warnings());
    fill(html, || results.page())?;
    output::report(common.json, &results)
}
