use std::fs;
use std::sync::Arc;

use lisp_tree_node::Now;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::lab::Lab;
use crate::Client;
use crate::bundle::Bundle;
use crate::client::Target;
use crate::tls::{Authority, Identity};

const MS: (&str, u8) = ("ms", 2);
const DAY: u32 = 86_400;

/// Every route that changes a node, has it send, or gives a secret away.
const GUARDED: [&str; 10] = [
    "GET /v1/node",
    "GET /v1/trace",
    "POST /v1/node",
    "PUT /v1/lock",
    "POST /v1/export",
    "GET /v1/replica",
    "GET /v1/replica/sites",
    "POST /v1/replica/sites",
    "PUT /v1/sites/shop",
    "POST /v1/certificate",
];

async fn tree(network: u8) -> Lab {
    let mut lab = Lab::new(network);
    let servers = lab.server("map_server", "ms", &[2], &["10.0.0.0/8"])
        + &lab.server("map_server", "other", &[5], &["11.0.0.0/8"]);
    lab.generate(&format!(
        "{}{servers}[management.site_clients]\nipam = ['ms', 'other']\n",
        lab.base()
    ));
    lab.start("ms", 2).await;
    lab
}

/// The routes of [`GUARDED`] that `client` gets through to. The bodies are malformed.
async fn reachable(lab: &Lab, client: &Client) -> Vec<&'static str> {
    let mut reachable = Vec::new();
    for request in GUARDED {
        match lab.call(client, MS, request, Value::Null).await {
            Err((403, _)) => {}
            Err((0, reason)) if !reason.contains("cannot be read") => {}
            _ => reachable.push(request),
        }
    }
    reachable
}

#[tokio::test(flavor = "multi_thread")]
async fn each_certificate_reaches_only_its_own_routes() {
    let lab = tree(20).await;
    let now = Now::real().unix();
    let issuer = |node| Bundle::read(&lab.out().join(node)).unwrap().unwrap().issuer;
    let from_file = |server| {
        fs::read_to_string(lab.out().join(format!("_management/clients/ipam/{server}.pem")))
            .unwrap()
    };

    assert_eq!(reachable(&lab, &lab.operator()).await, GUARDED[..5]);
    assert_eq!(reachable(&lab, &lab.client(from_file("ms"))).await, GUARDED[8..]);

    let ipam = Identity::SiteClient { client: "ipam", map_server: "ms" };
    for (whose, pem) in [
        ("another Map-Server's client", from_file("other")),
        ("another node", issuer("root").issue(Identity::Node("root"), now).unwrap()),
        ("a node that names the operator", issuer("root").issue(Identity::Operator, now).unwrap()),
        ("a node that names a client", issuer("root").issue(ipam, now).unwrap()),
        (
            "a replica that is not in the plan",
            issuer("ms").issue(Identity::Node("ms"), now).unwrap(),
        ),
        ("an expired client", issuer("ms").issue(ipam, now - 366 * DAY).unwrap()),
        (
            "another tree's operator",
            Authority::generate().unwrap().issue(Identity::Operator, now).unwrap(),
        ),
    ] {
        assert_eq!(reachable(&lab, &lab.client(pem)).await, [""; 0], "{whose}");
    }
    assert!(lab.audit_log(2).contains(r#""what":"POST /v1/node","result":"forbidden""#));

    // From a replica's address, only the node's own certificate gets the keys.
    for (node, is_replica) in [("ms", true), ("root", false)] {
        let client = lab.client(issuer(node).issue(Identity::Node("ms"), now).unwrap());
        let target = Target { source: Some(lab.address(2)), ..Target::new("ms", lab.address(2)) };
        assert_eq!(client.get::<Value>(target, "/v1/replica").await.is_ok(), is_replica, "{node}");
    }
    let (_, reason) =
        lab.call(&lab.operator(), ("root", 2), "GET /v1/node", Value::Null).await.unwrap_err();
    assert!(reason.contains("does another node run there"), "{reason}");

    let long = json!({ "key": "k".repeat(1 << 20), "prefixes": ["10.2.0.0/16"] });
    let (status, _) =
        lab.call(&lab.client(from_file("ms")), MS, "PUT /v1/sites/shop", long).await.unwrap_err();
    assert!([413, 0].contains(&status));
    assert!(lab.audit_log(2).contains("the body has more than"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_without_a_certificate_gets_no_response_and_idle_ones_block_nobody() {
    let lab = tree(21).await;
    let agent = (lab.address(2), lab.operator().port());
    let mut roots = rustls::RootCertStore::empty();
    roots
        .add(CertificateDer::from_pem_file(lab.out().join("_management/ca.pem")).unwrap())
        .unwrap();
    let config = rustls::ClientConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()
    .unwrap()
    .with_root_certificates(roots)
    .with_no_client_auth();
    let stream = TcpStream::connect(agent).await.unwrap();
    let mut stream =
        TlsConnector::from(Arc::new(config)).connect(agent.0.into(), stream).await.unwrap();
    let _may_be_closed = stream.write_all(b"GET /v1/node HTTP/1.1\r\nHost: x\r\n\r\n").await;
    let mut response = Vec::new();
    assert!(stream.read_to_end(&mut response).await.is_err() && response.is_empty());

    let mut idle = Vec::new();
    for _ in 0..300 {
        idle.push(crate::client::connect(Some(lab.address(100)), agent.into()).await.unwrap());
    }
    assert!(
        lab.page("ms", 2, "/metrics")
            .await
            .contains(r#"management_requests_total{outcome="unauthenticated"}"#)
    );
}

#[test]
fn credentials_are_renewed_with_age_and_after_the_clock_goes_back() {
    let issued = Arc::new(parking_lot::Mutex::new(Vec::new()));
    let log = issued.clone();
    let issuer =
        Authority::generate().unwrap().node_issuer("ms", &["192.0.2.1".parse().unwrap()]).unwrap();
    let client = Client::new(1, move |now| {
        log.lock().push(now);
        issuer.credentials(now)
    })
    .unwrap();
    let start = issued.lock()[0];
    for day in [9, 10, 19, 5] {
        client.credentials(start + day * DAY).unwrap();
    }
    assert_eq!(*issued.lock(), [0, 10, 5].map(|day| start + day * DAY));
}
