//! The arguments that several studies share.

use std::path::PathBuf;
use std::time::Duration;

use lisp_tree_sim::{LatencyUnit, Options, Profile};

#[derive(clap::Args)]
pub(super) struct Workload {
    /// A routing table in any format that `plan` reads [default: synthetic]
    #[arg(long, value_name = "FILE")]
    table: Option<PathBuf>,
    /// Take what there is of a table that is cut off
    #[arg(long, requires = "table")]
    partial: bool,
    /// pcap, pcapng, ERF, nfdump's CSV or CoreSim's text, plain or compressed [default: synthetic]
    #[arg(long, value_name = "FILE", help_heading = "Traffic")]
    trace: Option<PathBuf>,
    /// Which of the paper's traces synthetic traffic imitates: ucl or upc
    #[arg(long, default_value = "ucl", conflicts_with = "trace", help_heading = "Traffic")]
    profile: Profile,
    /// Stop after this many packets, such as 50000 or 1200M
    #[arg(long, value_name = "N", value_parser = packets, help_heading = "Traffic")]
    packets: Option<u64>,
    /// Stop after this much traffic, such as 90s or 24h
    #[arg(long, value_name = "TIME", value_parser = span, help_heading = "Traffic")]
    duration: Option<Duration>,
    /// How long an unused mapping stays in the cache
    #[arg(long, value_name = "TIME", default_value = "3m", value_parser = span, help_heading = "ITR")]
    idle_timeout: Duration,
}

#[derive(clap::Args)]
pub(super) struct Delays {
    /// A matrix of round trips, pings, coordinates, or iPlane's folder [default: built-in cities]
    #[arg(long, value_name = "PATH", help_heading = "Latency")]
    pub(super) latency: Option<PathBuf>,
    /// The unit of the times in --latency: s, ms or us [default: ms, if that is plausible]
    #[arg(long, value_name = "UNIT", requires = "latency", help_heading = "Latency")]
    pub(super) latency_unit: Option<LatencyUnit>,
    /// Names and coordinates for the points of --latency
    #[arg(long, value_name = "FILE", help_heading = "Latency")]
    pub(super) places: Option<PathBuf>,
}

impl Workload {
    pub(super) fn options(self, seed: u64) -> Options {
        let mut options = Options::default();
        options.seed = seed;
        options.table = self.table;
        options.partial = self.partial;
        options.trace = self.trace;
        options.profile = self.profile;
        options.packets = self.packets;
        options.duration = self.duration;
        options.idle_timeout = self.idle_timeout;
        options
    }
}

fn span(text: &str) -> Result<Duration, &'static str> {
    let span = humantime::parse_duration(text).ok().filter(|span| !span.is_zero());
    span.ok_or("give a time above 0 with its unit, such as 90s, 3m or 24h")
}

fn packets(text: &str) -> Result<u64, &'static str> {
    let digits = text.trim_end_matches(['k', 'M', 'G']);
    let units = [("", 1), ("k", 1000), ("M", 1_000_000), ("G", 1_000_000_000)];
    let unit = units.iter().find(|unit| unit.0 == &text[digits.len()..]);
    let count = unit
        .and_then(|&(_, factor)| digits.replace('_', "").parse::<u64>().ok()?.checked_mul(factor));
    count.filter(|&count| count > 0).ok_or("give a whole number from 1, with k, M or G if you like")
}
