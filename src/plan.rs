use std::path::PathBuf;

use zonegen::import::{PlanOptions, ReadOptions, Table, build_plan};

use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A `prefix AS` table, an MRT dump or an RIR delegated file, plain or compressed
    table: PathBuf,
    /// One of IANA's CSV files, to give each registry its own server; may be repeated
    #[arg(long, value_name = "FILE")]
    registry: Vec<PathBuf>,
    /// The number of Map-Servers
    #[arg(long, value_name = "N", default_value_t = PlanOptions::default().map_servers)]
    map_servers: usize,
    /// The number of addresses that the sites' ETRs share
    #[arg(long, value_name = "N", default_value_t = PlanOptions::default().etrs)]
    etrs: usize,
    /// Leave out the prefixes that lie inside another
    #[arg(long)]
    top_level: bool,
    /// The tree's DNS port
    #[arg(long, value_name = "PORT", default_value_t = PlanOptions::default().dns_port)]
    dns_port: u16,
    /// Make the sites' keys repeatable, and so no secret
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Take what there is of a table that is cut off
    #[arg(long)]
    partial: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut reading = ReadOptions::default();
    reading.partial = args.partial;
    let mut options = PlanOptions::default();
    options.registries = args.registry;
    options.map_servers = args.map_servers;
    options.etrs = args.etrs;
    options.top_level = args.top_level;
    options.dns_port = args.dns_port;
    options.seed = args.seed;

    let plan = build_plan(&Table::read(args.table, reading)?, &options)?;
    output::warn(plan.warnings);
    output::print(plan.text)
}
