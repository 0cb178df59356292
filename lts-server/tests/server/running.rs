//! A server on loopback: TCP, reloads and renewal.

use dns_wire::dnssec::Rrsig;
use lts_server::{Signer, Zone};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use super::*;

/// The TXT data at `a.x` and the expiration of its signature, which must be `pem`'s.
async fn verified(server: &str, pem: &str) -> (Vec<u8>, u32) {
    let response = ask_tcp(server, &query("a.x", Rtype::TXT, Flags::default(), true)).await;
    let response = Message::parse(&response).unwrap();
    let [text, signature] = response.section(Section::Answer) else { panic!("{response:?}") };
    let rrsig = Rrsig::parse(&signature.data).unwrap();
    let mut signed = Vec::new();
    rrsig.signed_data(&text.owner, [&*text.data], &mut signed);
    assert!(SigningKey::from_pem(pem).unwrap().public().verifies(&signed, rrsig.signature));
    (text.data.to_vec(), rrsig.validity.expiration)
}

#[tokio::test]
async fn a_bad_reload_leaves_the_old_zones_in_service() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.31.0.1";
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
    let folder = tempfile::tempdir().unwrap();
    let address = "127.31.0.2";
    let mut config = config(folder.path(), address, &[zone_text("x.", 1, "a TXT one")]);
    let pem = add_key(&mut config);
    let file = folder.path().join(address).join("0.zone");
    let signer = Signer::load(config.keys.as_ref().unwrap(), Signer::LIFETIME).unwrap();
    let yesterday = Now::real().unix() - 86_400;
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
    let folder = tempfile::tempdir().unwrap();
    let address = "127.31.0.3";
    let mut config = config(folder.path(), address, &[zone_text("x.", 1, "a TXT one")]);
    let pem = add_key(&mut config);
    config.signature_seconds = Some(8);
    let _server = start(&config).await;
    let expiration = async || {
        let (_, expiration) = verified(address, &pem).await;
        expiration
    };
    let serial = transfers::serial(address).await;
    let first_expiration = expiration().await;
    eventually("renewal", async || expiration().await > first_expiration).await;
    assert!(transfers::serial(address).await > serial);
}

#[tokio::test]
async fn idle_and_surplus_connections_are_closed() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.31.0.4";
    let mut config = config(folder.path(), address, &[zone_text("x.", 1, "")]);
    let closed = async |mut connection: TcpStream| {
        let read = tokio::time::timeout(Duration::from_secs(60), connection.read(&mut [0])).await;
        assert_eq!(read.expect("the server closes it").unwrap_or(0), 0);
    };
    let connect =
        async || stream::connect(ip("127.31.0.5"), (ip(address), PORT).into()).await.unwrap();
    config.limits.idle_seconds = 1;
    let server = start(&config).await;
    closed(connect().await).await;
    server.stop().await;

    config.limits.idle_seconds = 3600;
    config.limits.connections = 2;
    let _server = start(&config).await;
    let [_first, _second, third] = [connect().await, connect().await, connect().await];
    closed(third).await;
    assert_eq!(transfers::serial(address).await, Some(1));
}

#[tokio::test]
async fn the_keys_folder_says_which_keys_are_revoked_and_which_the_parent_should_have() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.31.0.6";
    let mut config = config(folder.path(), address, &[zone_text("x.", 1, "")]);
    let active = SigningKey::from_pem(&add_key(&mut config)).unwrap();
    let server = start(&config).await;
    // The data of the records of `rtype`, and the tags of the keys that have signed them.
    let ask = async |rtype| {
        let response = ask_tcp(address, &query("x", rtype, Flags::default(), true)).await;
        let response = Message::parse(&response).unwrap();
        let data = response.records(Section::Answer, rtype).map(|record| record.data.to_vec());
        let signatures = response.records(Section::Answer, Rtype::RRSIG);
        let tags = signatures.map(|record| Rrsig::parse(&record.data).unwrap().key_tag);
        (data.collect::<Vec<_>>(), tags.collect::<std::collections::BTreeSet<_>>())
    };
    let keys = config.keys.clone().unwrap();
    let old = SigningKey::generate_pem(Algorithm::Ed25519);
    std::fs::write(keys.join("old.revoked"), &old).unwrap();
    std::fs::write(keys.join("cds"), format!("{}\n", active.public().tag())).unwrap();
    server.reload(&config).await.unwrap();
    let revoked = SigningKey::from_pem(&old).unwrap().revoked();
    let [active, revoked] = [active.public(), revoked.public()];
    assert_eq!(revoked.as_bytes()[..2], 385_u16.to_be_bytes());
    let both = vec![active.as_bytes().to_vec(), revoked.as_bytes().to_vec()];
    assert_eq!(ask(Rtype::DNSKEY).await, (both, [active.tag(), revoked.tag()].into()));
    let ds = active.ds(&"x".parse().unwrap()).as_bytes().to_vec();
    assert_eq!(ask(Rtype::CDS).await, (vec![ds], [active.tag()].into()));
    assert_eq!(ask(Rtype::CDNSKEY).await.0, [active.as_bytes()]);

    std::fs::write(keys.join("cds"), "70000").unwrap();
    assert!(server.reload(&config).await.unwrap_err().to_string().contains("not the tag"));
    std::fs::remove_file(keys.join("cds")).unwrap();
    server.reload(&config).await.unwrap();
    assert!(ask(Rtype::CDS).await.0.is_empty());
}
