//! From a BGP table to Map-Replies, by the commands alone.

use std::collections::BTreeMap;
use std::ops::Bound;

use lisp_tree_lab::Itr;
use lisp_tree_lab::compare::Workload;
use lisp_wire::Prefix;
use zonegen::import::{ReadOptions, Table};

use crate::process::{Service, run};
use crate::{Net, shared};

#[tokio::test]
#[ignore = "needs ../shared"]
async fn the_table_of_2008_registers_and_resolves() {
    let net = Net(18);
    let file = "ipasn_20080501_v12.dat.gz";
    let size = 270_849;
    let sample = 10_000;
    let folder = tempfile::tempdir().unwrap();
    let data = shared("data");
    let registries = "--registry registry/ipv4-address-space.csv \
                      --registry registry/ipv6-unicast-address-assignments.csv";
    let text = run(&data, &format!("plan prefixes/{file} {registries}"));
    // Narrowed replies show each address's longest match and its scope.
    let text = format!("exceptions = 0\n{text}");
    let text = text.replace("= [\"127.0.", &net.text("= [\"127.0."));
    std::fs::write(folder.path().join("plan.toml"), &text).unwrap();
    let up = Service::start(&folder, "up plan.toml");

    // The truth comes from the table; the plan only says where each origin's ETR is.
    let plan = zonegen::Plan::parse("plan.toml", &text).unwrap();
    let etrs: BTreeMap<_, _> = plan.sites().iter().map(|site| (&site.name, site.etrs[0])).collect();
    let table = Table::read(data.join("prefixes").join(file), ReadOptions::default()).unwrap();
    let routes: BTreeMap<_, _> =
        table.routes().iter().map(|route| (route.prefix, &route.origin)).collect();
    assert!(routes.len() == size && up.log().contains(&format!("prefixes={size}")));

    let workload = Workload::sample(&plan, sample, 2008).unwrap();
    assert_eq!(workload.eids().len(), sample);
    for resolver in net.resolvers() {
        let mut itrs = Vec::new();
        for _ in 0..32 {
            itrs.push(Itr::new(resolver, None).await.unwrap());
        }
        let replies = Itr::lookup_all(&mut itrs, workload.eids()).await.unwrap();
        for (&eid, reply) in workload.eids().iter().zip(replies) {
            let (scope, origin) = longest_match(&routes, eid);
            let zonegen::import::Origin::As(number) = origin else { panic!("{origin:?}") };
            let record = reply.as_ref().and_then(|reply| reply.best());
            let found = record.map(|best| (best.prefix, best.locators[0].address.parse().unwrap()));
            assert_eq!(found, Some((scope, etrs[&format!("as{number}")])), "{eid} at {resolver}");
        }
    }
    let peak = up.peak_memory();
    println!("{file}: at most {} MB", peak / 1000);
    assert!(peak < 2_000_000 && !up.log().contains("no Map-Notify"));
}

/// The value of the longest match, and the widest prefix around `eid` that has only that match.
fn longest_match<T: Copy>(routes: &BTreeMap<Prefix, T>, eid: Prefix) -> (Prefix, T) {
    let around = (0..=eid.length()).map(|length| eid.truncate(length));
    let longest = around.clone().rfind(|prefix| routes.contains_key(prefix)).unwrap();
    let is_whole = |&scope: &Prefix| {
        let next = routes.range((Bound::Excluded(scope), Bound::Unbounded)).next();
        next.is_none_or(|(&next, _)| !scope.contains(next))
    };
    (around.skip(longest.length().into()).find(is_whole).unwrap(), routes[&longest])
}
