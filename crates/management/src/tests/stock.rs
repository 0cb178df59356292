//! Replicas that run Knot, NSD and BIND, from the configs that zonegen writes for them.

use std::fs;

use super::keys::QUICK;
use super::lab::Lab;
use super::namespace::{in_own_network, run};
use super::process::Process;

const OFFICE: &str = "10.1.2.3";
const KNOT: u8 = 7;
const NSD: u8 = 8;
const BIND: u8 = 9;

fn plan(lab: &Lab, stock: &[u8], map_servers: &str) -> String {
    let software = |&host: &u8| {
        let name = ["knot", "nsd", "bind"][usize::from(host - KNOT)];
        format!("stock.'{}' = '{name}'\n", lab.address(host))
    };
    let rer = lab.server("lts", "rer", &[&[5, 6], stock].concat(), &["0.0.0.0/4"]);
    let stock: String = stock.iter().map(software).collect();
    format!("{}{rer}{stock}{map_servers}{QUICK}", lab.base())
}

/// Only the server's user and the places of its files differ from zonegen's config.
fn start(lab: &Lab, host: u8, command: &[&str]) -> Process {
    let home = lab.path(host.to_string());
    fs::create_dir(&home).unwrap();
    let file = lab.out().join(format!("rer/stock/{}.conf", lab.address(host)));
    let mut config = fs::read_to_string(file).unwrap();
    for folder in ["/run/knot", "/var/lib/knot", "/var/lib/nsd", "/var/cache/bind"] {
        config = config.replace(folder, &home.display().to_string());
    }
    let nsd = "username: ''\n database: ''\n pidfile: ''\n zonelistfile: list\n xfrdfile: state";
    let config = config
        .replace("user: knot:knot", "")
        .replace("username: nsd", &nsd.replace('\'', "\""))
        .replace("pattern:\n  name", "remote-control:\n control-enable: no\npattern:\n  name")
        .replace("options {", "controls { };\noptions { pid-file none; session-keyfile none;");
    Process::start(lab, command, &config)
}

#[test]
#[ignore = "needs root, nsd, knot and bind9"]
fn stock_replicas_follow_the_first_apply_a_change_and_a_rollover() {
    in_own_network(async {
        let mut lab = Lab::new(60);
        // BIND listens only on addresses that an interface has.
        run(&format!("ip address add {}/32 dev lo", lab.address(BIND)));
        let first = lab.server("map_server", "ms", &[2], &["10.0.0.0/8"]);
        lab.grow(&plan(&lab, &[KNOT], &first)).await;
        let _knot = start(&lab, KNOT, &["knotd", "-c"]);
        lab.register("10.1.0.0/16", &[2]).await;
        lab.apply(&[]).await;
        lab.assert_sound();

        lab.generate(&plan(&lab, &[KNOT, NSD, BIND], &first));
        let _nsd = start(&lab, NSD, &["nsd", "-d", "-c"]);
        let _bind = start(&lab, BIND, &["named", "-g", "-n", "1", "-c"]);
        lab.apply(&[OFFICE]).await;
        lab.assert_sound();

        let successor = lab.server("map_server", "next", &[10], &["10.0.0.0/8"]);
        let moved = plan(&lab, &[KNOT, NSD, BIND], &successor);
        lab.grow(&moved).await;
        lab.apply(&[OFFICE]).await;
        lab.assert_sound();
        lab.roll_keys(&moved, OFFICE).await;
    });
}
