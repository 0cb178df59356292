//! DDT referrals from the same holdings.

use lisp_wire::ReferralKind;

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
            let (mut server, mut reached) = (&servers[0], 0);
            loop {
                let (kind, prefix, next) = server.holdings.ddt_referral(&server.sites, address);
                if kind != ReferralKind::Node {
                    assert_eq!((kind, prefix), (expected, scope), "seed {seed}: {address}");
                    break;
                }
                assert!(prefix.contains(address) && prefix.length() > reached);
                server = servers.iter().find(|it| it.holdings.replicas() == next).unwrap();
                reached = prefix.length();
            }
        }
    }
}
