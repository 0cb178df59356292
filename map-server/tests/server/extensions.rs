//! Exceptions, proxy ETRs, DDT and NAT.

use eid_tree::Delegation;
use lisp_wire::Info;

use super::*;

const A: &str = "127.0.6.1";

fn lab(adjust: impl FnOnce(&mut Config)) -> Lab {
    let mut config = config(
        SERVER,
        vec![site("a", &["10.1.0.0/17"], true), site("idle", &["10.2.0.0/16"], false)],
    );
    adjust(&mut config);
    let mut lab = Lab::new(&config);
    lab.register("a", &["10.1.0.0/17"], A, proxied);
    lab.register("a", &["10.1.112.0/24"], "127.0.6.2", proxied);
    lab
}

#[test]
fn a_config_can_ask_for_narrowing_or_for_exception_records() {
    assert_eq!(lab(|config| config.narrow = true).ask("10.1.0.1"), "10.1.0.0/18 10 127.0.6.1");
    assert_eq!(
        lab(|config| config.exceptions = 1).ask("10.1.0.1"),
        "10.1.0.0/17 10 127.0.6.1, 10.1.112.0/24 10 127.0.6.2"
    );
}

#[test]
fn negative_replies_name_the_proxy_etrs() {
    assert_eq!(
        lab(|config| config.proxy_etrs.push(ip("192.0.2.9"))).ask("10.200.0.1"),
        "10.128.0.0/9 15 192.0.2.9"
    );
}

#[test]
fn ddt_requests_get_referrals_where_that_is_on() {
    let ask = |lab: &mut Lab, eid: &str| {
        let mut bytes = Vec::new();
        MapRequest::new(5, ip(ITR), prefix(eid)).encapsulate_for_ddt(control(ITR), 64, &mut bytes);
        let show = |(_, bytes): &Packet| match Message::decode(bytes).unwrap() {
            Message::Referral(referral) => {
                format!("{} {}", referral.records[0].kind, referral.records[0].eid)
            }
            other => other.name().into(),
        };
        lab.exchange(control("127.0.5.1"), CONTROL_PORT, bytes)
            .iter()
            .map(show)
            .collect::<Vec<_>>()
            .join(", ")
    };
    assert_eq!(ask(&mut lab(|_| ()), "10.1.0.1"), "");
    let lab = &mut lab(|config| {
        config.ddt = true;
        config
            .delegations
            .push(Delegation::new(vec![ip("127.0.4.2")], vec![prefix("10.64.0.0/10")]));
    });
    assert_eq!(ask(lab, "10.1.0.1"), "MS-ACK 10.1.0.0/18, Map-Reply");
    assert_eq!(ask(lab, "10.2.0.1"), "MS-NOT-REGISTERED 10.2.0.0/16");
    assert_eq!(ask(lab, "10.200.0.1"), "DELEGATION-HOLE 10.128.0.0/9");
    assert_eq!(ask(lab, "10.64.0.1"), "NODE-REFERRAL 10.64.0.0/10");
    assert_eq!(ask(lab, "11.0.0.1"), "NOT-AUTHORITATIVE 11.0.0.1/32");
}

#[test]
fn an_info_reply_shows_a_router_its_outer_address() {
    let mut lab = lab(|config| config.rtrs.push(ip("192.0.2.50")));
    let outer = SocketAddr::new(ip(A), 61_000);
    let mut ask = |key| {
        let authentication = Authentication::new(Algorithm::HmacSha1);
        let mut bytes = Vec::new();
        Info::request(5, prefix("10.1.0.0/17"))
            .encode(Some((&Key::new(key), authentication)), &mut bytes);
        lab.exchange(outer, CONTROL_PORT, bytes)
    };
    assert_eq!(ask("wrong"), []);
    let sent = ask("a");
    let Ok(Message::Info(reply)) = Message::decode(&sent[0].1) else { panic!("not an Info-Reply") };
    assert!(reply.verify(&Key::new("a")).is_ok());
    let nat = reply.content.nat.unwrap();
    assert_eq!((sent[0].0.peer, nat.etr, nat.rtrs), (outer, outer, vec![ip("192.0.2.50")]));
}

#[test]
fn a_keyed_itr_rloc_and_a_source_and_destination_pair_are_answered() {
    let mut lab = lab(|_| ());
    let itr = "0001 7f000701";
    let eid = "0001 0a017001";
    let keyed_itr = format!("4003 0000 0b00 000f 01000200 0003 aabbcc {itr}");
    let pair = format!("4003 0000 0c00 0010 0000 1820 0001 0a090000 {eid}");
    for (itr, eid) in [(&*keyed_itr, eid), (itr, &*pair)] {
        let request = hex(&format!("10000001 0000000000000005 0000 {itr} 0020 {eid}"));
        let sent = lab.exchange(control(ITR), CONTROL_PORT, request);
        let Ok(Message::Reply(reply)) = Message::decode(&sent[0].1) else { panic!("no Map-Reply") };
        assert_eq!(outline(&reply.records), "10.1.112.0/24 10 127.0.6.2");
    }
}
