//! Registrations, and the replies that follow from them.

use eid_tree::Delegation;

use super::*;

const A: &str = "127.0.6.1";
const B: &str = "127.0.6.2";

fn lab(sites: Vec<Site>) -> Lab {
    let mut config = config(SERVER, sites);
    config.narrow = true;
    Lab::new(&config)
}

#[test]
fn negative_replies_are_as_wide_as_they_may_be() {
    let mut lab = lab(vec![site("a", &["10.0.0.0/24", "10.0.4.0/24", "[1]10.9.0.0/16"], false)]);
    lab.register("a", &["[1]10.9.0.0/16"], A, plain);
    assert_eq!(lab.ask("10.0.2.1"), "10.0.2.0/23 15 natively-forward");
    assert_eq!(lab.ask("10.0.4.1"), "10.0.4.0/24 1 natively-forward");
    assert_eq!(lab.ask("[1]10.9.0.1"), "ECM to 127.0.6.1");
    assert_eq!(lab.ask("10.9.0.1"), "10.8.0.0/13 15 natively-forward");
    assert_eq!(lab.ask("11.0.0.1"), "silence");
}

#[test]
fn an_expired_more_specific_gives_way_but_a_site_of_its_own_does_not() {
    let mut lab =
        lab(vec![site("outer", &["10.1.0.0/16"], true), site("inner", &["10.1.2.0/24"], false)]);
    lab.register("outer", &["10.1.1.0/24"], B, proxied);
    lab.register("inner", &["10.1.2.0/24"], B, proxied);
    lab.wait(100);
    lab.register("outer", &["10.1.0.0/16"], A, proxied);
    lab.wait(79);
    assert_eq!(lab.ask("10.1.1.1"), "10.1.1.0/24 10 127.0.6.2");
    lab.wait(3);
    assert_eq!(lab.ask("10.1.1.1"), "10.1.0.0/23 10 127.0.6.1");
    assert_eq!(lab.ask("10.1.2.1"), "10.1.2.0/24 1 natively-forward");
}

#[test]
fn the_t_bit_makes_the_ttl_the_lifetime() {
    let mut lab = lab(vec![site("a", &["10.1.0.0/16"], false)]);
    for (minutes, seconds) in [(10, 600), (1, 60)] {
        lab.register("a", &["10.1.0.0/16"], A, plain);
        lab.register("a", &["10.1.0.0/16"], A, |register| {
            register.use_ttl = true;
            register.records[0].ttl_minutes = minutes;
        });
        lab.wait(seconds - 1);
        assert_eq!(lab.etrs("10.1.0.1"), [A]);
        lab.wait(3);
        assert!(lab.etrs("10.1.0.1").is_empty());
    }
}

#[test]
fn a_host_that_follows_a_withdrawn_one_expires_at_its_own_time() {
    let mut lab = lab(vec![site("a", &["10.1.0.0/16"], true)]);
    lab.register("a", &["10.1.0.7"], A, plain);
    lab.register("a", &["10.1.0.7"], A, withdrawn);
    lab.wait(100);
    lab.register("a", &["10.1.0.8"], B, plain);
    lab.wait(179);
    assert_eq!(lab.etrs("10.1.0.8"), [B]);
    lab.wait(3);
    assert!(lab.etrs("10.1.0.8").is_empty());
}

#[test]
fn the_latest_wins_and_the_old_place_cannot_withdraw_it() {
    let mut lab = lab(vec![site("a", &["10.1.0.0/16"], true)]);
    lab.register("a", &["10.1.0.7"], A, plain);
    lab.register("a", &["10.1.0.7"], B, plain);
    lab.register("a", &["10.1.0.7"], A, withdrawn);
    assert_eq!(lab.etrs("10.1.0.7"), [B]);
    lab.register("a", &["10.1.0.7"], B, withdrawn);
    assert_eq!(lab.answer(prefix("10.1.0.7")).scope, prefix("10.1.0.0/16"));
}

#[test]
fn merged_routers_come_and_go_one_by_one() {
    let mut lab = lab(vec![site("a", &["10.1.0.0/16"], false)]);
    let merged = |register: &mut Registration<'_>| {
        register.merge = true;
        register.proxy_reply = true;
    };
    lab.register("a", &["10.1.0.0/16"], B, merged);
    lab.wait(100);
    lab.register("a", &["10.1.0.0/16"], A, merged);
    assert_eq!(lab.ask("10.1.0.1"), "10.1.0.0/16 10 127.0.6.1 127.0.6.2");
    assert_eq!(lab.etrs("10.1.0.1"), [SERVER]);
    lab.wait(100);
    assert_eq!(lab.ask("10.1.0.1"), "10.1.0.0/16 10 127.0.6.1");
}

#[test]
fn a_site_without_a_unicast_locator_is_answered_for() {
    let mut lab = lab(vec![site("a", &["10.1.0.0/16"], false)]);
    lab.exchange(control(A), CONTROL_PORT, register("a", &["10.1.0.0/16"], "233.252.0.1", plain));
    assert_eq!(lab.etrs("10.1.0.1"), [SERVER]);
    assert_eq!(lab.ask("10.1.0.1"), "10.1.0.0/16 10 233.252.0.1");
}

#[test]
fn each_record_is_accepted_or_refused_by_itself() {
    let mut limited = site("outer", &["10.1.0.0/16"], true);
    limited.max_registrations = Some(1);
    let mut config = config(SERVER, vec![limited, site("inner", &["10.1.2.0/24"], false)]);
    config.delegations.push(Delegation::new(vec![ip(B)], vec![prefix("10.1.128.0/17")]));
    let eids = [
        "10.1.2.0/24",
        "10.1.2.128/25",
        "10.1.200.0/24",
        "10.2.0.0/16",
        "10.1.0.0/20",
        "10.1.9.0/24",
        "10.1.0.0/16",
    ];
    assert_eq!(
        Lab::new(&config).register("outer", &eids, A, plain),
        ["10.1.0.0/20", "10.1.0.0/16"]
    );
    assert_eq!(Lab::new(&config).register("inner", &eids, A, plain), ["10.1.2.0/24"]);
    assert!(Lab::new(&config).register("stranger", &eids, A, plain).is_empty());
}

#[test]
fn replays_are_refused_only_where_the_site_asks() {
    let mut strict = site("strict", &["10.1.0.0/16"], false);
    strict.replay_protection = true;
    strict.other_keys.push(Key::new("next"));
    let mut lab = lab(vec![strict, site("lax", &["10.2.0.0/16"], false)]);
    let mut accepts = |key, eid, etr, nonce| {
        !lab.register(key, &[eid], etr, |register| register.nonce = nonce).is_empty()
    };
    assert!(accepts("lax", "10.2.0.0/16", A, 5) && accepts("lax", "10.2.0.0/16", A, 5));
    assert!(accepts("strict", "10.1.0.0/16", A, 5) && !accepts("strict", "10.1.0.0/16", A, 5));
    assert!(accepts("strict", "10.1.0.0/16", B, 2) && accepts("next", "10.1.0.0/16", A, 6));
}

#[test]
fn mistakes_in_a_config_are_named_with_their_line() {
    let site =
        |name, prefix| format!("[[site]]\nname = '{name}'\nkey = 'k'\nprefixes = ['{prefix}']\n");
    for (tables, expected) in [
        (
            site("a", "11.0.0.0/8"),
            ":7: the site \"a\" has 11.0.0.0/8, which this Map-Server does not",
        ),
        (site("a", "10.0.0.0/9") + &site("b", "10.0.0.0/9"), ":11: the sites \"a\" and \"b\" both"),
        (site("a", "10.0.0.0/9") + &site("a", "10.0.0.0/10"), ":9: two sites are named \"a\""),
        (
            "[[delegation]]\naddresses = ['::2']\nprefixes = ['10.0.0.0/8']".into(),
            ":6: 10.0.0.0/8 has two",
        ),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(
            &file,
            format!("name = 'ms'\naddresses = ['::1']\nprefixes = ['10.0.0.0/8']\n{tables}"),
        )
        .unwrap();
        let error = Config::load(&file).unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
    }
}

/// RFC 9301 section 5.2: routers send one, but a receiver must take more.
#[test]
fn each_record_of_a_map_request_is_answered() {
    let mut lab = Lab::new(&config(SERVER, vec![site("a", &["10.0.0.0/24"], false)]));
    lab.register("a", &["10.0.0.0/24"], "127.0.6.1", proxied);
    let mut request = MapRequest::new(5, ip(ITR), prefix("10.0.0.1"));
    let mut bytes = Vec::new();
    request.eids.push(prefix("10.0.1.1").into());
    request.encapsulate(control(ITR), 64, &mut bytes);
    let sent = lab.exchange(control(ITR), CONTROL_PORT, bytes);
    let replies = sent.iter().map(|(_, bytes)| match Message::decode(bytes).unwrap() {
        Message::Reply(reply) => reply.records[0].eid.to_string(),
        other => other.name().to_owned(),
    });
    assert_eq!(replies.collect::<Vec<_>>(), ["10.0.0.0/24", "10.0.1.0/24"]);
}
