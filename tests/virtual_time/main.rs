//! Whole trees on virtual time, as zonegen configures them, with models of real routers.

mod captured;
mod lisp_sec;
mod model_router;
mod routers;

use std::net::IpAddr;
use std::time::Duration;

use lisp_tree_node::{Now, VirtualNetwork};
use lts_server::LtsServer;
use map_resolver::{Resolver, Roots};
use map_server::MapServer;
use zonegen::{Plan, WriteOptions};

const SECOND: Duration = Duration::from_secs(1);

const ROOT: u8 = 1;
const MAP_SERVER: u8 = 10;
/// The iterative resolver and the recursive one.
const RESOLVERS: [u8; 2] = [53, 54];

/// The address that `number` stands for in these tests.
fn host(number: u8) -> IpAddr {
    [198, 51, 100, number].into()
}

/// A signed tree of a root, a Map-Server for 10.0.0.0/8, and a resolver of each mode. `resolver`
/// is added to the plan's entry of each resolver, and `sites` to its end.
fn tree(resolver: &str, sites: &str) -> VirtualNetwork {
    let plan = format!(
        "[[lts]]\nname = 'root'\naddresses = ['198.51.100.1']\nprefixes = ['0.0.0.0/0']
         [[map_server]]\nname = 'ms'\naddresses = ['198.51.100.10']\nprefixes = ['10.0.0.0/8']
         [[resolver]]\nname = 'iterative'\naddresses = ['198.51.100.53']\n{resolver}
         [[resolver]]\nname = 'recursive'\naddresses = ['198.51.100.54']\nmode = 'recursive'\n{resolver}
         {sites}"
    );
    let plan = Plan::parse("plan.toml", &plan).unwrap();
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path().join("tree");
    let mut options = WriteOptions::default();
    options.sign = true;
    plan.write(&folder, &options).unwrap();
    let config = |name: &str| folder.join(name).join("config.toml");

    let now = Now::real();
    let mut network = VirtualNetwork::new(now);
    let root = lts_server::Config::load(config("root")).unwrap();
    network.add(&root.addresses, LtsServer::node(&root, now).unwrap());
    let map_server = map_server::Config::load(config("ms")).unwrap();
    network.add(&map_server.addresses, MapServer::node(&map_server, now).unwrap());
    for name in ["iterative", "recursive"] {
        let config = map_resolver::Config::load(config(name)).unwrap();
        let resolver = Resolver::new(&config, &Roots::load(&config).unwrap()).unwrap();
        network.add(&config.addresses, resolver.seeded(12));
    }
    for site in plan.etr_configs().unwrap() {
        let addresses = site.addresses.clone();
        network.add(&addresses, lisp_tree_etr::Etr::new(vec![site], &addresses).unwrap());
    }
    network
}

/// The secret of the site that has its router at `host(number)`.
fn secret(number: u8) -> String {
    format!("the long and random secret of site {number}")
}

/// A plan's entry for the site that has `prefix`, and its router at `host(number)`.
fn site(number: u8, prefix: &str) -> String {
    format!(
        "[[site]]\nname = 'site-{number}'\nprefixes = ['{prefix}']\nkey = '{}'\n",
        secret(number)
    )
}

/// The same for a site whose router is this project's own ETR.
fn site_with_etr(number: u8, prefix: &str) -> String {
    format!("{}etrs = ['{}']\n", site(number, prefix), host(number))
}
