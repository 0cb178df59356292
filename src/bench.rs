use std::io::Write;
use std::net::SocketAddrV4;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use lisp_tree_bench::{Options, Peer, Workload, is_bench_address};
use lisp_tree_report::{FigureFolder, OutputFile};

use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What to measure [default: all]
    #[arg(value_name = "WORKLOAD", value_parser = workload())]
    workloads: Vec<Workload>,
    /// Use the sizes that the targets are set for; this takes minutes
    #[arg(long)]
    full: bool,
    /// The messages that each figure rests on [default: 100000; full: 1000000]
    #[arg(long, value_name = "N")]
    messages: Option<usize>,
    /// The prefixes of a Map-Server, and of the made-up table [default: 10000; full: 100000]
    #[arg(long, value_name = "N")]
    prefixes: Option<usize>,
    /// The hosts that register [default: 100000; full: 1000000]
    #[arg(long, value_name = "N")]
    hosts: Option<usize>,
    /// The look-ups through the whole tree [default: 5000; full: 100000]
    #[arg(long, value_name = "N")]
    lookups: Option<usize>,
    /// How long the whole tree runs before them [default: 0s; full: 200s]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    hold: Option<Duration>,
    /// The routing table for lts, zonegen and up [default: a made-up one]
    #[arg(long, value_name = "FILE")]
    table: Option<PathBuf>,
    /// One of IANA's CSV files, as for `plan`; may be repeated
    #[arg(long, value_name = "FILE", requires = "table")]
    registry: Vec<PathBuf>,
    /// The signed zones for lts [default: the largest LTS's from the table]
    #[arg(long, value_name = "DIR")]
    zones: Option<PathBuf>,
    /// Another server of those zones on this machine; may be repeated
    #[arg(long, value_name = "NAME=ADDR:PORT,PID", requires = "zones")]
    peer: Vec<Peer>,
    /// For lts: also use dnsperf as the load, busy and with one query at a time
    #[arg(long)]
    dnsperf: bool,
    /// For first-lookup: also run Unbound
    #[arg(long)]
    unbound: bool,
    /// Use 198.18.0.0/16 in a network namespace that has it, so that the rate limits are at work
    #[arg(long)]
    non_loopback: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Write a page with plots
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write each plot into this folder as SVG, with its data as CSV
    #[arg(long, value_name = "DIR")]
    figures: Option<PathBuf>,
    /// Run the UDP echo that costs are compared with. The bench starts it as a child
    #[arg(long, hide = true, exclusive = true)]
    echo: Option<SocketAddrV4>,
}

fn workload() -> impl TypedValueParser<Value = Workload> {
    let named = |name: String| {
        Workload::ALL.iter().find(|&&(known, _)| known == name).map(|&(_, workload)| workload)
    };
    PossibleValuesParser::new(Workload::ALL.iter().map(|&(name, _)| name))
        .try_map(move |name| named(name).ok_or("no such workload"))
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    if let Some(address) = args.echo {
        ensure!(is_bench_address(address), "the echo serves only on the bench's own addresses");
        return lisp_tree_bench::echo(address, || drop(output::print("ready\n")));
    }
    let inputs = args.table.iter().chain(&args.registry).map(PathBuf::as_path);
    let html = args.html.map(|path| OutputFile::create(&path, inputs.clone())).transpose()?;
    let figures = args.figures.map(|path| FigureFolder::create(&path, inputs)).transpose()?;
    let sizes = if args.full { Options::full } else { Options::quick };
    let mut options = sizes(std::env::current_exe()?);
    if !args.workloads.is_empty() {
        options.workloads.retain(|workload| args.workloads.contains(workload));
    } else if args.non_loopback {
        options.workloads.retain(|&workload| workload != Workload::Up);
    }
    options.messages = args.messages.unwrap_or(options.messages);
    options.prefixes = args.prefixes.unwrap_or(options.prefixes);
    options.hosts = args.hosts.unwrap_or(options.hosts);
    options.lookups = args.lookups.unwrap_or(options.lookups);
    options.hold = args.hold.unwrap_or(options.hold);
    options.table = args.table;
    options.registries = args.registry;
    options.zones = args.zones;
    options.peers = args.peer;
    options.dnsperf = args.dnsperf;
    options.unbound = args.unbound;
    options.non_loopback = args.non_loopback;

    if cfg!(debug_assertions) {
        output::warn([
            "this build is not optimised; the figures mean something only with --release",
        ]);
    }
    let results =
        lisp_tree_bench::run(&options, |name| output::note(format_args!("measuring {name}")))?;
    let printed = output::report(args.json, &results);
    if let Some(mut file) = html {
        write!(file, "{}", results.page())?;
        file.finish()?;
    }
    if let Some(folder) = figures {
        results.write_figures(&folder)?;
    }
    printed
}
