use std::collections::BTreeSet;

use serde_json::Value;

use super::lab::{Lab, RESOLVER, eventually};

/// Waits of a second or two. Our resolver fetches keys again when those in its cache fail.
pub(super) const QUICK: &str =
    "[management.keys]\ncache_wait = '1s'\nhold_down = '2s'\ncheck_interval = '1s'\n";

#[tokio::test(flavor = "multi_thread")]
async fn every_key_rolls_to_another_algorithm_across_restarts_and_apply_takes_nothing_back() {
    let mut lab = Lab::new(10);
    let plan = lab.base() + &lab.server("map_server", "ms", &[2, 5], &["10.0.0.0/7"]) + QUICK;
    lab.grow(&plan).await;
    lab.register("10.1.0.0/16", &[2, 5]).await;
    lab.apply(&[]).await;
    let first_anchor = lab.report("resolver", RESOLVER).await.trust_anchors;

    lab.generate(&format!("{plan}algorithm = 'ecdsa-p256'\n"));
    lab.apply(&["10.1.2.3"]).await;
    let mut states = BTreeSet::new();
    eventually("every rollover has ended", async || {
        lab.assert_found("10.1.2.3").await;
        let status: Value = serde_json::from_str(&lab.page("root", 1, "/status").await).unwrap();
        for key in status["keys"]["items"].as_array().unwrap() {
            if states.insert(key["state"].as_str().unwrap().to_owned()) && states.len() > 1 {
                lab.restart("root", 1).await;
                lab.restart("ms", 2).await;
            }
        }
        let difference = lab.diff().await;
        assert!(difference.steps.is_empty(), "{difference}");
        difference.rollovers.is_empty()
    })
    .await;
    assert!(["published", "revoked"].iter().all(|&state| states.contains(state)), "{states:?}");

    for (node, host) in [("root", 1), ("ms", 2), ("ms", 5)] {
        let keys = lab.report(node, host).await.keys;
        assert_eq!(keys.iter().map(|key| key.public.algorithm()).collect::<Vec<_>>(), [13]);
    }
    let anchors = lab.report("resolver", RESOLVER).await.trust_anchors;
    assert!(anchors.len() == 1 && anchors != first_anchor, "{anchors:?}");
    assert!(lab.audit_log(1).contains(r#"follow the CDS records of \"ms\""#));
    assert!(lab.apply(&[]).await.0.is_empty());
    lab.assert_found("10.1.2.3").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rollover_waits_for_every_replica_and_says_so() {
    let mut lab = Lab::new(11);
    let plan = lab.server("lts", "root", &[1, 2], &["0.0.0.0/0"]) + QUICK;
    lab.grow(&plan).await;
    lab.apply(&[]).await;
    lab.generate(&format!("{plan}generation = 1\n"));
    lab.apply(&[]).await;
    eventually("the rollover starts", async || lab.report("root", 1).await.keys.len() == 2).await;
    lab.stop(2).await;
    eventually("it is overdue", async || {
        lab.page("root", 1, "/health").await.contains("needs every replica")
    })
    .await;
    assert_eq!(lab.report("root", 1).await.keys[1].state.to_string(), "published");
}
