use std::net::IpAddr;
use std::time::Duration;

use anyhow::Context;
use lisp_tree_daemon::Signals;
use lisp_tree_lig::{Itr, Subject, Subscription};
use lisp_wire::{CONTROL_PORT, Key};

use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The address to look up; in another instance, `[7]10.1.0.1`. Or a group, `(S,G)`
    eid: Subject,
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
    /// Stay, and print the mapping whenever it changes
    #[arg(long)]
    subscribe: bool,
    /// The secret that the Map-Server has for subscribers [default: $LISP_TREE_KEY]
    #[arg(long, value_name = "SECRET", requires = "subscribe")]
    key: Option<String>,
    /// Print JSON; a subscriber prints one line for each change
    #[arg(long)]
    json: bool,
}

fn seconds(text: &str) -> anyhow::Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let port = if args.subscribe { CONTROL_PORT } else { 0 };
    let itr = Itr::on_port(args.resolver, args.source, port).await?;
    let mut itr = itr.with_tries(args.tries, args.timeout);
    if !args.subscribe {
        return output::report(args.json, &itr.request(args.eid).await?);
    }
    let key = args.key.or_else(|| std::env::var("LISP_TREE_KEY").ok());
    let key = Key::new(&key.context("--subscribe needs --key, or LISP_TREE_KEY")?);
    let mut signals = Signals::catch()?;
    let mut subscription = Subscription::new(itr, args.eid, key).await?;
    let ended = tokio::select! {
        failed = follow(&mut subscription, args.json) => failed,
        _ = signals.next() => Ok(()),
    };
    let cancelled = subscription.cancel().await;
    ended.and(cancelled.map_err(Into::into))
}

async fn follow(subscription: &mut Subscription, json: bool) -> anyhow::Result<()> {
    loop {
        let reply = subscription.next().await?;
        output::print(if json {
            serde_json::to_string(&reply)? + "\n"
        } else {
            reply.to_string()
        })?;
    }
}
