//! Replies and answers for a prefix that has holes (RFC 9301 section 5.5).

use eid_tree::Delegation;

use super::*;

const A: &str = "127.0.6.1";
const B: &str = "127.0.6.2";

/// The site 10.2.0.0/16, registered for proxy replies.
fn lab(adjust: impl FnOnce(&mut Config)) -> Lab {
    let mut config = config(SERVER, vec![site("a", &["10.2.0.0/16"], true)]);
    adjust(&mut config);
    let mut lab = Lab::new(&config);
    lab.register("a", &["10.2.0.0/16"], A, proxied);
    lab
}

#[test]
fn the_example_of_the_rfc_gets_its_records() {
    let all = ["2001:db8::/32", "2001:db8:1::/48", "2001:db8:1:1::/64", "2001:db8:1:2::/64"];
    let mut config = config(SERVER, vec![site("a", &all, false)]);
    config.prefixes.push(prefix("2001:db8::/32"));
    let mut lab = Lab::new(&config);
    lab.register("a", &all, A, proxied);
    let records =
        |eids: &[&str]| Vec::from_iter(eids.iter().map(|eid| format!("{eid} 10 {A}"))).join(", ");
    assert_eq!(lab.ask("2001:db8:1:1::1"), records(&all[2..3]));
    assert_eq!(lab.ask("2001:db8:1:5::5"), records(&all[1..]));
    assert_eq!(lab.ask("2001:db8:2::1"), records(&all));
}

#[test]
fn each_hole_has_its_own_locators_under_one_ttl() {
    let mut lab = lab(|config| config.sites.push(site("b", &["10.2.5.0/24"], false)));
    assert_eq!(lab.ask("10.2.200.1"), format!("10.2.0.0/16 1 {A}, 10.2.5.0/24 1 natively-forward"));
    lab.register("b", &["10.2.5.0/24"], B, |register| register.records[0].ttl_minutes = 3);
    assert_eq!(lab.ask("10.2.200.1"), format!("10.2.0.0/16 3 {A}, 10.2.5.0/24 3 {B}"));
    let summary = lab.answer(prefix("10.2.200.1")).summary.unwrap();
    assert!(summary.complete);
    assert_eq!(summary.holes, [prefix("10.2.5.0/24")]);
}

#[test]
fn a_reply_is_narrowed_if_another_server_holds_a_hole() {
    let delegation = Delegation::new(vec![ip("127.0.4.2")], vec![prefix("10.2.5.0/24")]);
    let mut lab = lab(|config| config.delegations.push(delegation));
    assert_eq!(lab.ask("10.2.200.1"), format!("10.2.128.0/17 10 {A}"));
    assert_eq!(lab.answer(prefix("10.2.200.1")).summary.unwrap().holes, [prefix("10.2.5.0/24")]);
}

#[test]
fn a_reply_is_narrowed_once_its_holes_outgrow_a_datagram() {
    let mut lab = lab(|_| ());
    for hosts in 1..=50 {
        lab.register("a", &[&format!("10.2.0.{hosts}")], B, proxied);
        let reply = lab.ask("10.2.200.1");
        // The header has 12 bytes, and each record 28.
        if 12 + 28 * (hosts + 1) <= eid_tree::MAX_REPLY_BYTES {
            assert_eq!(reply.split(", ").count(), hosts + 1);
        } else {
            assert_eq!(reply, format!("10.2.128.0/17 10 {A}"));
        }
    }
}

#[test]
fn exceptions_absent_zero_and_more_survive_a_file() {
    for (line, exceptions, narrow) in
        [("", 0, false), ("exceptions = 0", 0, true), ("exceptions = 3", 3, false)]
    {
        let text = format!("name = 'ms'\naddresses = ['::1']\nprefixes = ['10.0.0.0/8']\n{line}");
        let config: Config = toml::from_str(&text).unwrap();
        assert_eq!((config.exceptions, config.narrow), (exceptions, narrow));
        assert_eq!(toml::from_str(&toml::to_string(&config).unwrap()), Ok(config));
    }
}
