//! TCP and TLS: fairness among sources, and transfers that are large or slow.

use std::sync::Arc;

use dns_wire::Name;
use lisp_tree_authority::transfer::{Assembler, Progress, Reader};
use lts_server::{Tls, Zone};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpSocket, TcpStream};

use super::*;

fn open(folder: &Path, address: &str, zone: String) -> Config {
    let mut config = config(folder, address, &[zone]);
    config.transfer.allow.push("127.0.0.0/8".parse().unwrap());
    config
}

/// The zone at `apex`, read with a `pause` after each message.
async fn axfr(mut connection: TcpStream, apex: &Name, pause: Duration) -> Zone {
    let (request, mut reader) = Reader::request(1, apex, None, None, 0);
    stream::write(&mut connection, &request).await.unwrap();
    let mut assembler = Assembler::default();
    loop {
        let message = stream::read(&mut connection).await.unwrap();
        if reader.read(&message, 0, |step| assembler.take(step)).unwrap() == Progress::Done {
            return assembler.finish(None).unwrap();
        }
        tokio::time::sleep(pause).await;
    }
}

#[tokio::test]
async fn a_flood_of_idle_connections_costs_only_its_source() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.34.0.1";
    let mut config = config(folder.path(), address, &[zone_text("x.", 1, "")]);
    config.limits.connections = 16;
    config.limits.idle_seconds = 3600;
    let _server = start(&config).await;
    let connect = async |from| stream::connect(ip(from), (ip(address), PORT).into()).await.unwrap();
    let early = connect("127.34.0.2").await;
    let mut flood = Vec::new();
    for _ in 0..100 {
        flood.push(connect("127.34.0.3").await);
    }
    assert_eq!(flood.pop().unwrap().read(&mut [0]).await.unwrap_or(0), 0);
    for mut connection in [early, connect("127.34.0.4").await] {
        stream::write(&mut connection, &query("x", Rtype::SOA, Flags::default(), false))
            .await
            .unwrap();
        assert_eq!(rcode(&stream::read(&mut connection).await.unwrap()), Rcode::NOERROR);
    }
}

#[tokio::test]
async fn an_axfr_under_a_long_apex_has_every_record() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.34.0.5";
    let apex = format!("{}ip6.iid0.lisp.internal.", "f.".repeat(30));
    let records: String =
        (0..1024).map(|n| format!("h{n} A 10.0.{}.{}\n", n / 256, n % 256)).collect();
    let _server = start(&open(folder.path(), address, zone_text(&apex, 1, &records))).await;
    let connection = TcpStream::connect((address, PORT)).await.unwrap();
    let copy = axfr(connection, &apex.parse().unwrap(), Duration::ZERO).await;
    assert_eq!(copy.records().count(), 1024 + 3);
    assert_eq!(
        copy,
        Zone::read(folder.path().join(address).join("0.zone"), &Name::root()).unwrap()
    );
}

/// The zone takes 80 messages, far more than the sockets hold, and the reader four seconds.
#[tokio::test]
async fn a_transfer_lasts_for_as_long_as_the_peer_keeps_reading() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.34.0.6";
    let mut config = open(folder.path(), address, zone_text("x.", 1, &transfers::hosts(6000)));
    config.limits.idle_seconds = 2;
    config.limits.transfer_seconds = 2;
    let _server = start(&config).await;
    let connect = async || {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(16 << 10).unwrap();
        socket.connect((ip(address), PORT).into()).await.unwrap()
    };
    let mut stalled = connect().await;
    stream::write(&mut stalled, &query("x", Rtype::AXFR, Flags::default(), false)).await.unwrap();
    let copy = axfr(connect().await, &"x".parse().unwrap(), Duration::from_millis(50)).await;
    assert_eq!(copy.records().count(), 6000 + 3);
    let mut received = Vec::new();
    let _ = stalled.read_to_end(&mut received).await;
    assert!(received.len() < 6000 * 200, "the stalled transfer was not ended");
}

/// RFC 9103 section 7.2.
#[tokio::test]
async fn look_ups_take_any_tls_but_transfers_need_version_1_3() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.34.0.7";
    let identity = rcgen::generate_simple_self_signed([address.to_owned()]).unwrap();
    let mut tls = Tls::new(folder.path().join("cert"), folder.path().join("key"));
    tls.port = PORT + 1;
    std::fs::write(&tls.certificate, identity.cert.pem()).unwrap();
    std::fs::write(&tls.key, identity.signing_key.serialize_pem()).unwrap();
    let mut config = open(folder.path(), address, zone_text("x.", 1, ""));
    config.tls = Some(tls);
    let _server = start(&config).await;
    let mut roots = rustls::RootCertStore::empty();
    roots.add(identity.cert.der().clone()).unwrap();
    let versions =
        [(&rustls::version::TLS12, Rcode::REFUSED), (&rustls::version::TLS13, Rcode::NOERROR)];
    for (version, transfer) in versions {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let client = rustls::ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[version])
            .unwrap()
            .with_root_certificates(roots.clone())
            .with_no_client_auth();
        let tcp = TcpStream::connect((address, PORT + 1)).await.unwrap();
        let connector = tokio_rustls::TlsConnector::from(Arc::new(client));
        let mut tls = connector.connect(ip(address).into(), tcp).await.unwrap();
        for (rtype, expected) in [(Rtype::SOA, Rcode::NOERROR), (Rtype::AXFR, transfer)] {
            stream::write(&mut tls, &query("x", rtype, Flags::default(), false)).await.unwrap();
            assert_eq!(rcode(&stream::read(&mut tls).await.unwrap()), expected);
        }
    }
}
