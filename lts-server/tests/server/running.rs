//! A server on loopback: TCP, reloads and renewal.

use dns_wire::dnssec::Rrsig;
use lisp_tree_daemon::Network;
use lts_server::{LtsServer, Signer, Zone};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use super::*;

async fn start(config: &Config) -> LtsServer {
    LtsServer::start(config, None, Network::default()).await.unwrap()
}

/// The TXT data at `a.x` and the expiration of its signature, which must be `pem`'s.
async fn verified(server: &str, pem: &str) -> (Vec<u8>, u32) {
    let response = ask_tcp(server, &query("a.x", Rtype::TXT, Flags::default(), true)).await;
    let response = Message::parse(&response).unwrap();
    let [text, signature] = response.section(Section::Answer) else { panic!("{response:?}") };
    let (rrsig, mut signed) = (Rrsig::parse(&signature.data).unwrap(), Vec::new());
    rrsig.signed_data(&text.owner, [&*text.data], &mut signed);
    assert!(SigningKey::from_pem(pem).unwrap().public().verifies(&signed, rrsig.signature));
    (text.data.to_vec(), rrsig.validity.expiration)
}

#[tokio::test]
async fn a_bad_reload_leaves_the_old_zones_in_service() {
    let (folder, address) = (tempfile::tempdir().unwrap(), "127.31.0.1");
    let with = |records| config(folder.path(), address, &[zone_text("x.", 1, records)]);
    let ask = async |name| {
        rcode(&ask_tcp(address, &query(name, Rtype::TXT, Flags::default(), false)).await)
    };
    let server = start(&with("old TXT here")).await;
    let error = server.reload(&with("new TXT here\nbad A nonsense")).await.unwrap_err();
    assert!(error.to_string().contains("0.zone:7:"), "{error}");
    assert_eq!([ask("old.x").await, ask("new.x").await], [Rcode::NOERROR, Rcode::NXDOMAIN]);
    server.reload(&with("new TXT here")).await.unwrap();
    assert_eq!([ask("old.x").await, ask("new.x").await], [Rcode::NXDOMAIN, Rcode::NOERROR]);
    server.stop().await;
    start(&with("")).await.stop().await;
}

#[tokio::test]
async fn signatures_in_a_file_are_kept_until_someone_edits_it() {
    let (folder, address) = (tempfile::tempdir().unwrap(), "127.31.0.2");
    let mut config = config(folder.path(), address, &[zone_text("x.", 1, "a TXT one")]);
    let (pem, file) = (add_key(&mut config), folder.path().join(address).join("0.zone"));
    let (signer, yesterday) = (
        Signer::load(config.keys.as_ref().unwrap(), Signer::LIFETIME).unwrap(),
        Now::real().unix() - 86_400,
    );
    let signed =
        signer.sign(&Zone::read(&file, config.origin.as_name()).unwrap(), None, yesterday).unwrap();
    std::fs::write(&file, signed.to_text()).unwrap();
    let server = start(&config).await;
    assert_eq!(verified(address, &pem).await, (b"\x03one".into(), yesterday + Signer::LIFETIME));
    server.stop().await;

    std::fs::write(&file, signed.to_text().replace("\"one\"", "\"two\"")).unwrap();
    let _server = start(&config).await;
    assert_eq!(verified(address, &pem).await.0, b"\x03two");
}

#[tokio::test]
async fn signatures_are_renewed_under_a_higher_serial() {
    let (folder, address) = (tempfile::tempdir().unwrap(), "127.31.0.3");
    let mut config = config(folder.path(), address, &[zone_text("x.", 1, "a TXT one")]);
    let pem = add_key(&mut config);
    config.signature_seconds = Some(8);
    let _server = start(&config).await;
    let (serial, (_, first)) = (transfers::serial(address).await, verified(address, &pem).await);
    eventually("renewal", async || verified(address, &pem).await.1 > first).await;
    assert!(transfers::serial(address).await > serial);
}

#[tokio::test]
async fn idle_and_surplus_connections_are_closed() {
    let (folder, address) = (tempfile::tempdir().unwrap(), "127.31.0.4");
    let mut config = config(folder.path(), address, &[zone_text("x.", 1, "")]);
    let closed = async |mut connection: TcpStream| {
        let read = tokio::time::timeout(Duration::from_secs(60), connection.read(&mut [0])).await;
        assert_eq!(read.expect("the server closes it").unwrap_or(0), 0);
    };
    let connect = async || TcpStream::connect((address, PORT)).await.unwrap();
    config.limits.idle_seconds = 1;
    let server = start(&config).await;
    closed(connect().await).await;
    server.stop().await;

    (config.limits.idle_seconds, config.limits.connections) = (3600, 2);
    let _server = start(&config).await;
    let [first, _second, _third] = [connect().await, connect().await, connect().await];
    closed(first).await;
    assert_eq!(transfers::serial(address).await, Some(1));
}
