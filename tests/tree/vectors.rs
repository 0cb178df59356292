//! The worked example of the encoding, which other programs made.

use std::collections::BTreeSet;
use std::fs::read_to_string;
use std::net::SocketAddr;

use dns_wire::{Flags, Message, Name, Question, Record, Rtype, Section, Writer};
use lisp_tree_daemon::stream;
use lisp_wire::Prefix;

use crate::{Net, shared};

/// The vectors' plan. Its replies are narrowed, so it gets `exceptions = 0`.
fn plan_text() -> String {
    format!("exceptions = 0\n{}", read_to_string(shared("vectors/plan.toml")).unwrap())
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn every_row_of_the_vectors_comes_back_in_both_modes() {
    let net = Net(16);
    let text = plan_text();
    let rows = read_to_string(shared("vectors/lookups.tsv")).unwrap();
    assert_eq!(rows.lines().skip(1).count(), 86);
    let plan = zonegen::Plan::parse("plan.toml", &text).unwrap();
    for sign in [false, true] {
        let tree = net.tree(&text, sign).await;
        for row in rows.lines().skip(1) {
            let cells: Vec<_> = row.split('\t').collect();
            let [instance, address, _, eid, etr, scope] = cells[..] else { panic!("{row}") };
            let prefix = |text| format!("[{instance}]{text}").parse::<Prefix>().unwrap();
            let rest = match (eid, etr) {
                ("-", _) => "natively-forward 15".into(),
                (_, "-") => "natively-forward 1".into(),
                // The row names whom to ask, which may be a Map-Server; the reply names the ETRs.
                _ => {
                    let site =
                        plan.sites().iter().find(|site| site.prefixes.contains(&prefix(eid)));
                    let etrs: Vec<_> = site.unwrap().etrs.iter().map(ToString::to_string).collect();
                    etrs.join(",")
                }
            };
            net.expect(&prefix(address).to_string(), &format!("{} {rest}", prefix(scope))).await;
        }
        tree.stop().await;
    }
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn the_running_servers_hold_the_records_of_the_vectors() {
    let net = Net(17);
    let mut text = plan_text();
    for kind in ["[[lts]]", "[[map_server]]"] {
        text = text.replace(kind, &format!("{kind}\nconfig.transfer.allow = ['127.0.9.9/32']"));
    }
    let plan = net.plan(&text);
    let _tree = net.tree(&text, false).await;
    let records = net.text(&read_to_string(shared("vectors/records.txt")).unwrap());
    let zones: Vec<_> = records.split("\n\n; ").skip(1).collect();
    let apexes = (0..plan.servers().len()).map(|server| plan.holdings(server).apexes().count());
    assert_eq!(zones.len(), apexes.sum::<usize>());
    for zone in zones {
        let (title, body) = zone.split_once('\n').unwrap();
        let (server, apex) = title.split_once(": ").unwrap();
        let mut expected = BTreeSet::new();
        dns_wire::text::read(body, Some(plan.origin().as_name()), |record| {
            expected.insert(format!("{record:?}"));
            Ok(())
        })
        .unwrap();
        let server = plan.servers().iter().find(|node| node.name == server).unwrap();
        let server = SocketAddr::new(server.addresses[0], plan.dns_port());
        assert_eq!(transfer(net, server, apex.parse().unwrap()).await, expected, "{title}");
    }
}

/// A zone's TXT records, and the first NS record of each cut.
async fn transfer(net: Net, server: SocketAddr, apex: Name) -> BTreeSet<String> {
    let question = Question { name: apex.clone(), rtype: Rtype::AXFR };
    let mut query = Vec::new();
    Writer::query(&mut query, 1, Flags(0), &question, false);
    let mut connection = stream::connect(net.ip("127.0.9.9"), server).await.unwrap();
    stream::write(&mut connection, &query).await.unwrap();
    let is_listed = |record: &&Record<'_>| match record.rtype {
        Rtype::NS => record.owner != apex && record.data.starts_with(b"\x03ns1"),
        other => other == Rtype::TXT,
    };
    let mut records = BTreeSet::new();
    let mut soas = 0;
    while soas < 2 {
        let bytes = stream::read(&mut connection).await.unwrap();
        let message = Message::parse(&bytes).unwrap();
        let answers = message.section(Section::Answer);
        assert!(!answers.is_empty(), "{}", message.rcode);
        soas += answers.iter().filter(|record| record.rtype == Rtype::SOA).count();
        records.extend(answers.iter().filter(is_listed).map(without_mapping));
    }
    records
}

/// A record as text. The vectors say whom to ask, and lack the mapping that ends a proxied site's.
fn without_mapping(record: &Record<'_>) -> String {
    let text = format!("{record:?}");
    match text.split_once(" map=") {
        Some((before, _)) => format!("{before}\""),
        None => text,
    }
}
