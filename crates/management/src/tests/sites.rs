use std::fs;

use serde_json::{Value, json};

use super::lab::{Lab, SECRET, site};
use crate::Client;
use crate::operator::Options;

const SHOP: &str = "11.2.3.4";

fn client(lab: &Lab, map_server: &str) -> Client {
    lab.client(
        fs::read_to_string(lab.out().join(format!("_management/clients/ipam/{map_server}.pem")))
            .unwrap(),
    )
}

fn body(prefix: &str) -> Value {
    json!({ "prefixes": [prefix], "key": SECRET })
}

#[tokio::test(flavor = "multi_thread")]
async fn a_site_from_the_api_reaches_every_replica_and_survives_restarts_apply_and_a_move() {
    let mut lab = Lab::new(30);
    let first =
        lab.base() + &lab.server("map_server", "ms", &[2, 5], &["10.0.0.0/8", "11.0.0.0/8"]);
    let clients = "[management.site_clients]\nipam = ['ms']\n";
    lab.grow(&format!("{first}{clients}")).await;
    lab.apply(&[]).await;
    let ipam = client(&lab, "ms");

    let added = lab.call(&ipam, ("ms", 2), "PUT /v1/sites/shop", body("11.2.0.0/16")).await;
    assert_eq!(added, Ok(json!({ "name": "shop", "replicas_behind": [] })));
    let shown = json!({ "name": "shop", "prefixes": ["11.2.0.0/16"] });
    assert_eq!(
        lab.call(&ipam, ("ms", 5), "GET /v1/sites/shop", Value::Null).await,
        Ok(shown.clone())
    );
    lab.register("11.2.0.0/16", &[2, 5]).await;
    lab.assert_found(SHOP).await;

    for (request, body, status, reason) in [
        ("PUT /v1/sites/office", body("10.9.0.0/16"), 409, "the plan has a site"),
        ("PUT /v1/sites/twin", body("10.1.0.0/16"), 409, "belongs to the site \"office\""),
        ("PUT /v1/sites/twin", body("11.2.0.0/16"), 409, "belongs to the site \"shop\""),
        ("PUT /v1/sites/far", body("12.0.0.0/16"), 409, "does not hold"),
        ("PUT /v1/sites/bits", body("10.9.0.1/16"), 400, "10.9.0.1/16"),
        ("PUT /v1/sites/keyless", json!({ "prefixes": ["10.9.0.0/16"] }), 400, "key"),
        ("PUT /v1/sites/empty", json!({ "prefixes": [], "key": SECRET }), 400, "at least one"),
        ("PUT /v1/sites/a%0Ab", body("10.9.0.0/16"), 400, "no site's name"),
        ("DELETE /v1/sites/office", Value::Null, 404, "through the API"),
    ] {
        let refusal = lab.call(&ipam, ("ms", 2), request, body).await.unwrap_err();
        assert!(refusal.0 == status && refusal.1.contains(reason), "{request}: {refusal:?}");
    }

    let run = lab.begin(&Options::default()).await.unwrap();
    let refusal = lab.call(&ipam, ("ms", 2), "DELETE /v1/sites/shop", Value::Null).await;
    assert_eq!(refusal.unwrap_err().0, 503);
    run.end().await;

    // A replica that was down has the changes before it serves.
    lab.call(&ipam, ("ms", 2), "PUT /v1/sites/gone", body("10.8.0.0/16")).await.unwrap();
    lab.stop(2).await;
    let removed = lab.call(&ipam, ("ms", 5), "DELETE /v1/sites/gone", Value::Null).await.unwrap();
    assert_eq!(removed["replicas_behind"], json!([lab.address(2)]));
    lab.start("ms", 2).await;
    let only_the_shop = Ok(json!({ "sites": [shown] }));
    assert_eq!(lab.call(&ipam, ("ms", 2), "GET /v1/sites", Value::Null).await, only_the_shop);

    lab.restart("ms", 5).await;
    lab.generate(&format!("{first}{}{clients}", site("lab", "10.7.0.0/16")));
    lab.apply(&[SHOP]).await;

    let split = lab.server("map_server", "ms", &[2, 5], &["10.0.0.0/8"])
        + &lab.server("map_server", "next", &[6], &["11.0.0.0/8"]);
    lab.grow(&format!("{}{split}[management.site_clients]\nipam = ['next']\n", lab.base())).await;
    lab.apply(&[SHOP]).await;
    assert_eq!(
        lab.call(&client(&lab, "next"), ("next", 6), "GET /v1/sites", Value::Null).await,
        only_the_shop
    );
    assert!(lab.report("ms", 2).await.api_prefixes.is_empty());
    assert_eq!(lab.call(&ipam, ("ms", 2), "GET /v1/sites", Value::Null).await.unwrap_err().0, 403);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_plan_wins_a_prefix_and_health_names_the_conflict() {
    let mut lab = Lab::new(31);
    let server = lab.server("map_server", "ms", &[2], &["10.0.0.0/8"]);
    let clients = "[management.site_clients]\nipam = ['ms']\n";
    lab.grow(&format!("{server}{clients}")).await;
    let ipam = client(&lab, "ms");
    lab.call(&ipam, ("ms", 2), "PUT /v1/sites/shop", body("10.2.0.0/16")).await.unwrap();
    lab.generate(&format!("{server}{}{clients}", site("store", "10.2.0.0/16")));
    lab.apply(&[]).await;
    assert!(
        lab.page("ms", 2, "/health").await.contains(r#""shop" and "store" both have 10.2.0.0/16"#)
    );
    lab.call(&ipam, ("ms", 2), "DELETE /v1/sites/shop", Value::Null).await.unwrap();
    assert_eq!(lab.page("ms", 2, "/health").await, "ok\n");
}
