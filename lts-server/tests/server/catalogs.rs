//! Catalog zones (RFC 9432), between our own servers and with Knot and BIND.

use std::process::{Child, Command};

use super::*;

const SECRET: &str = "c2VjcmV0";

/// A server that has a zone at each of `apexes`, lists them in `catalog.`, and notifies `consumer`.
fn producer(folder: &Path, address: &str, apexes: &[&str], consumer: SocketAddr) -> Config {
    let _ = std::fs::remove_dir_all(folder.join(address));
    let zones: Vec<_> = apexes.iter().map(|apex| zone_text(apex, 1, "")).collect();
    let mut config = config(folder, address, &zones);
    config.catalog = Some("catalog".parse().unwrap());
    config.transfer.keys.push(key(b"secret"));
    config.transfer.notify.push(consumer);
    config
}

fn consumer(folder: &Path, address: &str, producer: SocketAddr) -> Config {
    let mut config = secondary(folder, address, "127.0.0.1", Some(key(b"secret")));
    config.secondaries[0].primaries = vec![producer];
    config.secondaries[0].zones.clear();
    config.secondaries[0].catalog = Some("catalog".parse().unwrap());
    config
}

/// Waits until `server` serves just `expected` of the zones `a.`, `b.` and `c.`.
async fn comes_to_serve(server: SocketAddr, expected: &str) {
    eventually(&format!("{server} serves {expected}"), async || {
        let mut served = String::new();
        for apex in ["a", "b", "c"] {
            let query = query(apex, Rtype::SOA, Flags::default(), false);
            let response = stream::exchange(server.ip(), server, &query).await;
            if response.is_ok_and(|response| outline(&response).starts_with("NOERROR aa")) {
                served += apex;
            }
        }
        served == expected
    })
    .await;
}

#[tokio::test]
async fn a_secondary_follows_a_catalog_and_keeps_its_members_across_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let [first, second] = ["127.37.0.1", "127.37.0.2"];
    let address = (ip(second), PORT).into();
    let version = |apexes| producer(folder.path(), first, apexes, address);
    let primary = start(&version(&["a.", "b."])).await;
    let config = consumer(folder.path(), second, (ip(first), PORT).into());
    let copy = start(&config).await;
    comes_to_serve(address, "ab").await;
    primary.reload(&version(&["b.", "c."])).await.unwrap();
    comes_to_serve(address, "bc").await;
    let is_kept = |file| folder.path().join(second).join(file).exists();
    eventually("the files", async || is_kept("c.zone") && !is_kept("a.zone")).await;
    assert_eq!(soa_rcode(second, "a").await, Rcode::REFUSED);

    primary.stop().await;
    copy.reload(&config).await.unwrap();
    assert_eq!(soa_rcode(second, "c").await, Rcode::NOERROR);
    copy.stop().await;
    let _copy = start(&config).await;
    comes_to_serve(address, "bc").await;
}

#[tokio::test]
async fn a_broken_catalog_changes_nothing_and_a_clash_leaves_our_own_zone_alone() {
    let folder = tempfile::tempdir().unwrap();
    let [first, second] = ["127.37.0.3", "127.37.0.4"];
    let address = (ip(second), PORT).into();
    let version = |serial, records: &str| {
        let mut config = producer(folder.path(), first, &["a.", "x."], address);
        let file = config.zones.as_ref().unwrap().join("catalog.zone");
        std::fs::write(file, zone_text("catalog.", serial, records)).unwrap();
        config.catalog = None;
        config
    };
    let primary = start(&version(1, "version TXT 2\n1.zones PTR a.\n2.zones PTR x.")).await;
    let mut config = consumer(folder.path(), second, (ip(first), PORT).into());
    config.zones = super::config(folder.path(), "127.37.0.5", &[zone_text("x.", 77, "")]).zones;
    let copy = start(&config).await;
    comes_to_serve(address, "a").await;
    assert!(health(&copy).await.1.contains("lists x., which is served already"));

    primary.reload(&version(2, "version TXT 1")).await.unwrap();
    eventually("the report", async || health(&copy).await.1.contains("the catalog is broken"))
        .await;
    assert_eq!(soa_rcode(second, "a").await, Rcode::NOERROR);
    primary.reload(&version(3, "version TXT 2")).await.unwrap();
    comes_to_serve(address, "").await;
    assert_eq!((transfers::serial(second).await, health(&copy).await.0), (Some(77), 200));
}

/// A stock server, which is ended when this is dropped.
struct Peer(Child);

impl Peer {
    fn start(command: &str, home: &Path, config: &str) -> Self {
        std::fs::write(home.join("config"), config).unwrap();
        let mut words = command.split(' ');
        Self(
            Command::new(words.next().unwrap())
                .args(words)
                .arg(home.join("config"))
                .spawn()
                .unwrap(),
        )
    }

    /// Knot at `own`, which may copy from `other`, and which `other` may copy from.
    fn knot(home: &Path, own: SocketAddr, other: &str, zones: &str) -> Self {
        let config = format!(
            "server:\n  listen: {ip}@{port}\n  rundir: {home}\nlog:\n- target: stderr\n  any: warning\n\
             database:\n  storage: {home}\n\
             key:\n- id: transfer\n  algorithm: hmac-sha256\n  secret: {SECRET}\n\
             remote:\n- id: other\n  address: {other}@{PORT}\n  via: {ip}\n  key: transfer\n\
             acl:\n- id: other\n  key: transfer\n  action: [transfer, notify]\n\
             template:\n- id: default\n  storage: {home}\n  acl: other\n\
             - id: member\n  storage: {home}\n  acl: other\n  master: other\nzone:\n{zones}",
            ip = own.ip(),
            port = own.port(),
            home = home.display(),
        );
        Self::start("knotd -c", home, &config)
    }

    /// BIND listens only on addresses that an interface lists, so `own` is a port of 127.0.0.1.
    fn bind(home: &Path, own: SocketAddr, options: &str, zones: &str) -> Self {
        let config = format!(
            "key transfer {{ algorithm hmac-sha256; secret \"{SECRET}\"; }};\ncontrols {{ }};\n\
             options {{ directory \"{}\"; pid-file none; session-keyfile none; recursion no;\n\
             dnssec-validation no; listen-on port {} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};\n\
             notify explicit; notify-delay 0; allow-transfer {{ key transfer; }}; {options} }};\n{zones}",
            home.display(),
            own.port(),
        );
        Self::start("named -f -n 1 -c", home, &config)
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Has the peer at `address` follow the catalog of our server at `own` through one change.
async fn follows_us(own: &str, address: SocketAddr, peer: impl FnOnce(&Path) -> Peer) {
    let folder = tempfile::tempdir().unwrap();
    let primary = start(&producer(folder.path(), own, &["a.", "b."], address)).await;
    let _peer = peer(folder.path());
    comes_to_serve(address, "ab").await;
    primary.reload(&producer(folder.path(), own, &["b.", "c."], address)).await.unwrap();
    comes_to_serve(address, "bc").await;
}

/// Follows the catalog of the peer at `address`, which is started with one set of members after
/// another. It notifies us at each start.
async fn we_follow(own: &str, address: SocketAddr, peer: impl Fn(&Path, u32, [&str; 2]) -> Peer) {
    let folder = tempfile::tempdir().unwrap();
    let _copy = start(&consumer(folder.path(), own, address)).await;
    for (serial, members) in [(1, ["a", "b"]), (2, ["b", "c"])] {
        for member in members {
            let zone = zone_text(&format!("{member}."), 1, "");
            std::fs::write(folder.path().join(format!("{member}.zone")), zone).unwrap();
        }
        let _peer = peer(folder.path(), serial, members);
        comes_to_serve((ip(own), PORT).into(), &members.concat()).await;
    }
}

#[tokio::test]
#[ignore = "needs knot"]
async fn knot_follows_our_catalog() {
    let own = "127.37.1.1";
    let address = (ip("127.37.1.2"), PORT).into();
    let zones = "- domain: catalog.\n  master: other\n  catalog-role: interpret\n  catalog-template: member\n";
    follows_us(own, address, |home| Peer::knot(home, address, own, zones)).await;
}

#[tokio::test]
#[ignore = "needs bind9"]
async fn bind_follows_our_catalog() {
    let own = "127.37.1.3";
    let address = (ip("127.0.0.1"), PORT + 10).into();
    let primaries = format!("primaries {{ {own} port {PORT} key transfer; }}");
    let options =
        format!("catalog-zones {{ zone catalog default-{primaries} min-update-interval 1; }};");
    let zones = format!("zone catalog {{ type secondary; {primaries}; }};");
    follows_us(own, address, |home| Peer::bind(home, address, &options, &zones)).await;
}

#[tokio::test]
#[ignore = "needs knot"]
async fn we_follow_the_catalog_that_knot_generates() {
    let own = "127.37.1.4";
    let address = (ip("127.37.1.5"), PORT).into();
    we_follow(own, address, |home, _, members| {
        // Knot's serial is the time in seconds.
        std::thread::sleep(Duration::from_secs(1));
        let member =
            |apex| format!("- domain: {apex}.\n  catalog-role: member\n  catalog-zone: catalog.\n");
        let catalog = "- domain: catalog.\n  catalog-role: generate\n  notify: other\n";
        Peer::knot(home, address, own, &(catalog.to_owned() + &members.map(member).concat()))
    })
    .await;
}

#[tokio::test]
#[ignore = "needs bind9"]
async fn we_follow_a_catalog_that_bind_serves() {
    let own = "127.37.1.6";
    let address = (ip("127.0.0.1"), PORT + 11).into();
    we_follow(own, address, |home, serial, members @ [first, second]| {
        let records = members.map(|apex| format!("{apex}.zones PTR {apex}.\n")).concat();
        let catalog = zone_text("catalog.", serial, &format!("version TXT 2\n{records}"));
        std::fs::write(home.join("catalog.zone"), catalog).unwrap();
        let zone = |apex| format!("zone {apex} {{ type primary; file \"{apex}.zone\"; }};\n");
        let options = format!("also-notify {{ {own} port {PORT} key transfer; }};");
        Peer::bind(home, address, &options, &["catalog", first, second].map(zone).concat())
    })
    .await;
}
