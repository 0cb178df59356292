//! Stock servers and resolvers in our tree.

use std::net::IpAddr;

use dns_wire::{Flags, Message, Rtype, Section};
use eid_tree::Answer;
use lisp_wire::Prefix;

use crate::dns;
use crate::peers::{Duty, Peer, make_certificates, start_unbound};
use crate::tree::{ITERATIVE, RECURSIVE, Tree, configured, look_up, vector, vector_plan};

const AUTHENTIC_DATA: Flags = Flags(0x0020);
pub(crate) const OPEN: &str = r#"transfer = { allow = ["127.0.0.0/8"] }"#;

struct Row {
    address: String,
    etrs: Vec<IpAddr>,
    eid: Option<Prefix>,
    scope: Prefix,
}

fn rows() -> Vec<Row> {
    let row = |line: &str| {
        let cells: Vec<_> = line.split('\t').collect();
        let eid = |at: usize| format!("[{}]{}", cells[0], cells[at]);
        let etrs = cells[4].split(',').filter_map(|etr| etr.parse().ok()).collect();
        Row { address: eid(1), etrs, eid: eid(3).parse().ok(), scope: eid(5).parse().unwrap() }
    };
    let rows: Vec<_> = vector("lookups.tsv").lines().skip(1).map(row).collect();
    assert_eq!(rows.len(), 86);
    rows
}

fn assert_rows(resolver: &str) {
    for Row { address, etrs, scope, .. } in rows() {
        let record = look_up(resolver, &address).unwrap_or_else(|| panic!("{resolver}: {address}"));
        let locators = record.locators.iter().map(|locator| locator.address.parse().unwrap());
        let locators: Vec<IpAddr> = locators.collect();
        assert_eq!(record.prefix, scope, "{resolver}: {address}");
        // ms-south replies for campus-lab.
        let proxied = etrs == [IpAddr::from([127, 0, 4, 2])];
        assert_eq!(locators, if proxied { vec![[127, 0, 6, 5].into()] } else { etrs }, "{address}");
    }
}

/// Copies each zone of a running server to `copies/NODE`.
pub(crate) fn transfer_zones(tree: &Tree, node: &str, address: &str) {
    let config = map_server::Config::load(tree.path(&format!("tree/{node}/config.toml")));
    let zones = match config {
        Ok(map_server::Config { origin, addresses, prefixes, delegations, .. }) => {
            let held = eid_tree::Holdings::new(origin, addresses, &prefixes, delegations).unwrap();
            held.apexes().map(|apex| held.origin().name(apex).to_string()).collect()
        }
        Err(_) => {
            Vec::from_iter(tree.zones(&format!("tree/{node}/zones")).into_iter().map(|z| z.0))
        }
    };
    for zone in zones {
        let text = tree.run(&format!("dig @{address} {zone} AXFR +onesoa"));
        tree.write(&format!("copies/{node}/{zone}zone"), &text);
    }
}

#[test]
#[ignore = "needs root, bind9, ldnsutils and ../shared"]
fn stock_checkers_accept_every_zone_that_we_write_or_transfer() {
    let served = [("root", "127.0.1.1"), ("ms-north", "127.0.4.1"), ("ms-south", "127.0.4.2")];
    let plan = served.iter().fold(vector_plan(), |plan, (node, _)| configured(&plan, node, OPEN));
    for flags in ["", "--sign", "--sign --algorithm ecdsa-p256"] {
        let mut tree = Tree::new(&plan, flags);
        tree.start_all_but(&["iterative", "recursive"]);
        for (node, address) in &served {
            transfer_zones(&tree, node, address);
        }
        let written = ["root", "rer-north", "rer-south", "ler"].map(|n| format!("tree/{n}/zones"));
        let folders = written.into_iter().chain(served.map(|(node, _)| format!("copies/{node}")));
        let zones: Vec<_> = folders.flat_map(|folder| tree.zones(&folder)).collect();
        assert_eq!(zones.len(), vector("records.txt").matches("\n\n; ").count() + 1);
        for (zone, file) in zones {
            let verdict = tree.run(&format!("named-checkzone -i local {zone} {}", file.display()));
            assert_eq!(verdict.lines().count(), 2, "{verdict}");
            if !flags.is_empty() {
                tree.run(&format!("ldns-verify-zone {}", file.display()));
            }
        }
    }
}

#[test]
#[ignore = "needs root, unbound and ../shared"]
fn unbound_validates_every_row_with_minimised_names() {
    let mut tree = Tree::new(&vector_plan(), "--sign");
    tree.start_all_but(&["iterative", "recursive"]);
    start_unbound(&mut tree);
    for Row { address, etrs, eid, scope } in rows() {
        let query = dns::query(&dns::name_of(&address), Rtype::TXT, Flags::RECURSION_DESIRED, true);
        let response = dns::exchange("127.0.7.1:53", &query).unwrap();
        let response = Message::parse(&response).unwrap();
        assert!(response.flags.has(AUTHENTIC_DATA), "{address}: {}", response.rcode);
        let texts = response.records(Section::Answer, Rtype::TXT).map(|record| &*record.data);
        let answer = Answer::parse(address.parse().unwrap(), texts).unwrap();
        assert_eq!((answer.eid, answer.etrs.to_vec(), answer.scope), (eid, etrs, scope));
    }
}

#[test]
#[ignore = "needs root, nsd, knot, bind9, ldnsutils and ../shared"]
fn results_are_the_same_with_nsd_knot_and_bind_above_the_map_servers() {
    for (flags, nsec3) in [("", false), ("--sign", false), ("--sign", true)] {
        let mut tree = Tree::new(&vector_plan(), flags);
        if nsec3 {
            sign_root_with_ldns(&tree);
        }
        for (peer, node, address) in [
            (Peer::Nsd, "root", "127.0.1.1"),
            (Peer::Nsd, "root", "127.0.1.2"),
            (Peer::Knot, "rer-north", "127.0.2.1"),
            (Peer::Bind, "ler", "127.0.3.1"),
        ] {
            let zones = tree.zones(&format!("tree/{node}/zones"));
            peer.start(&mut tree, address, Duty::Primary("127.0.9.9"), &zones);
        }
        tree.start_all_but(&["root", "rer-north", "ler"]);
        assert_rows(ITERATIVE);
        assert_rows(RECURSIVE);
        assert_eq!(look_up(ITERATIVE, "[9]10.0.0.1").unwrap().prefix.length(), 0);
        let report = tree.run("lisp-tree check tree --live --strict");
        assert_eq!(report, tree.run("lisp-tree check tree"));
    }
}

/// RSA/SHA-256 with separate key- and zone-signing keys, NSEC3, and a DNSKEY as trust anchor.
fn sign_root_with_ldns(tree: &Tree) {
    let file = "tree/root/zones/lisp.internal.zone";
    let plain = tree.run(&format!("ldns-read-zone -s -e DNSKEY {file}"));
    tree.write("plain", &plain);
    let keys =
        ["-k", ""].map(|kind| tree.run(&format!("ldns-keygen {kind} -a RSASHA256 lisp.internal.")));
    tree.run(&format!("ldns-signzone -n -t 0 -f {file} plain {}", keys.concat()));
    tree.write("tree/trust-anchor.ds", &tree.read(&format!("{}.key", keys[0].trim())));
    tree.edit("tree/root/config.toml", "keys = \"keys\"", "");
}

#[test]
#[ignore = "needs root, unbound, openssl and ../shared"]
fn our_resolver_validates_what_unbound_finds_for_it() {
    let tls = r#"tls = { ca_file = "../../ca.pem", server_name = "tree.example" }"#;
    for settings in
        [r#"upstreams = ["127.0.7.1:53"]"#, &format!(r#"upstreams = ["127.0.7.1:853"], {tls}"#)]
    {
        let mut tree = Tree::new(&configured(&vector_plan(), "recursive", settings), "--sign");
        make_certificates(&tree);
        start_unbound(&mut tree);
        tree.start_all_but(&["iterative"]);
        assert_rows(RECURSIVE);
    }
}
