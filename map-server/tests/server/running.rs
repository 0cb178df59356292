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
    server.stop().await;
    write(2);
    let error = MapServer::start(&fixture.config, None, Network::default()).await.err().unwrap();
    assert!(error.to_string().contains("has format 2"), "{error}");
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
