//! `lisp-tree status`.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use lisp_tree_daemon::admin::Query;
use lisp_tree_inspect::status::Status;
use lisp_wire::Prefix;

use crate::output;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("node").required(true))]
pub(crate) struct Args {
    /// The config of a node that runs on this machine
    #[arg(long, value_name = "FILE", group = "node")]
    config: Option<PathBuf>,
    /// The replica to ask [default: the first that answers]
    #[arg(long, value_name = "ADDR", conflicts_with = "admin")]
    listen: Option<IpAddr>,
    /// A node's admin endpoint
    #[arg(long, value_name = "ADDR:PORT", group = "node")]
    admin: Option<SocketAddr>,
    /// Only this site
    #[arg(long, value_name = "NAME")]
    site: Option<String>,
    /// Only what overlaps this EID or prefix
    #[arg(long)]
    eid: Option<Prefix>,
    /// Only the router or server at this address
    #[arg(long, visible_alias = "router", value_name = "ADDR")]
    peer: Option<IpAddr>,
    /// How many items of each list to show
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u16).range(0..=10_000))]
    limit: u16,
    /// How many items of each list to skip
    #[arg(long, value_name = "N", default_value_t = 0)]
    offset: usize,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let mut query = Query::default();
    query.site = args.site;
    query.eid = args.eid.map(|eid| eid.to_string());
    query.peer = args.peer;
    query.limit = args.limit.into();
    query.offset = args.offset;
    let status = match args.admin {
        Some(address) => Status::at(address, &query).await,
        None => Status::of(&args.config.unwrap_or_default(), args.listen, &query).await,
    };
    output::report(args.json, &status?)
}
