//! Primaries and secondaries on loopback.

use dns_wire::{Name, Record, Soa};
use lts_server::Zone;

use super::*;

pub(crate) async fn serial(server: &str) -> Option<u32> {
    let response = ask_tcp(server, &query("x", Rtype::SOA, Flags::default(), false)).await;
    Soa::parse(&Message::parse(&response).unwrap().section(Section::Answer).first()?.data)
        .map(|soa| soa.serial)
}

pub(crate) fn hosts(count: usize) -> String {
    (0..count).map(|host| format!("h{host} TXT \"{}\"\n", "a".repeat(200))).collect()
}

/// The first message of the IXFR from `serial`.
async fn ixfr(server: &str, serial: u32) -> String {
    let apex: Name = "x".parse().unwrap();
    let soa = Soa {
        primary: Name::root(),
        mailbox: Name::root(),
        serial,
        refresh: 0,
        retry: 0,
        expire: 0,
        minimum: 0,
    };
    let mut bytes = Vec::new();
    let question = Question { name: apex.clone(), rtype: Rtype::IXFR };
    let mut writer = Writer::request(&mut bytes, 1, Flags::default(), &question, None);
    writer.record(Section::Authority, &Record::new(apex, Rtype::SOA, 0, soa.to_data()));
    writer.finish(usize::MAX);
    outline(&ask_tcp(server, &bytes).await)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_secondary_follows_a_large_zone_and_keeps_it_across_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let first = "127.32.0.1";
    let second = "127.32.0.2";
    let version = |serial, records: &str| {
        let mut config =
            config(folder.path(), first, &[zone_text("x.", serial, &(hosts(6000) + records))]);
        config.transfer.keys.push(key(b"secret"));
        config.transfer.notify.push(SocketAddr::new(ip(second), PORT));
        config
    };
    let primary = start(&version(1, "old TXT gone\nttl 60 TXT same")).await;
    let config = secondary(folder.path(), second, first, Some(key(b"secret")));
    let copy = start(&config).await;
    eventually("the first transfer", async || serial(second).await == Some(1)).await;
    primary.reload(&version(2, "new TXT here\nttl 90 TXT same")).await.unwrap();
    let read = |file: &str| Zone::read(folder.path().join(file), &Name::root()).ok();
    let original = read("127.32.0.1/0.zone");
    eventually("an equal copy", async || read("127.32.0.2/x.zone") == original).await;

    primary.stop().await;
    copy.stop().await;
    let _copy = start(&config).await;
    assert_eq!(serial(second).await, Some(2));
}

#[tokio::test]
async fn ixfr_sends_small_changes_and_falls_back_for_large_ones() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.32.0.3";
    let version = |serial, records: &str| {
        let mut config = config(folder.path(), address, &[zone_text("x.", serial, records)]);
        config.transfer.allow.push("127.32.0.3/32".parse().unwrap());
        config
    };
    let whole = "NOERROR aa | x. SOA, x. NS, ";
    let server = start(&version(1, &(hosts(100) + "a TXT one"))).await;
    assert!(ixfr(address, 0).await.starts_with(whole));
    assert_eq!(ixfr(address, 1).await, "NOERROR aa | x. SOA");
    server.reload(&version(2, &(hosts(100) + "b TXT two"))).await.unwrap();
    assert_eq!(
        ixfr(address, 1).await,
        "NOERROR aa | x. SOA, x. SOA, a.x. TXT, x. SOA, b.x. TXT, x. SOA"
    );
    server.reload(&version(3, "")).await.unwrap();
    assert!(ixfr(address, 2).await.starts_with(whole));
}

#[tokio::test]
async fn transfers_are_closed_to_all_but_those_listed() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.32.0.4";
    let mut config = config(folder.path(), address, &[zone_text("x.", 1, "")]);
    let server = start(&config).await;
    assert_eq!(ixfr(address, 0).await, "REFUSED");
    config.transfer.allow.push("127.32.0.5/32".parse().unwrap());
    server.reload(&config).await.unwrap();
    assert_eq!(ixfr(address, 0).await, "REFUSED");
    config.transfer.allow.clear();
    config.transfer.keys.push(key(b"secret"));
    server.reload(&config).await.unwrap();
    assert_eq!(ixfr(address, 0).await, "REFUSED");

    let mut wrong = secondary(folder.path(), "127.32.0.5", address, Some(key(b"other")));
    let admin = SocketAddr::new(ip("127.32.0.5"), 9341);
    wrong.admin = AdminConfig::At(admin);
    let _copy = start(&wrong).await;
    let health = async || format!("{:?}", lisp_tree_daemon::admin::get(admin, "/health").await);
    eventually("a named failure", async || health().await.contains("responded with NOTAUTH")).await;
    assert_eq!(
        rcode(&ask_tcp("127.32.0.5", &query("x", Rtype::SOA, Flags::default(), false)).await),
        Rcode::SERVFAIL
    );
    assert_eq!(
        rcode(&ask_tcp("127.32.0.5", &query("x", Rtype::SOA, Flags::NOTIFY, false)).await),
        Rcode::REFUSED
    );
}

#[test]
fn one_name_cannot_stand_for_two_keys() {
    let mut config = secondary(Path::new("unused"), "127.0.0.1", "127.0.0.2", Some(key(b"one")));
    config.transfer.keys.push(key(b"one"));
    assert!(LtsServer::node(&config, NOW).is_ok());
    config.transfer.keys[0] = key(b"two");
    let error = LtsServer::node(&config, NOW).err().unwrap();
    assert_eq!(error.to_string(), "two different TSIG keys are named transfer.; rename one");
}

fn open_primary(folder: &Path, address: &str, serial: u32) -> Config {
    let zone = zone_text("x.", serial, "").replace("3600 1 86400", "1 1 86400");
    let mut config = config(folder, address, &[zone]);
    config.transfer.allow.push("127.0.0.0/8".parse().unwrap());
    config
}

#[tokio::test]
async fn a_serial_that_goes_back_is_followed_once_every_primary_has_answered() {
    let folder = tempfile::tempdir().unwrap();
    let [first, second, address] = ["127.32.1.1", "127.32.1.2", "127.32.1.3"];
    let primary = start(&open_primary(folder.path(), first, 9)).await;
    let mut config = secondary(folder.path(), address, first, None);
    config.secondaries[0].primaries.push((ip(second), PORT).into());
    let copy = start(&config).await;
    eventually("the transfer", async || serial(address).await == Some(9)).await;

    primary.reload(&open_primary(folder.path(), first, 3)).await.unwrap();
    eventually("a report", async || health(&copy).await.1.contains("the older serial 3")).await;
    assert_eq!(serial(address).await, Some(9));
    let _other = start(&open_primary(folder.path(), second, 3)).await;
    eventually("the older zone", async || serial(address).await == Some(3)).await;
    assert_eq!(health(&copy).await.0, 200);
}

/// The wait for a primary's first message is two minutes, and `eventually` gives up after one.
#[tokio::test]
async fn a_first_primary_that_accepts_and_says_nothing_holds_nothing_up() {
    let folder = tempfile::tempdir().unwrap();
    let [first, second, address] = ["127.32.1.4", "127.32.1.5", "127.32.1.6"];
    let _silent = tokio::net::TcpListener::bind((first, PORT)).await.unwrap();
    let primary = start(&open_primary(folder.path(), second, 1)).await;
    let mut config = secondary(folder.path(), address, first, None);
    config.secondaries[0].primaries.push((ip(second), PORT).into());
    let _copy = start(&config).await;
    eventually("the transfer", async || serial(address).await == Some(1)).await;
    // A refresh that finds no change must end too, or the next would not begin.
    tokio::time::sleep(Duration::from_millis(1200)).await;
    primary.reload(&open_primary(folder.path(), second, 2)).await.unwrap();
    eventually("the change", async || serial(address).await == Some(2)).await;
}
