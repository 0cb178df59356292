//! A stock secondary stands in for a Map-Server that is down.

use crate::peers::{Duty, Peer, SECRET};
use crate::tree::{ITERATIVE, RECURSIVE, Tree, eventually, look_up};

const MAP_SERVER: &str = "127.0.4.1";
const KNOT: &str = "127.0.4.2";
const ZONE: &str = "2.0.0.0.0.c.ip4.iid0.lisp.internal.";

/// The root names two replicas of the Map-Server, and the second is Knot.
fn plan() -> String {
    format!(
        r#"
[[lts]]
name = "root"
addresses = ["127.0.1.1"]
prefixes = ["0.0.0.0/0"]

[[map_server]]
name = "ms"
addresses = ["{MAP_SERVER}", "{KNOT}"]
prefixes = ["192.0.2.0/24"]
config.transfer = {{ keys = [{{ name = "xfr", secret = "{SECRET}" }}], notify = ["{KNOT}:53"] }}

[[resolver]]
name = "iterative"
addresses = ["{ITERATIVE}"]

[[resolver]]
name = "recursive"
addresses = ["{RECURSIVE}"]
mode = "recursive"

[[site]]
name = "office"
prefixes = ["192.0.2.0/25"]
key = "the-long-secret-of-the-office"
etrs = ["127.0.6.1"]
proxy_reply = true
"#
    )
}

#[test]
#[ignore = "needs root, knot and knot-dnsutils"]
fn knot_serves_proxied_mappings_while_the_map_server_is_down() {
    let mut tree = Tree::new(&plan(), "--sign");
    let map_server = format!("ms@{MAP_SERVER}");
    tree.start(&map_server);
    Peer::Knot.start(&mut tree, KNOT, Duty::Secondary(MAP_SERVER), &[(ZONE.into(), "copy".into())]);
    tree.start("office");
    eventually("Knot has the mapping", || {
        tree.run(&format!("kdig @{KNOT} 1.0.{ZONE} TXT +short")).contains("map=")
    });
    tree.kill(&map_server);
    tree.kill("office");

    // The resolvers start only now, so they can have nothing from the Map-Server itself.
    tree.start_all_but(&["ms", "office"]);
    for resolver in [ITERATIVE, RECURSIVE] {
        let record = look_up(resolver, "192.0.2.1").expect("a Map-Reply");
        assert_eq!(record.prefix.to_string(), "192.0.2.0/25");
        let locators = record.locators.iter().map(|locator| locator.address.to_string());
        assert_eq!(locators.collect::<Vec<_>>(), ["127.0.6.1"]);
    }
    let log = tree.read(&format!("{KNOT}.log"));
    assert!(log.contains("validation successful"), "{log}");
}
