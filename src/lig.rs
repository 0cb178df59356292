//! `lisp-tree lig`: asks a Map-Resolver as an ITR would.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::Context;
use lisp_tree_daemon::Signals;
use lisp_tree_lig::{Itr, ItrError, Subject, Subscription};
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
    /// Use LISP-SEC, with the secret that the resolver has for this ITR [default: $LISP_TREE_SEC_KEY]
    #[arg(long, value_name = "SECRET", conflicts_with = "key")]
    sec_key: Option<String>,
    /// The ID that the resolver has for that secret
    #[arg(long, value_name = "N", default_value_t = 0)]
    sec_key_id: u8,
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
    let sec_key = args.sec_key.or_else(|| std::env::var("LISP_TREE_SEC_KEY").ok());
    if let Some(secret) = &sec_key {
        itr = itr.with_lisp_sec(args.sec_key_id, Key::new(secret));
    }
    if !args.subscribe {
        return match itr.request(args.eid).await {
            Ok(reply) => output::report(args.json, &reply),
            Err(error @ ItrError::Silence(_)) if sec_key.is_some() => anyhow::bail!(
                "{error}. With LISP-SEC, the resolver also needs an [[itr]] that has this address, \
                 key and key ID"
            ),
            Err(error) => Err(error.into()),
        };
    }
    let mut signals = Signals::catch()?;
    let mut subscription = if sec_key.is_some() {
        Subscription::with_lisp_sec(itr, args.eid).await?
    } else {
        let key = args.key.or_else(|| std::env::var("LISP_TREE_KEY").ok());
        let key = key.context("--subscribe needs --key, or LISP_TREE_KEY, or else --sec-key")?;
        Subscription::new(itr, args.eid, Key::new(&key)).await?
    };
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
