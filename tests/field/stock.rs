//! Stock DNS servers, started from the configs that zonegen writes for them.

use crate::dns;
use crate::tree::{Tree, eventually};

const PLAN: &str = r#"
[[lts]]
name = "root"
addresses = ["198.18.1.1"]
prefixes = ["0.0.0.0/0"]

[[lts]]
name = "rer"
addresses = ["198.18.2.1", "198.18.2.2", "198.18.2.3", "198.18.2.4"]
prefixes = ["10.0.0.0/8"]
stock = { "198.18.2.2" = "knot", "198.18.2.3" = "nsd", "198.18.2.4" = "bind" }
"#;
const STOCK: [(&str, &str); 3] =
    [("198.18.2.2", "knotd -c"), ("198.18.2.3", "nsd -d -c"), ("198.18.2.4", "named -g -n 1 -c")];

/// Starts a stock server. Only its user and the places of its files differ from zonegen's config.
fn start(tree: &mut Tree, address: &str, command: &str) {
    let home = tree.path(address).display().to_string();
    let mut config = tree.read(&format!("tree/rer/stock/{address}.conf"));
    for folder in ["/run/knot", "/var/lib/knot", "/var/lib/nsd", "/var/cache/bind"] {
        config = config.replace(folder, &home);
    }
    let nsd =
        "username: \"\"\n database: \"\"\n pidfile: \"\"\n zonelistfile: list\n xfrdfile: state";
    config = config
        .replace("user: knot:knot", "")
        .replace("username: nsd", nsd)
        .replace("pattern:\n  name", "remote-control:\n control-enable: no\npattern:\n  name")
        .replace("options {", "controls { };\noptions { pid-file none; session-keyfile none;");
    tree.write(&format!("{address}/config"), &config);
    tree.spawn(address, &format!("{command} {home}/config"));
}

fn await_zone(address: &str, zone: &str) {
    let serial = |server: &str| dns::serial(&format!("{server}:53"), zone);
    eventually(&format!("{address} has {zone}"), || {
        serial(address).is_some_and(|copied| Some(copied) == serial("198.18.2.1"))
    });
}

#[test]
#[ignore = "needs root, nsd, knot and bind9"]
fn stock_replicas_copy_their_zones_and_follow_the_catalog() {
    let mut tree = Tree::new(PLAN, "--sign");
    for address in ["198.18.1.1", "198.18.2.1", "198.18.2.2", "198.18.2.3", "198.18.2.4"] {
        tree.run(&format!("ip address add {address}/32 dev lo"));
    }
    tree.start_all_but(&[]);
    for (address, command) in STOCK {
        start(&mut tree, address, command);
        await_zone(address, "a.0.ip4.iid0.lisp.internal.");
    }
    let report = tree.run("lisp-tree check tree --live --strict");
    assert_eq!(report, "2 zones on 5 servers: 0 errors, 0 warnings\n");

    tree.generate(&PLAN.replace("10.0.0.0/8", "10.0.0.0/7"), "");
    tree.signal("rer", nix::sys::signal::Signal::SIGHUP);
    for address in ["198.18.2.2", "198.18.2.4"] {
        await_zone(address, "b.0.ip4.iid0.lisp.internal.");
    }
}
