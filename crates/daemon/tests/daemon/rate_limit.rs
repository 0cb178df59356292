use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use lisp_tree_daemon::{RateLimit, RateLimiter, Verdict};

fn limiter(config: &str) -> RateLimiter {
    RateLimiter::new(&toml::from_str::<RateLimit>(config).unwrap())
}

fn count(limiter: &RateLimiter, ms: u64, peer: &str, tries: usize, verdict: Verdict) -> usize {
    let now = Duration::from_millis(ms);
    let peer = peer.parse().unwrap();
    (0..tries).filter(|_| limiter.check(now, peer) == verdict).count()
}

#[test]
fn a_network_gets_a_burst_and_then_its_rate() {
    for [host, neighbour, stranger] in [
        ["192.0.2.1", "192.0.2.255", "192.0.3.1"],
        ["2001:db8::1", "2001:db8:0:ff::1", "2001:db8:0:100::1"],
    ] {
        let limiter = limiter("per_second = 100");
        assert_eq!(count(&limiter, 0, host, 500, Verdict::Send), 100);
        assert_eq!(count(&limiter, 0, neighbour, 500, Verdict::Send), 0);
        assert_eq!(count(&limiter, 0, stranger, 500, Verdict::Send), 100);
        assert_eq!(count(&limiter, 250, host, 500, Verdict::Send), 25);
        assert_eq!(count(&limiter, 60_000, host, 500, Verdict::Send), 100);
        assert_eq!(limiter.limited(), 2500 - 325);
    }
}

#[test]
fn loopback_exempt_networks_and_a_rate_of_zero_are_free() {
    let strict = limiter("per_second = 1\nexempt = ['198.51.100.0/25']");
    for peer in ["127.9.9.9", "::1", "198.51.100.1"] {
        assert_eq!(count(&strict, 0, peer, 50, Verdict::Send), 50);
    }
    assert_eq!(count(&strict, 0, "198.51.100.200", 50, Verdict::Send), 1);
    assert_eq!(count(&limiter("per_second = 0"), 0, "192.0.2.1", 5000, Verdict::Send), 5000);
}

#[test]
fn the_configured_share_slips() {
    for (slip, expected) in [(0, 0..1), (1, 9999..10_000), (2, 4000..6000)] {
        let limiter = limiter(&format!("per_second = 1\nslip = {slip}"));
        assert!(expected.contains(&count(&limiter, 0, "192.0.2.1", 10_000, Verdict::Slip)));
    }
}

#[test]
fn many_networks_neither_free_a_victim_nor_limit_each_other() {
    let limiter = limiter("");
    assert_eq!(count(&limiter, 0, "192.0.2.1", 2000, Verdict::Send), 1000);
    let others = (0..200_000).map(|n| IpAddr::from(Ipv4Addr::from_bits((10 << 24) + (n << 8))));
    let limited = others.filter(|&peer| limiter.check(Duration::ZERO, peer) != Verdict::Send);
    assert!(limited.count() < 5);
    assert_eq!(count(&limiter, 0, "192.0.2.1", 2000, Verdict::Send), 0);
}

#[test]
fn large_responses_spend_the_allowance_sooner() {
    let peer = IpAddr::from([192, 0, 2, 1]);
    for (bytes, expected) in [(40, 1000), (256, 1000), (257, 500), (1280, 200), (16_000, 16)] {
        let known = limiter("");
        let sent = |_: &_| known.check_bytes(Duration::ZERO, peer, bytes) == Verdict::Send;
        assert_eq!((0..2000).filter(sent).count(), expected, "{bytes}");

        let learnt_later = limiter("");
        let sent = |_: &_| {
            learnt_later.check(Duration::ZERO, peer) == Verdict::Send
                && learnt_later.charge_bytes(Duration::ZERO, peer, bytes) == Verdict::Send
        };
        assert_eq!((0..2000).filter(sent).count(), expected, "{bytes}");
    }
}

#[test]
fn a_response_larger_than_a_whole_burst_is_sent_and_paid_for() {
    let limiter = limiter("per_second = 1");
    let peer = IpAddr::from([192, 0, 2, 1]);
    let is_sent =
        |second| limiter.check_bytes(Duration::from_secs(second), peer, 1024) == Verdict::Send;
    assert_eq!([0, 1, 2, 3, 4].map(is_sent), [true, false, false, false, true]);
}

#[test]
fn exempt_networks_may_nest_and_come_in_any_order() {
    let limiter = limiter(
        "exempt = ['10.9.0.0/16', '2001:db8::1/128', '10.0.0.0/24', '10.1.2.3/8', '192.0.2.7/32']",
    );
    let is_exempt = |peer: &str| limiter.is_exempt(peer.parse().unwrap());
    assert_eq!(["10.0.0.0", "10.200.0.1", "192.0.2.7", "2001:db8::1"].map(is_exempt), [true; 4]);
    assert_eq!(
        ["9.0.0.1", "11.0.0.0", "192.0.2.8", "2001:db8::", "::2"].map(is_exempt),
        [false; 5]
    );
}
