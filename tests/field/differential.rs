//! Our responses beside NSD's, on the same zones.

use std::collections::BTreeSet;

use dns_wire::{Flags, Message, Name, Record, Referral, Rtype, Section, text};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::dns;
use crate::interop::{OPEN, transfer_zones};
use crate::peers::{Duty, Peer};
use crate::tree::{PLAN, Tree, configured, vector_plan};

const QUERIES: usize = 3000;
const LABELS: [&str; 14] =
    ["*", "0", "1", "6", "c", "f", "a", "b", "zz", "-", "ns1", "ip4", "iid0", "iid3"];
const TYPES: [Rtype; 11] = [
    Rtype::TXT,
    Rtype::TXT,
    Rtype::TXT,
    Rtype::A,
    Rtype::NS,
    Rtype::DS,
    Rtype::SOA,
    Rtype::NSEC,
    Rtype::DNSKEY,
    Rtype::CNAME,
    Rtype::MX,
];

/// What a tree's own zones lack: aliases, an empty wildcard, and data hidden by a cut.
const ODD_ZONE: &str = "$ORIGIN example.\n$TTL 1h
@ SOA ns1 hostmaster 1 2h 15m 2w 5m\n@ NS ns1\nns1 A 127.0.1.1
a.b.c TXT deep\n*.c TXT wild\n*.*.0 TXT stars\nzz.*.1 TXT below
a CNAME b\nb CNAME ns1\nf CNAME nowhere\n*.f CNAME x.c\n6 CNAME elsewhere.test.
zz NS ns1.zz\nns1.zz A 127.0.9.1\nip4 NS ns1\nip4 DS 1 15 2 \
0000000000000000000000000000000000000000000000000000000000000000\n";

/// The code, the flags and the records that a resolver acts on. The rest is a server's choice.
fn essence(response: &[u8]) -> BTreeSet<String> {
    let response = Message::parse(response).unwrap();
    let is_referral = Referral::of(&response).is_some();
    let mut essence = BTreeSet::from([format!("{} {:04x}", response.rcode, response.flags.0)]);
    for section in [Section::Answer, Section::Authority, Section::Additional] {
        let matters = |record: &&Record<'_>| match section {
            Section::Answer => true,
            Section::Authority => is_referral || record.covered_type() != Rtype::NS,
            Section::Additional => is_referral && record.rtype != Rtype::RRSIG,
        };
        for record in response.section(section).iter().filter(matters) {
            // A Map-Server signs afresh, so a signature counts up to its times.
            let length = if record.rtype == Rtype::RRSIG { 8 } else { record.data.len() };
            let record = Record { data: record.data[..length].into(), ..record.clone() };
            essence.insert(format!("{section:?} {record:?}"));
        }
    }
    essence
}

fn compare(tree: &mut Tree, ours: &str, folder: &str, nsd: &str) {
    let zones = tree.zones(folder);
    let mut names = Vec::new();
    Peer::Nsd.start(tree, nsd, Duty::Primary("127.0.9.9"), &zones);
    for (_, file) in zones {
        let keep = |record: Record<'_>| {
            names.extend((record.covered_type() != Rtype::NSEC3).then_some(record.owner));
            Ok(())
        };
        text::read(&std::fs::read_to_string(file).unwrap(), None, keep).unwrap();
    }
    names.dedup();
    let mut rng = StdRng::seed_from_u64(53);
    let mut differences = Vec::new();
    for _ in 0..QUERIES {
        let known: &Name = names.choose(&mut rng).unwrap();
        let mut name = known.ancestor(known.depth().saturating_sub(rng.random_range(0..4) / 2));
        for _ in 0..rng.random_range(0..6) / 2 {
            name = name.child(LABELS.choose(&mut rng).unwrap().as_bytes()).unwrap();
        }
        let rtype = *TYPES.choose(&mut rng).unwrap();
        let dnssec_ok = rng.random();
        let mut query = dns::query(&name, rtype, Flags::default(), dnssec_ok);
        let letters = query[12..12 + name.as_bytes().len()].iter_mut();
        for letter in letters.filter(|_| rng.random_bool(0.2)) {
            letter.make_ascii_uppercase();
        }
        let [ours, theirs] = [ours, nsd]
            .map(|server| essence(&dns::exchange(&format!("{server}:53"), &query).unwrap()));
        // To deny a type at `*` itself, NSD adds an NSEC3 that RFC 5155 7.2.3 does not ask for.
        let is_spare = |line: &String| {
            let owner = line.strip_prefix("Authority ").and_then(|rest| rest.split_once('.'));
            name.is_wildcard() && owner.is_some_and(|(label, _)| label.len() == 32)
        };
        if !ours.is_subset(&theirs) || !theirs.difference(&ours).all(is_spare) {
            let extra = &ours - &theirs;
            let missing = &theirs - &ours;
            differences
                .push(format!("{name} {rtype} DO={dnssec_ok}\n ours {extra:?}\n NSD {missing:?}"));
        }
    }
    let first = &differences[..differences.len().min(5)];
    assert!(first.is_empty(), "{} in {folder}:\n{}", differences.len(), first.join("\n"));
}

#[test]
#[ignore = "needs root, nsd, bind9 and ../shared"]
fn zones_of_a_tree_are_answered_as_nsd_answers_them() {
    for flags in ["--sign", ""] {
        let mut tree = Tree::new(&configured(&vector_plan(), "ms-south", OPEN), flags);
        tree.start_all_but(&["iterative", "recursive"]);
        transfer_zones(&tree, "ms-south", "127.0.4.2");
        compare(&mut tree, "127.0.1.1", "tree/root/zones", "127.0.8.1");
        compare(&mut tree, "127.0.4.2", "copies/ms-south", "127.0.8.2");
    }
}

#[test]
#[ignore = "needs root, nsd and ldnsutils"]
fn zones_that_ldns_signed_are_answered_as_nsd_answers_them() {
    for denial in ["", "-n -t 1 -s ab"] {
        let mut tree = Tree::new(PLAN, "");
        tree.write("plain", ODD_ZONE);
        let key = tree.run("ldns-keygen -k -a ECDSAP256SHA256 example.");
        tree.run("rm tree/root/zones/lisp.internal.zone");
        tree.run(&format!("ldns-signzone {denial} -f tree/root/zones/example.zone plain {key}"));
        tree.start("root");
        compare(&mut tree, "127.0.1.1", "tree/root/zones", "127.0.8.1");
    }
}
