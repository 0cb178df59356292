//! Looks EIDs up from inside a program, with a resolver of its own.
//!
//!     cargo run --example embed -- 192.0.2.1 '[7]10.1.0.1'

use lisp_tree_daemon::Network;
use lisp_tree_lab::Tree;
use map_resolver::{Config, MapResolver, Mode, Outcome};
use zonegen::{Plan, ROOT_HINTS, TRUST_ANCHOR, WriteOptions};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    // Something to ask. In a real network the tree is already there.
    let plan = Plan::parse("plan.toml", include_str!("../zones/plan.toml"))?;
    let mut options = WriteOptions::default();
    options.sign = true;
    let tree = Tree::from_plan(&plan, &options, Network::default()).await?;

    // A resolver needs an address to send from, and the tree's port, root hints and trust anchor.
    let mut config = Config::new("embedded", vec!["127.0.0.1".parse()?], Mode::Iterative);
    config.dns_port = plan.dns_port();
    config.root_hints = Some(tree.folder().join(ROOT_HINTS));
    config.trust_anchor = Some(tree.folder().join(TRUST_ANCHOR));
    let resolver = MapResolver::embed(&config).await?;

    let mut eids: Vec<_> = std::env::args().skip(1).collect();
    if eids.is_empty() {
        eids = vec!["192.0.2.1".into(), "203.0.113.200".into()];
    }
    for eid in eids {
        match resolver.resolve(eid.parse()?).await.outcome {
            Outcome::Mapping(mapping) => {
                let locators: Vec<_> = mapping.locators.as_locators().ips().collect();
                println!("{eid}: encapsulate {} to {locators:?}", mapping.prefix);
            }
            Outcome::Negative(negative) => println!("{eid}: forward {} natively", negative.prefix),
            other => println!("{eid}: {other}"),
        }
    }
    Ok(())
}
