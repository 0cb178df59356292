//! The server, on virtual time and on loopback.

mod answers;
mod catalogs;
mod corners;
mod ddt;
mod derived;
mod handler;
mod health;
mod hop;
mod rate_limit;
mod running;
mod streams;
mod transfers;

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use dns_wire::dnssec::{Algorithm, SigningKey};
use dns_wire::{Flags, Message, Question, Rcode, Rtype, Section, Writer};
use lisp_tree_daemon::admin::AdminConfig;
use lisp_tree_daemon::{Network, Node, Now, Route, stream};
use lts_server::{Config, LtsServer, Secondary, TsigAlgorithm, TsigKey};

const PORT: u16 = 10053;
const NOW: Now = Now { steady: Duration::ZERO, wall: Duration::from_secs(1_800_000_000) };

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn zone_text(apex: &str, serial: u32, records: &str) -> String {
    format!(
        "$ORIGIN {apex}\n$TTL 300\n@ SOA ns1 admin {serial} 3600 1 86400 60\n@ NS ns1\nns1 A 127.0.0.1\n{records}"
    )
}

/// The config of a server at `address` whose folder holds `zones`.
fn config(folder: &Path, address: &str, zones: &[String]) -> Config {
    let mut config = Config::new("test", vec![ip(address)]);
    config.dns_port = PORT;
    config.admin = AdminConfig::Off;
    for (index, zone) in zones.iter().enumerate() {
        let zones = config.zones.insert(folder.join(address));
        std::fs::create_dir_all(&zones).unwrap();
        std::fs::write(zones.join(format!("{index}.zone")), zone).unwrap();
    }
    config
}

/// Gives the server a new key, and returns it.
fn add_key(config: &mut Config) -> String {
    let folder = config.zones.clone().unwrap();
    let pem = SigningKey::generate_pem(Algorithm::Ed25519);
    std::fs::write(folder.join("key.pem"), &pem).unwrap();
    config.keys = Some(folder);
    pem
}

fn key(secret: &[u8]) -> TsigKey {
    TsigKey::new("transfer".parse().unwrap(), TsigAlgorithm::HmacSha256, secret.into())
}

/// The config of a server at `address` that copies the zone `x.` from `primary`.
fn secondary(folder: &Path, address: &str, primary: &str, key: Option<TsigKey>) -> Config {
    let mut table =
        Secondary::new(vec!["x".parse().unwrap()], vec![SocketAddr::new(ip(primary), PORT)]);
    table.key = key;
    table.folder = folder.join(address);
    let mut config = config(folder, address, &[]);
    config.secondaries.push(table);
    config
}

async fn start(config: &Config) -> LtsServer {
    LtsServer::start(config, None, Network::default()).await.unwrap()
}

/// The code and the text of `/health`.
async fn health(server: &LtsServer) -> (u16, String) {
    server.endpoint().get("/health").await
}

async fn soa_rcode(server: &str, apex: &str) -> Rcode {
    rcode(&ask_tcp(server, &query(apex, Rtype::SOA, Flags::default(), false)).await)
}

fn query(name: &str, rtype: Rtype, flags: Flags, dnssec_ok: bool) -> Vec<u8> {
    let mut bytes = Vec::new();
    Writer::query(
        &mut bytes,
        7,
        flags,
        &Question { name: name.parse().unwrap(), rtype },
        dnssec_ok,
    );
    bytes
}

fn ask_node(node: &mut impl Node, query: &[u8]) -> Option<Vec<u8>> {
    let route =
        Route::udp(SocketAddr::new(ip("127.0.0.1"), PORT), SocketAddr::new(ip("127.0.0.9"), 999));
    let mut sent = Vec::new();
    node.receive(NOW, route, query, &mut sent);
    sent.pop().map(|(_, response)| response)
}

async fn ask_tcp(server: &str, query: &[u8]) -> Vec<u8> {
    stream::exchange(ip(server), SocketAddr::new(ip(server), PORT), query).await.unwrap()
}

/// A response in short: its code, AA and TC, then each section's owners and types.
fn outline(response: &[u8]) -> String {
    let message = Message::parse(response).unwrap();
    let flags = [(Flags::AUTHORITATIVE, " aa"), (Flags::TRUNCATED, " tc")];
    let flags: String =
        flags.iter().filter(|flag| message.flags.has(flag.0)).map(|flag| flag.1).collect();
    let sections = [Section::Answer, Section::Authority, Section::Additional].map(|section| {
        let records = message.section(section).iter().map(|r| format!("{} {}", r.owner, r.rtype));
        records.collect::<Vec<_>>().join(", ")
    });
    format!("{}{flags} | {}", message.rcode, sections.join(" | "))
        .trim_end_matches([' ', '|'])
        .into()
}

fn rcode(response: &[u8]) -> Rcode {
    Message::parse(response).unwrap().rcode
}

/// Waits, for a minute at most, until `check` holds.
async fn eventually(what: &str, check: impl AsyncFn() -> bool) {
    for _ in 0..1200 {
        if check().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    panic!("never happened: {what}");
}
