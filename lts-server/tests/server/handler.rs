//! The responder on a stock hickory `Server`.

use lts_server::{Handler, Signer, Zone};
use tokio::net::{TcpListener, UdpSocket};

use super::*;

async fn ask_udp(server: &str, query: &[u8]) -> Vec<u8> {
    let socket = UdpSocket::bind((server, 0)).await.unwrap();
    socket.send_to(query, (server, PORT)).await.unwrap();
    let mut response = vec![0; 4096];
    let length = tokio::time::timeout(Duration::from_secs(60), socket.recv(&mut response)).await;
    response.truncate(length.unwrap().unwrap());
    response
}

/// All that a response says, however its names are compressed.
fn content(response: &[u8]) -> String {
    let message = Message::parse(response).unwrap();
    let sections = [Section::Answer, Section::Authority, Section::Additional];
    let records = sections.map(|section| message.section(section));
    format!(
        "{:?}",
        (message.id, message.flags, message.rcode, &message.question, message.edns, records)
    )
}

#[tokio::test]
async fn hickory_and_our_own_sockets_give_the_same_answers() {
    let folder = tempfile::tempdir().unwrap();
    let [own, stock] = ["127.36.0.1", "127.36.0.2"];
    let text = |strings| format!("\"{}\" ", "a".repeat(250)).repeat(strings);
    let records = format!(
        "*.w TXT any\nalias CNAME a.w\nb NS ns.b\nns.b A 192.0.2.1\nb DS 1 15 2 00\nc NS ns.b\n\
         long TXT {}\nhuge TXT {}",
        text(3),
        text(8)
    );
    let config = config(folder.path(), own, &[zone_text("x.", 1, &records)]);
    let file = config.zones.as_ref().unwrap().join("0.zone");
    let key = SigningKey::from_pem(&SigningKey::generate_pem(Algorithm::Ed25519)).unwrap();
    let zone = Zone::read(&file, config.origin.as_name()).unwrap();
    let zone = Signer::new(vec![key], 3600).sign(&zone, None, NOW.unix()).unwrap();
    std::fs::write(&file, zone.to_text()).unwrap();
    let _own = start(&config).await;

    let handler = Handler::new([]);
    let mut server = hickory_server::Server::new(handler.clone());
    server.register_socket(UdpSocket::bind((stock, PORT)).await.unwrap());
    server.register_listener(
        TcpListener::bind((stock, PORT)).await.unwrap(),
        Duration::from_secs(60),
        8,
    );
    assert_eq!(soa_rcode(stock, "x").await, Rcode::REFUSED);
    handler.set_zones([zone]);

    for name in
        ["x", "a.w.x", "w.x", "alias.x", "a.b.x", "b.x", "a.c.x", "no.x", "long.x", "huge.x", "y"]
    {
        for rtype in [Rtype::TXT, Rtype::NS, Rtype::DS, Rtype::DNSKEY, Rtype::ANY] {
            for edns in [None, Some(false), Some(true)] {
                let question = Question { name: name.parse().unwrap(), rtype };
                let mut query = Vec::new();
                Writer::request(&mut query, 7, Flags::default(), &question, edns)
                    .finish(usize::MAX);
                assert_eq!(
                    content(&ask_udp(stock, &query).await),
                    content(&ask_udp(own, &query).await)
                );
                assert_eq!(
                    content(&ask_tcp(stock, &query).await),
                    content(&ask_tcp(own, &query).await)
                );
            }
        }
    }
}
