//! Rollovers with software that we did not write.

use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::process::Command;

use dns_wire::dnssec::Ds;
use dns_wire::{Name, Rtype};

use super::keys::QUICK;
use super::lab::{Lab, eventually};
use super::process::Process;
use crate::dns::Connection;
use crate::operator;

/// The DS or CDS records that the server at `host` has for `zone`.
async fn digests(lab: &Lab, host: u8, zone: &Name, rtype: Rtype) -> Vec<Ds> {
    let mut connection = Connection::new(SocketAddr::new(lab.address(host), lab.dns_port));
    let Ok(rrset) = connection.rrset(zone, rtype).await else { return Vec::new() };
    rrset.data().filter_map(|data| Ds::parse(zone, data)).collect()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Knot"]
async fn a_knot_child_rolls_its_own_key_and_neither_apply_nor_a_new_parent_takes_the_ds_back() {
    let mut lab = Lab::new(40);
    let zone: Name = "a.0.ip4.iid0.lisp.internal".parse().unwrap();
    let home = lab.path("").display().to_string();
    let root = lab.address(1);
    let knot = lab.address(9);
    let port = lab.dns_port;
    let records = format!(
        "$ORIGIN {zone}\n$TTL 1\n@ SOA ns1 hostmaster 1 300 60 3600 1\n@ NS ns1\nns1 A {knot}\n"
    );
    fs::write(lab.path("child.zone"), records).unwrap();
    let config = format!(
        "server:\n  listen: {knot}@{port}\n  rundir: {home}\n\
         log:\n- target: stderr\n  any: warning\n\
         database:\n  storage: {home}\n\
         remote:\n- id: parent\n  address: {root}@{port}\n\
         submission:\n- id: parent\n  parent: parent\n  check-interval: 1s\n\
         policy:\n- id: quick\n  dnskey-ttl: 1s\n  propagation-delay: 1s\n  ksk-submission: parent\n  \
           cds-cdnskey-publish: always\n\
         zone:\n- domain: {zone}\n  file: {home}/child.zone\n  dnssec-signing: on\n  dnssec-policy: quick\n"
    );
    let knotd = Process::start(&lab, &["knotd", "-c"], &config);
    eventually("Knot has a key", async || !digests(&lab, 9, &zone, Rtype::CDS).await.is_empty())
        .await;
    let first = digests(&lab, 9, &zone, Rtype::CDS).await;

    let child = lab.server("lts", "knot", &[9], &["10.0.0.0/8"])
        + &format!("external = true\nds = ['{}']\n", first[0]);
    let plan = lab.server("lts", "root", &[1], &["0.0.0.0/0"]) + &child;
    lab.grow(&format!("{plan}{QUICK}")).await;
    lab.apply(&[]).await;
    assert_eq!(digests(&lab, 1, &zone, Rtype::DS).await, first);

    // Knot refuses until it has seen the first DS record at the parent.
    eventually("Knot starts a rollover", async || {
        let mut knotc = Command::new("knotc");
        knotc.arg("-c").arg(lab.path("knotd.conf")).args([
            "-b",
            "zone-key-rollover",
            &zone.to_string(),
            "ksk",
        ]);
        knotc.output().unwrap();
        digests(&lab, 9, &zone, Rtype::CDS).await != first
    })
    .await;
    eventually("the parent follows", async || digests(&lab, 1, &zone, Rtype::DS).await != first)
        .await;
    let second = digests(&lab, 1, &zone, Rtype::DS).await;
    assert_eq!(second, digests(&lab, 9, &zone, Rtype::CDS).await);

    // With the default schedule, no further check of the child can repair a step back.
    lab.generate(&plan);
    lab.apply(&[]).await;
    assert_eq!(digests(&lab, 1, &zone, Rtype::DS).await, second);
    drop(knotd);
    lab.grow(&(plan + &lab.server("lts", "rer", &[5], &["0.0.0.0/4"]))).await;
    lab.apply(&[]).await;
    assert_eq!(digests(&lab, 5, &zone, Rtype::DS).await, second);
}

/// Whether Unbound at `address` has validated the root's SOA record.
fn is_validated(address: IpAddr) -> bool {
    let mut dig = Command::new("dig");
    dig.args([
        &format!("@{address}"),
        "-p",
        "10053",
        "+dnssec",
        "+tries=1",
        "lisp.internal",
        "SOA",
    ]);
    let output = String::from_utf8(dig.output().unwrap().stdout).unwrap();
    output.contains("NOERROR") && output.contains(" ad;")
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Unbound and dig"]
async fn unbound_follows_the_roots_key() {
    let mut lab = Lab::new(41);
    // Unbound looks at the keys twice in the lifetime of their signatures.
    let root = lab.server("lts", "root", &[1], &["0.0.0.0/0"]) + "config.signature_seconds = 8\n";
    let plan = root + &QUICK.replace("'2s'", "'7s'");
    lab.grow(&plan).await;
    lab.apply(&[]).await;
    let anchor = lab.path("anchor");
    fs::copy(operator::trust_anchor(&lab.out()), &anchor).unwrap();
    let old = lab.report("root", 1).await.keys[0].public.tag();

    let root = lab.address(1);
    let unbound = lab.address(9);
    let port = lab.dns_port;
    let config = format!(
        "server:\n interface: {unbound}\n port: {port}\n username: \"\"\n chroot: \"\"\n pidfile: \"\"\n\
         directory: {home}\n use-syslog: no\n do-not-query-localhost: no\n access-control: 127.0.0.0/8 allow\n\
         auto-trust-anchor-file: {anchor}\n permit-small-holddown: yes\n add-holddown: 2\n\
         cache-max-ttl: 1\n trust-anchor-signaling: no\n\
         stub-zone:\n name: lisp.internal\n stub-addr: {root}@{port}\n\
         stub-zone:\n name: .\n stub-addr: {root}@{port}\n\
         remote-control:\n control-enable: no\n",
        home = lab.path("").display(),
        anchor = anchor.display(),
    );
    let _unbound = Process::start(&lab, &["unbound", "-d", "-c"], &config);
    eventually("Unbound validates", async || is_validated(unbound)).await;

    lab.generate(&format!("{plan}generation = 1\n"));
    lab.apply(&[]).await;
    eventually("the rollover has ended", async || {
        assert!(is_validated(unbound), "{}", fs::read_to_string(&anchor).unwrap());
        lab.diff().await.rollovers.is_empty()
    })
    .await;
    let new = lab.report("root", 1).await.keys[0].public.tag();
    let anchors = fs::read_to_string(&anchor).unwrap();
    let has =
        |words: &[&str]| anchors.lines().any(|line| words.iter().all(|word| line.contains(word)));
    assert!(
        new != old && has(&[&format!("id = {new} "), "VALID"]) && has(&["REVOKED"]),
        "{anchors}"
    );
    assert!(is_validated(unbound));
}
