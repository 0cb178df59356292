use std::fmt;
use std::net::IpAddr;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::{Context, bail};
use dns_wire::{Flags, Message, Name};
use lisp_tree_daemon::{Links, Network};
use lisp_tree_inspect::trace::reply_in_words;
use lisp_tree_lab::Tree;
use lisp_tree_node::Route;
use lisp_tree_report::Table;
use map_resolver::{Event, Outcome, Resolution, Response};
use serde::Serialize;
use zonegen::{Plan, WriteOptions};

use crate::output;

const PLAN: &str = include_str!("../zones/plan.toml");

/// The demo's look-ups: the resolver, the EID, and what the look-up shows.
const TOUR: [(&str, &str, &str); 6] = [
    ("iterative", "192.0.2.10", "the resolver follows referrals down from the root"),
    ("iterative", "192.0.2.20", "now it knows the Map-Server, and asks nobody above"),
    ("recursive", "192.0.2.10", "the root asks its child, and so on down, every time"),
    ("recursive", "2001:db8:1::1", "IPv6 goes the same way"),
    ("iterative", "198.51.100.1", "another site has a /28 inside, which the reply has too"),
    ("iterative", "203.0.113.200", "no site has this address"),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[tokio::main]
pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    // The tree moves to random loopback addresses, so that `up` or another demo can run too.
    let elsewhere = format!("\"127.{}.", rand::random_range(200..=254));
    let plan = Plan::parse("zones/plan.toml", &PLAN.replace("\"127.0.", &elsewhere))?;
    let mut options = WriteOptions::default();
    options.sign = true;
    let (sender, queries) = mpsc::channel();
    let mut network = Network::default();
    network.links = Some(Arc::new(Tap(sender)));
    let tree = Tree::from_plan(&plan, &options, network).await?;
    let mut lookups = Vec::new();
    for (mode, eid, remark) in TOUR {
        let resolver = tree.resolver(mode).context("the plan lacks a resolver")?;
        let resolution = resolver.trace_reply(eid.parse()?).await;
        if let Outcome::Failed(failure) = resolution.outcome {
            bail!("the {mode} look-up of {eid} failed: {failure}");
        }
        let name = plan.origin().name(eid_tree::Node::Prefix(resolution.eid));
        let is_server =
            |address| plan.servers().iter().any(|server| server.addresses.contains(&address));
        let own =
            queries.try_iter().filter(|(asked, [from, _])| *asked == name && is_server(*from));
        let handed_down = own.map(|(_, ends)| ends).collect();
        lookups.push(Lookup { mode, remark, handed_down, resolution });
    }
    tree.stop().await;
    output::report(args.json, &Demo { plan, lookups })
}

/// Reports each DNS query with its two ends, since a resolver cannot see the recursive hops.
struct Tap(mpsc::Sender<(Name, [IpAddr; 2])>);

impl Links for Tap {
    fn carry(&self, route: Route, message: &[u8]) -> Duration {
        let query =
            Message::parse(message).ok().filter(|message| !message.flags.has(Flags::RESPONSE));
        if let Some(question) = query.and_then(|query| query.question) {
            let _ = self.0.send((question.name, [route.local.ip(), route.peer.ip()]));
        }
        Duration::ZERO
    }
}

#[derive(Serialize)]
struct Demo {
    #[serde(skip)]
    plan: Plan,
    lookups: Vec<Lookup>,
}

#[derive(Serialize)]
struct Lookup {
    mode: &'static str,
    remark: &'static str,
    /// The sender and receiver of each query that a server sent to its child.
    handed_down: Vec<[IpAddr; 2]>,
    #[serde(flatten)]
    resolution: Resolution,
}

impl Demo {
    fn name(&self, address: IpAddr) -> String {
        let servers =
            self.plan.servers().iter().map(|server| (&server.addresses, server.name.clone()));
        let etrs =
            self.plan.sites().iter().map(|site| (&site.etrs, format!("ETR of {}", site.name)));
        let found = servers.chain(etrs).find(|(addresses, _)| addresses.contains(&address));
        found.map_or_else(|| address.to_string(), |(_, name)| name)
    }

    /// One line for each step on the way to `eid`. Fetching keys is left to `trace`.
    fn step(&self, event: &Event, eid: &Name) -> Option<String> {
        Some(match event {
            Event::Query { name, .. } if name != eid => return None,
            Event::WholeReply { .. } => return None,
            Event::Query { server, response, .. } => {
                let said = match response {
                    Response::Referral { zone, servers, .. } => {
                        format!("referral to {} for {zone}", self.name(*servers.first()?))
                    }
                    other => other.to_string(),
                };
                format!("{:18} {said}", self.name(server.ip()))
            }
            Event::Request { etr, records: Some(records), .. } => {
                format!("{:18} Map-Reply for {}", self.name(*etr), records.first()?)
            }
            other => format!("{:18} {other}", "resolver"),
        })
    }
}

impl fmt::Display for Demo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["server", "address", "holds"]);
        for server in self.plan.servers() {
            let held: Vec<_> = server.prefixes.iter().map(ToString::to_string).collect();
            table.row([server.name.clone(), server.addresses[0].to_string(), held.join(", ")]);
        }
        write!(f, "A signed tree of four levels, on this machine:\n\n{table}")?;
        for Lookup { mode, remark, handed_down, resolution } in &self.lookups {
            writeln!(f, "\n{:#}, {mode}: {remark}", resolution.eid)?;
            for &[from, to] in handed_down {
                writeln!(f, "  {:18} asks {}", self.name(from), self.name(to))?;
            }
            let name = self.plan.origin().name(eid_tree::Node::Prefix(resolution.eid));
            let steps = resolution.steps.iter().filter_map(|step| self.step(&step.event, &name));
            for line in steps {
                writeln!(f, "  {line}")?;
            }
            writeln!(f, "  => {}", reply_in_words(resolution))?;
        }
        writeln!(f, "\nTo run a tree of your own: lisp-tree up PLAN --out DIR")?;
        let console = lisp_tree_console::DEFAULT_ADDRESS;
        writeln!(f, "To see it in a browser:    lisp-tree console DIR, then open http://{console}/")
    }
}
