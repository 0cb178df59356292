//! The `lisp-tree` command: arguments in, results out. Each subcommand has a file.

mod apply;
#[cfg(all(feature = "research", target_os = "linux"))]
mod bench;
mod check;
#[cfg(feature = "research")]
mod compare;
mod console;
#[cfg(feature = "research")]
mod demo;
mod diff;
mod key;
mod lig;
mod managed;
mod manual;
mod nodes;
mod output;
mod plan;
mod progress;
mod serve;
#[cfg(feature = "research")]
mod sim;
mod status;
#[cfg(feature = "research")]
mod study;
mod trace;
#[cfg(feature = "research")]
mod up;
mod zonegen;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use lisp_tree_management::{Role, is_managed};

/// It asks for huge pages, which spare large tables most of their TLB misses.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A LISP mapping system built on DNS.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Write logs as JSON lines. RUST_LOG sets their level
    #[arg(long, global = true, display_order = 100)]
    log_json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run a built-in tree, and show look-ups hop by hop
    #[cfg(feature = "research")]
    Demo(demo::Args),
    /// Print a loopback plan for a routing table
    Plan(plan::Args),
    /// Write a plan's zones, keys and configs
    Zonegen(zonegen::Args),
    /// Show how a managed tree differs from its plan. Exits with 3 if it does
    Diff(diff::Args),
    /// Bring a managed tree's running nodes in line with its plan
    Apply(apply::Args),
    /// List, add and retire a server's DNSSEC keys
    Key(key::Args),
    /// Run every node of a loopback plan
    #[cfg(feature = "research")]
    Up(up::Args),
    /// Run an authoritative server: the root, an RER or an LER
    LtsServer(serve::Args),
    /// Run a Map-Server
    MapServer(serve::Args),
    /// Run a Map-Resolver
    MapResolver(serve::Args),
    /// Keep a site registered, and answer Map-Requests for it
    Etr(serve::Args),
    /// Ask a Map-Resolver as an ITR would
    Lig(lig::Args),
    /// Simulate mapping systems at Internet scale
    #[cfg(feature = "research")]
    Sim(Box<sim::Args>),
    /// Walk the tree as a Map-Resolver would, and show each step
    Trace(trace::Args),
    /// Measure iterative against recursive resolution, on real sockets
    #[cfg(feature = "research")]
    Compare(compare::Args),
    /// Measure what the servers cost for each message
    #[cfg(all(feature = "research", target_os = "linux"))]
    Bench(bench::Args),
    /// Find lame delegations, wrong glue, DS records and signatures, and replicas that disagree
    Check(check::Args),
    /// Show a running node's state, and why a router is not registered
    Status(status::Args),
    /// Show a running tree in a browser
    Console(console::Args),
    /// Print a shell's completion script
    Completions(manual::Completions),
    /// Write the man pages
    Man(manual::Man),
}

impl Command {
    fn run(self) -> anyhow::Result<()> {
        match self {
            #[cfg(feature = "research")]
            Self::Demo(args) => demo::run(args),
            Self::Plan(args) => plan::run(args),
            Self::Zonegen(args) => zonegen::run(args),
            Self::Diff(args) => diff::run(args),
            Self::Apply(args) => apply::run(args),
            Self::Key(args) => key::run(args),
            #[cfg(feature = "research")]
            Self::Up(args) => up::run(args),
            Self::LtsServer(args) if is_managed(&args.config) => {
                managed::run(Role::LtsServer, args)
            }
            Self::MapServer(args) if is_managed(&args.config) => {
                managed::run(Role::MapServer, args)
            }
            Self::MapResolver(args) if is_managed(&args.config) => {
                managed::run(Role::MapResolver, args)
            }
            Self::LtsServer(args) => nodes::lts_server(args),
            Self::MapServer(args) => nodes::map_server(args),
            Self::MapResolver(args) => nodes::map_resolver(args),
            Self::Etr(args) => nodes::etr(args),
            Self::Lig(args) => lig::run(args),
            #[cfg(feature = "research")]
            Self::Sim(args) => sim::run(*args),
            Self::Trace(args) => trace::run(args),
            #[cfg(feature = "research")]
            Self::Compare(args) => compare::run(args),
            #[cfg(all(feature = "research", target_os = "linux"))]
            Self::Bench(args) => bench::run(args),
            Self::Check(args) => check::run(args),
            Self::Status(args) => status::run(args),
            Self::Console(args) => console::run(args),
            Self::Completions(args) => manual::completions(args),
            Self::Man(args) => manual::man(args),
        }
    }
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    lisp_tree_daemon::logs::init(cli.log_json);
    lisp_tree_daemon::raise_file_limit();
    match cli.command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<output::ClosedPipe>() => ExitCode::SUCCESS,
        Err(error) if error.is::<diff::Differs>() => ExitCode::from(3),
        Err(error) => {
            format!("{error:#}").lines().for_each(|line| output::note(format!("error: {line}")));
            ExitCode::FAILURE
        }
    }
}
