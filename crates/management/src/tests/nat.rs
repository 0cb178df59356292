//! A tree in which every replica is behind a 1:1 NAT.

use super::keys::QUICK;
use super::lab::{Lab, RESOLVER, site};
use super::namespace::{in_own_network, run};

const OFFICE: &str = "10.1.2.3";
/// The replica that is named by the host .x listens on the host .(x + this).
const INSIDE: u8 = 100;

fn translate(lab: &Lab, hosts: &[u8]) {
    run("nft add table ip nat");
    for hook in ["output", "postrouting"] {
        run(&format!("nft add chain ip nat {hook} {{ type nat hook {hook} priority 0 ; }}"));
    }
    for &host in hosts {
        let named = lab.address(host);
        let inside = lab.address(host + INSIDE);
        run(&format!("nft add rule ip nat output ip daddr {named} dnat to {inside}"));
        run(&format!("nft add rule ip nat postrouting ip saddr {inside} snat to {named}"));
    }
}

fn nat(lab: &Lab, hosts: &[u8]) -> String {
    let line =
        |&host: &u8| format!("nat.'{}' = '{}'\n", lab.address(host), lab.address(host + INSIDE));
    hosts.iter().map(line).collect()
}

fn plan(lab: &Lab, roots: &[u8], map_servers: &[u8], resolvers: &[u8]) -> String {
    let addresses: Vec<_> = resolvers.iter().map(|&host| lab.address(host).to_string()).collect();
    [
        lab.server("lts", "root", roots, &["0.0.0.0/0"]),
        nat(lab, roots),
        lab.server("map_server", "ms", map_servers, &["10.0.0.0/8"]),
        nat(lab, map_servers),
        format!("[[resolver]]\nname = 'resolver'\naddresses = {addresses:?}\n"),
        nat(lab, resolvers),
        site("office", "10.1.0.0/16"),
        QUICK.into(),
    ]
    .concat()
}

#[test]
#[ignore = "needs root and nftables"]
fn replicas_behind_a_nat_come_and_go_and_roll_their_keys() {
    in_own_network(async {
        let mut lab = Lab::new(70);
        translate(&lab, &[1, 2, RESOLVER, 5, 6, 7]);
        lab.listen_on(2, 2 + INSIDE);
        lab.grow(&plan(&lab, &[1], &[2], &[RESOLVER])).await;
        lab.register("10.1.0.0/16", &[2]).await;
        lab.apply(&[]).await;
        lab.assert_found(OFFICE).await;

        let doubled = plan(&lab, &[1, 5], &[2, 6], &[RESOLVER, 7]);
        lab.grow(&doubled).await;
        lab.apply(&[OFFICE]).await;
        lab.assert_sound();
        lab.roll_keys(&doubled, OFFICE).await;

        lab.generate(&(plan(&lab, &[5], &[6], &[RESOLVER]) + "generation = 1\n"));
        let (steps, _) = lab.apply(&[OFFICE]).await;
        assert_eq!(steps.iter().filter(|step| step.contains("retires")).count(), 3);
        lab.assert_sound();
    });
}
