use std::net::{IpAddr, SocketAddr};

use lisp_tree_daemon::admin::{Admin, AdminConfig, Metrics, Observe, Query, Role, get};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

struct Server(Vec<String>);

impl Observe for Server {
    fn metrics(&self, metrics: &mut Metrics) {
        for worker in [2, 3] {
            metrics.counter("drops_total", "Drops", &[("site", "a\"\\\nb")], worker);
        }
    }

    fn status(&self, query: &Query) -> Result<Value, String> {
        Ok(json!({ "site": query.site, "numbers": query.page(0..1000, |n| n) }))
    }

    fn problems(&self) -> Vec<String> {
        self.0.clone()
    }
}

async fn start(problems: &[&str]) -> (Admin, SocketAddr) {
    let config = AdminConfig::At(([127, 0, 0, 1], 0).into());
    let server = Server(problems.iter().map(|&problem| problem.into()).collect());
    let admin = Admin::start(&config, Role::MapServer, "ms", &[], server).await.unwrap();
    let address = admin.addresses()[0];
    (admin, address)
}

#[tokio::test]
async fn metrics_add_up_and_labels_stay_text() {
    let (_admin, address) = start(&[]).await;
    let (_, text) = get(address, "/metrics").await.unwrap();
    assert!(text.contains("# TYPE lisp_tree_drops_total counter\n"), "{text}");
    assert!(text.lines().any(|line| line == r#"lisp_tree_drops_total{site="a\"\\\nb"} 5"#));
}

#[tokio::test]
async fn health_names_the_problems() {
    let (_well, well) = start(&[]).await;
    let (_ill, ill) = start(&["disk full"]).await;
    assert_eq!(get(well, "/health").await.unwrap(), (200, "ok\n".into()));
    assert_eq!(get(ill, "/health").await.unwrap(), (503, "disk full\n".into()));
}

#[tokio::test]
async fn status_is_filtered_and_bounded() {
    let (_admin, address) = start(&[]).await;
    let status = async |target: &str| {
        serde_json::from_str::<Value>(&get(address, target).await.unwrap().1).unwrap()
    };
    let first = status("/status").await;
    assert_eq!((&first["node"], &first["role"]), (&json!("ms"), &json!("map-server")));
    assert_eq!(first["numbers"], json!({ "items": Vec::from_iter(0..100), "more": true }));

    let mut query = Query::default();
    query.site = Some("a&b =é\r\n".into());
    query.offset = 998;
    query.limit = 2;
    let last = status(&query.target()).await;
    assert_eq!(last["site"], "a&b =é\r\n");
    assert_eq!(last["numbers"], json!({ "items": [998, 999], "more": false }));
    for wrong in ["limit=10001", "offset=-1", "peer=x", "sight=a"] {
        assert_eq!(get(address, &format!("/status?{wrong}")).await.unwrap().0, 400, "{wrong}");
    }
}

#[tokio::test]
async fn other_requests_are_refused() {
    let (_admin, address) = start(&[]).await;
    let long = format!("GET /{} HTTP/1.1\r\n\r\n", "a".repeat(20_000));
    for (request, code) in [
        ("POST /status HTTP/1.1\r\n\r\n", "405"),
        ("GET /keys HTTP/1.1\r\n\r\n", "404"),
        ("GET /status HTTP/1.1\r\nHost: rebound.example:9342\r\n\r\n", "403"),
        ("GET /status HTTP/1.1\r\nHost: localhost:9342\r\n\r\n", "200"),
        ("HEAD /health HTTP/1.1\r\nHost: [::1]\r\n\r\n", "200"),
        ("\x16\x03\x01", "400"),
        (&long, "400"),
    ] {
        let mut stream = TcpStream::connect(address).await.unwrap();
        let mut reply = String::new();
        stream.write_all(request.as_bytes()).await.unwrap();
        stream.read_to_string(&mut reply).await.unwrap();
        assert_eq!(&reply[9..12], code, "{reply}");
    }
}

#[tokio::test]
async fn a_silent_client_is_cut_off() {
    let (_admin, address) = start(&[]).await;
    let mut stream = TcpStream::connect(address).await.unwrap();
    assert_eq!(stream.read(&mut [0]).await.unwrap(), 0);
}

#[tokio::test]
async fn idle_connections_do_not_silence_health() {
    lisp_tree_daemon::raise_file_limit();
    let (_admin, address) = start(&[]).await;
    let connect = |host| lisp_tree_daemon::stream::connect([127, 0, 0, host].into(), address);
    let mut bystander = connect(2).await.unwrap();
    let mut idle = Vec::new();
    for _ in 0..300 {
        idle.push(connect(1).await.unwrap());
    }
    // This comes from the same address as the idle connections.
    assert_eq!(get(address, "/health").await.unwrap().0, 200);
    // The last idle connection is still open, so the answer did not wait for their time-out.
    for stream in [&mut bystander, idle.last_mut().unwrap()] {
        let mut reply = String::new();
        stream.write_all(b"GET /health HTTP/1.0\r\n\r\n").await.unwrap();
        stream.read_to_string(&mut reply).await.unwrap();
        assert!(reply.ends_with("ok\n"), "{reply}");
    }
}

#[tokio::test]
async fn only_a_configured_address_must_be_free() {
    let node = [IpAddr::from([127, 61, 0, 1])];
    let start = async |config| {
        Admin::start(&config, Role::LtsServer, "root", &node, Server(Vec::new())).await
    };
    let first = start(AdminConfig::Loopback).await.unwrap();
    assert_eq!(first.addresses(), [SocketAddr::new(node[0], 9341)]);
    assert_eq!(start(AdminConfig::Loopback).await.unwrap().addresses(), []);
    assert!(start(AdminConfig::At(first.addresses()[0])).await.is_err());
    first.stop().await;
    assert_eq!(start(AdminConfig::Loopback).await.unwrap().addresses().len(), 1);
}

#[test]
fn the_default_is_never_a_real_address() {
    let addresses = |value: Value| {
        let config: AdminConfig = serde_json::from_value(value.clone()).unwrap();
        assert_eq!(json!(config), value);
        let node = ["192.0.2.1", "2001:db8::1"].map(|address| address.parse().unwrap());
        json!(config.addresses(Role::MapResolver, &node))
    };
    assert_eq!(addresses(json!(true)), json!(["127.0.0.1:9343"]));
    assert_eq!(addresses(json!(false)), json!([]));
    assert_eq!(addresses(json!("192.0.2.1:80")), json!(["192.0.2.1:80"]));
    assert!(serde_json::from_value::<AdminConfig>(json!("192.0.2.1")).is_err());
}
