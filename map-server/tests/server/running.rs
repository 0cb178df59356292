//! A server on loopback: its store, reloads and status.

use std::path::Path;

use lisp_tree_daemon::{Network, admin};
use serde_json::Value;
use tokio::net::UdpSocket;

use super::*;

/// A server at 127.33.N.1, and a router at 127.33.N.2.
struct Fixture {
    config: Config,
    router: UdpSocket,
    folder: tempfile::TempDir,
}

impl Fixture {
    async fn new(network: u8) -> Self {
        let mut strict = site("strict", &["10.2.0.0/16"], false);
        strict.replay_protection = true;
        let mut config =
            config(&format!("127.33.{network}.1"), vec![site("a", &["10.1.0.0/16"], true), strict]);
        let folder = tempfile::tempdir().unwrap();
        config.store = Some(folder.path().join("store.redb"));
        config.admin = AdminConfig::Loopback;
        let router = UdpSocket::bind(control(&format!("127.33.{network}.2"))).await.unwrap();
        router.connect((config.addresses[0], CONTROL_PORT)).await.unwrap();
        Self { config, router, folder }
    }

    async fn start(&self) -> MapServer {
        MapServer::start(&self.config, None, Network::default()).await.unwrap()
    }

    fn store(&self) -> &Path {
        self.config.store.as_ref().unwrap()
    }

    async fn exchange(&self, message: &[u8]) -> Vec<u8> {
        self.router.send(message).await.unwrap();
        let mut reply = vec![0; 2000];
        let length =
            tokio::time::timeout(Duration::from_secs(60), self.router.recv(&mut reply)).await;
        reply[..length.expect("a reply").unwrap()].into()
    }

    async fn register(&self, key: &str, eid: &str) {
        let notify = self.exchange(&register(key, &[eid], "192.0.2.1", proxied)).await;
        assert!(matches!(Message::decode(&notify), Ok(Message::Notify(_))));
    }

    async fn ask(&self, eid: &str) -> String {
        let reply = self.exchange(&request(prefix(eid), self.router.local_addr().unwrap())).await;
        let Ok(Message::Reply(reply)) = Message::decode(&reply) else { panic!("not a Map-Reply") };
        outline(&reply.records)
    }

    async fn status(&self) -> Value {
        let (_, body) =
            admin::get(SocketAddr::new(self.config.addresses[0], 9342), "/status").await.unwrap();
        serde_json::from_str(&body).unwrap()
    }

    /// The reason for which the server refuses `message`.
    async fn refusal(&self, message: &[u8]) -> Value {
        self.router.send(message).await.unwrap();
        self.ask("10.9.0.1").await;
        self.status().await["refusals"]["items"][0]["reason"].clone()
    }
}

#[tokio::test]
async fn what_was_acknowledged_is_on_disk() {
    let mut fixture = Fixture::new(1).await;
    let server = fixture.start().await;
    fixture.register("a", "10.1.7.0/24").await;
    fixture.register("a", "10.1.8.0/24").await;
    fixture.exchange(&register("a", &["10.1.8.0/24"], "192.0.2.1", withdrawn)).await;
    fixture.register("strict", "10.2.0.0/16").await;
    // A copy made while the server runs is what a crash would leave.
    let crashed = fixture.folder.path().join("crashed.redb");
    std::fs::copy(fixture.store(), &crashed).unwrap();
    server.stop().await;

    fixture.config.store = Some(crashed);
    let server = fixture.start().await;
    assert_eq!(server.registered(), 2);
    assert_eq!(fixture.ask("10.1.7.1").await, "10.1.7.0/24 10 192.0.2.1");
    assert_eq!(
        fixture.refusal(&register("strict", &["10.2.0.0/16"], "192.0.2.1", proxied)).await,
        "replay"
    );
}

#[tokio::test]
async fn a_damaged_store_is_set_aside_and_the_server_goes_on() {
    let fixture = Fixture::new(2).await;
    let damages: [fn(&mut Vec<u8>); 3] =
        [|bytes| bytes.fill(b'x'), |bytes| bytes.truncate(5000), |bytes| bytes[4096..].fill(7)];
    let mut server = fixture.start().await;
    for damage in damages {
        fixture.register("a", "10.1.7.0/24").await;
        server.stop().await;
        let mut bytes = std::fs::read(fixture.store()).unwrap();
        damage(&mut bytes);
        std::fs::write(fixture.store(), &bytes).unwrap();

        server = fixture.start().await;
        fixture.register("a", "10.1.9.0/24").await;
        server.stop().await;
        let files =
            std::fs::read_dir(fixture.folder.path()).unwrap().map(|file| file.unwrap().path());
        let aside: Vec<_> = files.filter(|file| file != fixture.store()).collect();
        assert_eq!(aside.len(), 1);
        std::fs::remove_file(&aside[0]).unwrap();
        server = fixture.start().await;
        assert_eq!(server.registered(), 1);
    }
}

#[tokio::test]
async fn a_store_that_cannot_be_written_is_reported_and_catches_up() {
    let mut fixture = Fixture::new(3).await;
    fixture.config.store = Some(fixture.folder.path().join("missing/store.redb"));
    let server = fixture.start().await;
    fixture.register("a", "10.1.7.0/24").await;
    assert!(
        fixture.status().await["problems"][0]
            .as_str()
            .unwrap()
            .contains("the store cannot be used")
    );
    std::fs::create_dir(fixture.store().parent().unwrap()).unwrap();
    server.stop().await;
    assert_eq!(fixture.start().await.registered(), 1);
}

#[tokio::test]
async fn format_1_opens_and_a_later_one_is_left_alone() {
    let fixture = Fixture::new(4).await;
    let write = |version: u32| {
        let value = b"\0\0\0\x01a\x01\x04\xc0\0\x02\x01\0\0\0\0\x6b\x49\xd2\0\0\0\0\x28\x20\0\0\x01\0\0\0\0\0\0\0\0\
            \0\0\0\x0a\x01\x18\0\0\0\0\0\x01\x0a\x01\x07\0\x01\x64\xff\0\0\x01\0\x01\xc0\0\x02\x01";
        let database = redb::Database::create(fixture.store()).unwrap();
        let writing = database.begin_write().unwrap();
        writing
            .open_table(redb::TableDefinition::<&str, u32>::new("lisp-tree"))
            .unwrap()
            .insert("format", version)
            .unwrap();
        let mut rows =
            writing.open_table(redb::TableDefinition::<&[u8], &[u8]>::new("rows")).unwrap();
        rows.insert(&b"r\0\0\0\0\x04\x0a\x01\x07\0\x18"[..], &value[..]).unwrap();
        rows.insert(&b"n\0\0\0\x06strict\0\x01\xc0\0\x02\x01"[..], &b"\0\0\0\0\0\0\0\x09"[..])
            .unwrap();
        rows.insert(&b"s"[..], &b"\x6b\x49\xd2\0"[..]).unwrap();
        drop(rows);
        writing.commit().unwrap();
    };
    write(1);
    let server = fixture.start().await;
    assert_eq!(fixture.ask("10.1.7.1").await, "10.1.7.0/24 10 192.0.2.1");
    assert_eq!(
        fixture.refusal(&register("strict", &["10.2.0.0/16"], "192.0.2.1", proxied)).await,
        "replay"
    );
    fixture.register("a", "10.1.8.0/24").await;
    server.stop().await;
    let migrated = fixture.start().await;
    assert_eq!(migrated.registered(), 2);
    assert_eq!(fixture.ask("10.1.7.1").await, "10.1.7.0/24 10 192.0.2.1");
    migrated.stop().await;
    write(3);
    let error = MapServer::start(&fixture.config, None, Network::default()).await.err().unwrap();
    assert!(error.to_string().contains("has format 3"), "{error}");
}

#[tokio::test]
async fn a_reload_keeps_what_the_sites_still_have() {
    let mut fixture = Fixture::new(5).await;
    let server = fixture.start().await;
    fixture.register("a", "10.1.7.0/24").await;
    fixture.register("a", "10.1.8.0/24").await;
    fixture.config.sites.insert(0, site("new", &["11.0.0.0/8"], false));
    server.reload(&fixture.config).await.unwrap_err();
    assert_eq!(server.registered(), 2);
    fixture.config.sites[0] = site("new", &["10.1.8.0/22"], false);
    server.reload(&fixture.config).await.unwrap();
    assert_eq!(fixture.ask("10.1.7.1").await, "10.1.7.0/24 10 192.0.2.1");
    assert_eq!(fixture.ask("10.1.8.1").await, "10.1.8.0/22 1 natively-forward");
}

#[tokio::test]
async fn each_refusal_has_its_own_reason() {
    let fixture = Fixture::new(6).await;
    let _server = fixture.start().await;
    let message = |key, eid| register(key, &[eid], "192.0.2.1", plain);
    let mut host_bits = Vec::new();
    let mut wide = message("a", "10.1.0.1");
    wide[41] = 16;
    let Ok(Message::Register(wide)) = Message::decode(&wide) else { panic!("not a Map-Register") };
    wide.content.encode(&Key::new("a"), Authentication::new(Algorithm::HkdfSha256), &mut host_bits);
    let mut no_algorithm = message("a", "10.1.0.0/16");
    no_algorithm[13] = 0;
    for (message, reason) in [
        (message("a", "10.3.0.0/16"), "unknown-prefix"),
        (message("typo", "10.1.0.0/16"), "wrong-key"),
        (message("a", "10.2.0.0/16"), "not-this-sites"),
        (message("strict", "10.2.0.0/17"), "more-specific"),
        (host_bits, "host-bits"),
        (no_algorithm, "algorithm"),
        (message("a", "10.1.0.0/16")[..40].into(), "malformed"),
    ] {
        assert_eq!(fixture.refusal(&message).await, reason);
    }
    let status = fixture.status().await;
    assert_eq!(status["sites"]["items"][1]["last_refusal"]["prefix"], "10.2.0.0/17");
    assert!(!status.to_string().contains("typo"));
}

#[tokio::test]
async fn every_refused_record_of_a_long_map_register_is_counted() {
    let fixture = Fixture::new(61).await;
    let server = fixture.start().await;
    let message = register("a", &["10.3.0.0/16"; 20], "192.0.2.1", plain);
    assert_eq!(fixture.refusal(&message).await, "unknown-prefix");
    let (_, metrics) = server.endpoint().get("/metrics").await;
    let line = metrics.lines().find(|line| line.contains("reason=\"unknown-prefix\""));
    assert!(line.is_some_and(|line| line.ends_with(" 20")), "{line:?}");
}

impl Fixture {
    /// The response code of a DNS query for `eid`.
    async fn rcode(&self, eid: &str) -> u8 {
        let name = Origin::default().name(Node::Prefix(prefix(eid)));
        let mut bytes = Vec::new();
        Writer::query(&mut bytes, 1, Flags::default(), &Question { name, rtype: Rtype::TXT }, true);
        let client = UdpSocket::bind((self.config.addresses[0], 0)).await.unwrap();
        client.send_to(&bytes, (self.config.addresses[0], self.config.dns_port)).await.unwrap();
        let mut response = [0; 2000];
        let received = tokio::time::timeout(Duration::from_secs(60), client.recv(&mut response));
        received.await.expect("a response").unwrap();
        response[3] & 0x0f
    }

    /// Whether a Map-Request for `eid` goes unanswered, while the one after it is answered.
    async fn is_silent_on(&self, eid: &str) -> bool {
        self.router.send(&request(prefix(eid), self.router.local_addr().unwrap())).await.unwrap();
        self.ask("10.200.0.1").await == "10.128.0.0/9 15 natively-forward"
    }
}

#[tokio::test]
async fn after_a_lost_store_nothing_is_called_unregistered() {
    const SERVFAIL: u8 = 2;
    let fixture = Fixture::new(7).await;
    let damages: [fn(&mut Vec<u8>); 2] = [|bytes| bytes.fill(b'x'), Vec::clear];
    for damage in damages {
        let first = fixture.start().await;
        assert_eq!(fixture.ask("10.2.0.1").await, "10.2.0.0/16 1 natively-forward");
        fixture.register("strict", "10.2.0.0/16").await;
        first.stop().await;
        let mut bytes = std::fs::read(fixture.store()).unwrap();
        damage(&mut bytes);
        std::fs::write(fixture.store(), bytes).unwrap();

        // The second start finds a sound store, which still lacks the registration.
        for _ in 0..2 {
            let server = fixture.start().await;
            assert!(fixture.is_silent_on("10.2.0.1").await);
            assert_eq!(fixture.rcode("10.2.0.1").await, SERVFAIL);
            assert!(fixture.status().await["problems"].to_string().contains("may have lost"));
            fixture.register("a", "10.1.0.0/16").await;
            assert_eq!(fixture.ask("10.1.0.1").await, "10.1.0.0/16 10 192.0.2.1");
            assert_eq!(fixture.rcode("10.1.0.1").await, 0);
            server.stop().await;
        }
        std::fs::remove_file(fixture.store()).unwrap();
    }
}

#[tokio::test]
async fn a_restart_remembers_which_router_a_host_has_left() {
    let fixture = Fixture::new(8).await;
    let message = |xtr, locator, ttl_minutes| {
        register("a", &["10.1.0.7"], locator, |register| {
            register.proxy_reply = true;
            register.xtr_id = Some(XtrId { xtr: [xtr; 16], site: 4 });
            register.records[0].ttl_minutes = ttl_minutes;
        })
    };
    let server = fixture.start().await;
    let old_router = UdpSocket::bind(control("127.33.8.3")).await.unwrap();
    old_router.send_to(&message(2, "192.0.2.2", 10), control("127.33.8.1")).await.unwrap();
    assert_eq!(fixture.ask("10.1.0.7").await, "10.1.0.7/32 10 192.0.2.2");
    fixture.exchange(&message(1, "192.0.2.1", 10)).await;
    server.stop().await;
    let _server = fixture.start().await;
    assert_eq!(fixture.ask("10.1.0.7").await, "10.1.0.7/32 10 192.0.2.1");
    fixture.exchange(&message(1, "192.0.2.1", 0)).await;
    assert_eq!(fixture.ask("10.1.0.7").await, "10.1.0.7/32 10 192.0.2.2");
}

#[tokio::test]
async fn an_import_lasts_until_a_router_registers_its_prefix() {
    let old = Fixture::new(9).await;
    let old_server = old.start().await;
    for eid in ["10.1.7.0/24", "10.1.8.0/24", "10.1.200.0/24"] {
        old.register("a", eid).await;
    }
    let exported = serde_json::to_string(&old_server.export(&[prefix("10.1.0.0/17")])).unwrap();
    let imports: Vec<map_server::Handover> = serde_json::from_str(&exported).unwrap();

    let new = Fixture::new(10).await;
    let server = new.start().await;
    server.reload_with(&new.config, &imports, 86_400).await.unwrap();
    server.reload(&new.config).await.unwrap();
    server.stop().await;
    let server = new.start().await;
    assert_eq!(server.awaited().len(), 2);
    assert_eq!(new.ask("10.1.7.1").await, "10.1.7.0/24 10 192.0.2.1");
    let expires = new.status().await["registrations"]["items"][0]["expires"].as_u64().unwrap();
    assert!(expires > u64::from(Now::real().unix()) + 80_000);

    new.exchange(&register("a", &["10.1.7.0/24"], "192.0.2.9", proxied)).await;
    new.exchange(&register("a", &["10.1.8.0/24"], "192.0.2.1", withdrawn)).await;
    assert!(server.awaited().is_empty());
    server.reload_with(&new.config, &imports[..1], 86_400).await.unwrap();
    assert_eq!(new.ask("10.1.7.1").await, "10.1.7.0/24 10 192.0.2.9");
    assert_eq!(server.registered(), 1);
}

#[tokio::test]
async fn status_shows_why_a_routers_last_message_was_dropped() {
    let fixture = Fixture::new(11).await;
    let _server = fixture.start().await;
    let request = |first: &str, eid: &str| {
        hex(&format!("{first}000001 0000000000000005 0000 0001 7f210b02 0020 {eid}"))
    };
    for (message, reason, words) in [
        (request("10", "4005 020000000001"), "unsupported-eid", "MAC EIDs are not supported"),
        (request("10", "0011 686f737400"), "unsupported-eid", "name EIDs are not supported"),
        (request("10", "0001 0b000001"), "not-held", "does not hold"),
        (request("12", "0001 0a010001"), "probe", "RLOC probe"),
        (request("10", "0001 0a01"), "malformed", "cut short"),
        (hex("20000000 0000000000000005"), "unsolicited", "Map-Reply"),
        (hex("30000000 0000000000000005 00010000"), "no-record", "no record"),
    ] {
        fixture.router.send(&message).await.unwrap();
        fixture.ask("10.9.0.1").await;
        let status = fixture.status().await;
        let last = &status["last_drops"]["items"][0];
        assert_eq!([&last["peer"], &last["reason"]], ["127.33.11.2", reason]);
        assert!(last["message"].as_str().unwrap().contains(words), "{last}");
    }
    assert_eq!(fixture.status().await["dropped"]["unsupported-eid"], 2);
}

#[tokio::test]
async fn a_registration_through_an_rtr_that_is_refused_leaves_its_cause() {
    let mut fixture = Fixture::new(12).await;
    let server = fixture.start().await;
    let relayed =
        register("a", &["10.1.0.0/16"], "192.168.1.2", |register| register.for_rtr = true);
    assert_eq!(fixture.refusal(&relayed).await, "unknown-rtr");
    fixture.config.rtrs.push(ip("127.33.12.2"));
    server.reload(&fixture.config).await.unwrap();
    assert_eq!(fixture.refusal(&relayed).await, "no-rtr-key");
}

#[tokio::test]
async fn behind_a_nat_the_server_listens_on_one_address_and_is_named_by_another() {
    let mut fixture = Fixture::new(13).await;
    let named = ip("127.33.13.100");
    let inside = fixture.config.addresses[0];
    fixture.config.addresses = vec![named];
    fixture.config.nat = [(named, inside)].into_iter().collect();
    fixture.config.admin = AdminConfig::Off;
    let server = fixture.start().await;
    fixture.register("a", "10.1.0.0/16").await;
    assert_eq!(fixture.ask("10.1.0.1").await, "10.1.0.0/16 10 192.0.2.1");
    assert_eq!(server.addresses(), [named]);
}
