//! DDT referrals from the same holdings.

use eid_tree::{Delegation, Etrs, Holdings, Origin, PrefixMap};
use lisp_wire::ReferralKind;

use crate::prefix;
use crate::random::{Random, scoped};

#[test]
fn referrals_grow_longer_and_end_in_the_scope() {
    for seed in 0..200 {
        let mut random = Random::new(seed);
        let plan = random.plan();
        let servers = plan.build();
        let mut all: Vec<_> = plan.held().map(|(held, _)| held).collect();
        all.extend(plan.sites.iter().map(|(site, _)| *site));
        for _ in 0..40 {
            let (address, _) = random.address();
            let (longest, scope) = scoped(&all, address).unwrap();
            let expected = match plan.sites.iter().find(|(site, _)| *site == longest) {
                Some((_, etrs)) if etrs.is_empty() => ReferralKind::NotRegistered,
                Some(_) => ReferralKind::Ack,
                None => ReferralKind::Hole,
            };
            let mut server = &servers[0];
            let mut reached = 0;
            loop {
                let (kind, prefix, next) = server.holdings.ddt_referral(&server.sites, address);
                if kind != ReferralKind::Node {
                    assert_eq!((kind, prefix), (expected, scope), "seed {seed}: {address}");
                    break;
                }
                assert!(prefix.contains(address) && prefix.length() > reached);
                server = servers.iter().find(|other| other.holdings.replicas() == next).unwrap();
                reached = prefix.length();
            }
        }
    }
}

#[test]
fn a_child_that_is_a_map_server_is_referred_to_as_one() {
    for (is_map_server, expected) in [(false, ReferralKind::Node), (true, ReferralKind::MapServer)]
    {
        let mut child = Delegation::new(vec![[192, 0, 2, 2].into()], vec![prefix("10.1.0.0/16")]);
        child.map_server = is_map_server;
        let own = vec![[192, 0, 2, 1].into()];
        let parent =
            Holdings::new(Origin::default(), own, &[prefix("10.0.0.0/8")], vec![child]).unwrap();
        let (kind, ..) = parent.ddt_referral(&PrefixMap::<Etrs>::default(), prefix("10.1.0.1"));
        assert_eq!(kind, expected);
    }
}
