//! Changes in which a server keeps addresses, and answers for them from another zone.

use super::lab::Lab;

const OFFICE: &str = "10.1.2.3";

/// Applies the `plan` of each prefix in turn, with a look-up after every step.
async fn resize(mut lab: Lab, prefixes: &[&str], plan: impl Fn(&Lab, &str) -> String) {
    lab.grow(&plan(&lab, prefixes[0])).await;
    lab.register("10.1.0.0/16", &[2]).await;
    lab.apply(&[]).await;
    for prefix in &prefixes[1..] {
        lab.assert_found(OFFICE).await;
        lab.generate(&plan(&lab, prefix));
        let (_, left) = lab.apply(&[OFFICE]).await;
        assert_eq!(left.warnings, [""; 0]);
        assert!(lab.diff().await.steps.is_empty());
        lab.assert_sound();
    }
}

const MAP_SERVER_PREFIXES: [&str; 6] =
    ["10.0.0.0/8", "10.1.0.0/16", "10.0.0.0/8", "10.0.0.0/9", "10.0.0.0/15", "10.0.0.0/7"];

#[tokio::test(flavor = "multi_thread")]
async fn a_map_server_narrows_and_widens_its_prefix() {
    let plan =
        |lab: &Lab, prefix: &str| lab.base() + &lab.server("map_server", "ms", &[2], &[prefix]);
    resize(Lab::new(50), &MAP_SERVER_PREFIXES, plan).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_map_server_narrows_and_widens_its_prefix_under_a_recursive_resolver() {
    let plan = |lab: &Lab, prefix: &str| {
        let base = lab.base().replace("name = 'resolver'", "name = 'resolver'\nmode = 'recursive'");
        base + &lab.server("map_server", "ms", &[2], &[prefix])
    };
    resize(Lab::new(51), &MAP_SERVER_PREFIXES, plan).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_lts_narrows_and_widens_its_prefix() {
    let plan = |lab: &Lab, prefix: &str| {
        let map_server = lab.server("map_server", "ms", &[2], &["10.1.0.0/16"]);
        lab.base() + &lab.server("lts", "rer", &[5, 6], &[prefix]) + &map_server
    };
    resize(Lab::new(52), &["0.0.0.0/4", "10.0.0.0/8", "10.0.0.0/11", "0.0.0.0/3"], plan).await;
}
