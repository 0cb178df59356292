use std::net::IpAddr;
use std::time::Duration;

use lisp_tree_lab::Itr;
use lisp_wire::Prefix;

use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The address to look up; in another instance, `[7]10.1.0.1`
    eid: Prefix,
    /// The Map-Resolver to ask
    #[arg(long, short = 'm', value_name = "ADDR")]
    resolver: IpAddr,
    /// The address to ask from
    #[arg(long, value_name = "ADDR")]
    source: Option<IpAddr>,
    /// How often to send the request
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    tries: u32,
    /// How long to wait after each
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = seconds)]
    timeout: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn seconds(text: &str) -> anyhow::Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let mut itr = Itr::new(args.resolver, args.source).await?.with_tries(args.tries, args.timeout);
    output::report(args.json, &itr.lookup(args.eid).await?)
}
