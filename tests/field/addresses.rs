//! Servers behind a 1:1 NAT, in two networks, and on addresses that come up late.

use std::net::IpAddr;

use crate::machines::{Machines, ROUTER};
use crate::tree::{configured, eventually, look_up};

const PLAN: &str = r#"
[[lts]]
name = "root"
addresses = ["198.18.1.1"]
prefixes = ["0.0.0.0/0"]

[[map_server]]
name = "ms"
addresses = ["198.18.4.1"]
prefixes = ["10.1.0.0/16"]

[[resolver]]
name = "iterative"
addresses = ["198.18.6.1"]

[[resolver]]
name = "recursive"
addresses = ["198.18.7.1"]
mode = "recursive"

[[site]]
name = "office"
prefixes = ["10.1.0.0/17"]
key = "the key of the office, long enough not to be guessed"
etrs = ["198.19.1.1"]
"#;

const SERVERS: [(&str, &str); 4] = [
    ("root", "198.18.1.1"),
    ("ms", "198.18.4.1"),
    ("iterative", "198.18.6.1"),
    ("recursive", "198.18.7.1"),
];

fn start(machines: &mut Machines) {
    machines.add("office", "198.19.1.1");
    for name in machines.servers() {
        machines.start(&name);
    }
    machines.start("office");
}

fn assert_office_is_found(resolver: &str) {
    let record = look_up(resolver, "10.1.0.1").unwrap_or_else(|| panic!("{resolver} is silent"));
    assert_eq!(record.locators[0].address, "198.19.1.1");
}

/// The plan, with a second address for every server: its first, in 198.19.0.0/16.
fn plan_with_second_addresses() -> String {
    let mut plan = PLAN.to_owned();
    for (_, first) in SERVERS {
        plan = plan.replace(first, &format!("{first}\", \"{}", second(first)));
    }
    plan
}

fn second(first: &str) -> String {
    first.replace("198.18.", "198.19.10")
}

#[test]
#[ignore = "needs root and nftables"]
fn every_server_works_behind_a_nat() {
    let inside = |named: &str| named.replace("198.18.", "172.16.");
    let mut plan = PLAN.to_owned();
    for (node, named) in SERVERS {
        plan = configured(&plan, node, &format!("nat = {{ '{named}' = '{}' }}", inside(named)));
    }
    let mut machines = Machines::new(&plan);
    for (node, named) in SERVERS {
        let inside = inside(named);
        machines.add(node, &inside);
        machines.tree.run(&format!("ip route add {named} dev lo src {ROUTER}"));
        for hook in ["prerouting", "output"] {
            machines.add_rule("nat", hook, &format!("ip daddr {named} dnat to {inside}"));
        }
        machines.add_rule("nat", "postrouting", &format!("ip saddr {inside} snat to {named}"));
    }
    start(&mut machines);
    assert_office_is_found("198.18.6.1");
    assert_office_is_found("198.18.7.1");
    machines.tree.run("lisp-tree check tree --live");
    for (node, named) in SERVERS {
        let status = machines.status(node).unwrap();
        assert_eq!(status.addresses, [named.parse::<IpAddr>().unwrap()]);
        assert_eq!(status.problems, [""; 0]);
    }
}

#[test]
#[ignore = "needs root"]
fn every_server_takes_up_an_address_that_comes_late() {
    let mut machines = Machines::new(&plan_with_second_addresses());
    for (node, first) in SERVERS {
        machines.add(node, first);
    }
    start(&mut machines);
    for (node, first) in SERVERS {
        machines.add_address(node, &second(first));
    }
    for (node, first) in SERVERS {
        let sockets = || machines.run(node, "ss -Hlnut");
        let ports = match node {
            "root" => 2,
            "ms" => 3,
            _ => 1,
        };
        let serves = || {
            sockets().matches(&format!("{}:53 ", second(first))).count()
                + sockets().matches(&format!("{}:4342 ", second(first))).count()
                == ports
        };
        eventually(&format!("{node} listens on its second address"), serves);
        assert_eq!(machines.status(node).unwrap().addresses.len(), 2);
    }
    assert_office_is_found(&second("198.18.6.1"));
    assert_office_is_found(&second("198.18.7.1"));
    machines.tree.run("lisp-tree check tree --live");
}

#[test]
#[ignore = "needs root and nftables"]
fn a_resolver_in_two_networks_reaches_an_etr_in_the_second() {
    let mut machines = Machines::new(&PLAN.replace("198.18.6.1", "198.18.6.1\", \"198.19.6.1"));
    for (node, address) in SERVERS {
        machines.add(node, address);
    }
    machines.add_address("iterative", "198.19.6.1");
    for (network, source) in [("198.18.0.0/16", "198.18.6.1"), ("198.19.0.0/16", "198.19.6.1")] {
        let route = format!("ip route add {network} via {ROUTER} dev eth0 onlink src {source}");
        machines.run("iterative", &route);
    }
    machines.add_rule("apart", "forward", "ip saddr 198.18.6.1 ip daddr 198.19.0.0/16 drop");
    machines.add_rule("apart", "forward", "ip saddr 198.19.6.1 ip daddr 198.18.0.0/16 drop");
    start(&mut machines);
    assert_office_is_found("198.18.6.1");
}
