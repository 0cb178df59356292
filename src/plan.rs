use std::path::PathBuf;

use zonegen::import::{Column, Hints, PlanOptions, ReadOptions, Table, build_plan};

use crate::{output, progress};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A routing table, a spreadsheet of prefixes or a Cisco Map-Server's configuration, plain or compressed
    table: PathBuf,
    /// What a column holds, as in site=Location or origin=3; may be repeated. The roles are
    /// prefix, length, site, origin, path, instance, vrf, status, country and ignore
    #[arg(long = "column", value_name = "ROLE=COLUMN")]
    columns: Vec<Column>,
    /// The instance ID for the prefixes of a VRF, as in red=7; may be repeated
    #[arg(long = "vrf", value_name = "NAME=ID", value_parser = vrf)]
    vrfs: Vec<(String, u32)>,
    /// One of IANA's CSV files, to give each registry its own server; may be repeated
    #[arg(long, value_name = "FILE")]
    registry: Vec<PathBuf>,
    /// The number of Map-Servers [default: one for each top-level prefix, up to 16]
    #[arg(long, value_name = "N")]
    map_servers: Option<usize>,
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

fn vrf(text: &str) -> Result<(String, u32), &'static str> {
    let expected = "write a VRF's name and an instance ID, as in red=7";
    let (name, instance) = text.rsplit_once('=').ok_or(expected)?;
    Ok((name.to_owned(), instance.parse().map_err(|_| expected)?))
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut reading = ReadOptions::default();
    reading.partial = args.partial;
    let mut hints = Hints::default();
    hints.columns = args.columns;
    hints.vrfs = args.vrfs.into_iter().collect();
    let mut options = PlanOptions::default();
    options.registries = args.registry;
    match args.map_servers {
        Some(count) => options.map_servers = count,
        None => options.allows_fewer_map_servers = true,
    }
    options.etrs = args.etrs;
    options.top_level = args.top_level;
    options.dns_port = args.dns_port;
    options.seed = args.seed;

    let bar = progress::Bar::show(&hints.progress);
    let table = Table::read_with(&args.table, reading, &hints)?;
    let plan = build_plan(&table, &options)?;
    drop(bar);
    output::note(format_args!("{}: {}", args.table.display(), table.summary()));
    output::warn(plan.warnings);
    output::print(plan.text)
}
