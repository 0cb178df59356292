//! Map-Referrals from zones (RFC 8111).

use lisp_wire::{CONTROL_PORT, MapRequest, Prefix};

use super::*;

const RECORDS: &str = "*.ip4.iid0 TXT \"v=lt1 scope=128.0.0.0/1\"\na.0.ip4.iid0 NS ns1\n\
    2.0.ip4.iid0 NS ns1\n0.ip4.iid0 TXT \"v=lt1 delegated=2.0.0.0/7,10.0.0.0/8\"\n\
    ip6.iid0 NS ns1\niid7 NS ns1\nb.0.ip4.iid0 NS ms\nms A 127.0.0.4\n";

fn request(eid: &str, client: SocketAddr) -> Vec<u8> {
    let mut bytes = Vec::new();
    let eid: Prefix = eid.parse().unwrap();
    MapRequest::new(1, client.ip(), eid).encapsulate_for_ddt(client, 64, &mut bytes);
    bytes
}

#[test]
fn a_ddt_referral_says_what_the_zone_does() {
    let folder = tempfile::tempdir().unwrap();
    let mut config = config(folder.path(), "127.0.0.1", &[zone_text("lisp.internal.", 1, RECORDS)]);
    config.ddt = true;
    config.map_servers.push(ip("127.0.0.4"));
    let mut server = LtsServer::node(&config, NOW).unwrap();
    let [own, client] =
        ["127.0.0.1", "127.0.0.9"].map(|address| SocketAddr::new(ip(address), CONTROL_PORT));
    for (eid, expected) in [
        ("10.1.2.3", "NODE-REFERRAL 10.0.0.0/8 [127.0.0.1]"),
        ("2.1.2.3", "NODE-REFERRAL 2.0.0.0/7 [127.0.0.1]"),
        ("11.1.2.3", "MS-REFERRAL 11.0.0.0/8 [127.0.0.4]"),
        ("2001:db8::1", "NODE-REFERRAL ::/0 [127.0.0.1]"),
        ("[7]10.1.2.3", "NODE-REFERRAL [7]0.0.0.0/0 [127.0.0.1]"),
        ("192.0.2.1", "DELEGATION-HOLE 128.0.0.0/1 []"),
        ("[5]10.1.2.3", "DELEGATION-HOLE [5]0.0.0.0/0 []"),
    ] {
        let mut sent = Vec::new();
        server.receive(NOW, Route::udp(own, client), &request(eid, client), &mut sent);
        let Ok(lisp_wire::Message::Referral(referral)) = lisp_wire::Message::decode(&sent[0].1)
        else {
            panic!("{eid}")
        };
        let record = referral.records[0];
        let servers: Vec<_> = record.servers.ips().collect();
        assert_eq!(format!("{} {} {servers:?}", record.kind, record.eid), expected);
    }
}

#[tokio::test]
async fn each_message_that_gets_no_response_is_counted_by_its_reason() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.33.0.1";
    let records = format!("{RECORDS}*.c.0.ip4.iid0 TXT \"v=lt1 eid=12.0.0.0/8\"");
    let mut config = config(folder.path(), address, &[zone_text("lisp.internal.", 1, &records)]);
    config.ddt = true;
    let server = start(&config).await;
    let socket = tokio::net::UdpSocket::bind("127.33.0.2:0").await.unwrap();
    for (port, message, reason) in [
        (CONTROL_PORT, vec![0x80], "malformed"),
        (CONTROL_PORT, request("12.0.0.1", socket.local_addr().unwrap()), "site-of-a-map-server"),
        (PORT, vec![0], "dns-malformed"),
        (PORT, query("x", Rtype::A, Flags::RESPONSE, false), "dns-unexpected-response"),
    ] {
        socket.send_to(&message, (address, port)).await.unwrap();
        let sample = format!("messages_dropped_total{{reason=\"{reason}\"}} 1");
        eventually(reason, async || server.endpoint().get("/metrics").await.1.contains(&sample))
            .await;
    }
}
