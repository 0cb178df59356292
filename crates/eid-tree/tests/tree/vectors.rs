use std::collections::BTreeSet;
use std::net::IpAddr;

use dns_wire::{Rtype, text};
use eid_tree::{Etrs, Node, Origin};
use lisp_wire::Prefix;
use serde::Deserialize;

use crate::{Plan, prefix, resolve};

fn vector(name: &str) -> String {
    std::fs::read_to_string(format!("../../../shared/vectors/{name}")).unwrap()
}

#[derive(Deserialize)]
struct PlanFile {
    lts: Vec<Entry>,
    map_server: Vec<Entry>,
    site: Vec<Entry>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Entry {
    addresses: Vec<IpAddr>,
    prefixes: Vec<Prefix>,
    etrs: Vec<IpAddr>,
    proxy_reply: bool,
}

fn plan() -> Plan {
    let file: PlanFile = toml::from_str(&vector("plan.toml")).unwrap();
    let servers = file.lts.into_iter().chain(file.map_server).map(|s| (s.addresses, s.prefixes));
    let mut plan = Plan { servers: servers.collect(), sites: Vec::new() };
    for site in &file.site {
        for &prefix in &site.prefixes {
            let map_server = &plan.servers[plan.holder(prefix).1].0;
            let etrs = Etrs::from_slice(if site.proxy_reply { map_server } else { &site.etrs });
            plan.sites.push((prefix, etrs));
        }
    }
    plan
}

#[test]
#[ignore = "needs ../shared"]
fn our_records_equal_the_vectors() {
    let origin = Origin::default();
    let file = vector("records.txt");
    let mut expected = BTreeSet::new();
    let mut ours = BTreeSet::new();
    for section in file.split("\n\n; ").skip(1) {
        let (title, records) = section.split_once('\n').unwrap();
        let zone = title.split_once(": ").unwrap().1;
        let keep = |record: dns_wire::Record<'_>| {
            expected.insert(format!("{zone} {record:?}"));
            Ok(())
        };
        text::read(records, Some(origin.as_name()), keep).unwrap();
    }
    for server in plan().build() {
        for apex in server.holdings.apexes() {
            let zone = origin.name(apex);
            let listed = server.records(apex).into_iter().filter(|record| match record.rtype {
                Rtype::NS => record.owner != zone && record.data.starts_with(b"\x03ns1"),
                rtype => rtype == Rtype::TXT,
            });
            ours.extend(listed.map(|record| format!("{zone} {record:?}")));
        }
    }
    assert!(expected.len() > 100);
    assert_eq!(Vec::from_iter(ours.symmetric_difference(&expected)), [""; 0]);
}

#[test]
#[ignore = "needs ../shared"]
fn every_look_up_of_the_vectors_is_right() {
    let servers = plan().build();
    let table = vector("lookups.tsv");
    assert_eq!(table.lines().skip(1).count(), 86);
    for row in table.lines().skip(1) {
        let cells: Vec<_> = row.split('\t').collect();
        let address = prefix(cells[1]).in_instance(cells[0].parse().unwrap());
        let answer = resolve(&servers, address);
        let etrs: Vec<_> = answer.etrs.iter().map(IpAddr::to_string).collect();
        let ours = [
            Origin::default().name(Node::Prefix(address)).to_string(),
            answer.eid.map_or("-".into(), |eid| eid.in_instance(0).to_string()),
            if etrs.is_empty() { "-".into() } else { etrs.join(",") },
            answer.scope.in_instance(0).to_string(),
        ];
        assert_eq!(ours, cells[2..]);
    }
}
