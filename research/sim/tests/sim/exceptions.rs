use std::fmt::Write;

use lisp_tree_sim::Options;
use lisp_tree_sim::exceptions::{Outcome, Results, run};

fn study(table: &str, trace: Option<&str>, thresholds: &[u8]) -> Results {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, text: &str| {
        std::fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name)
    };
    let mut options = Options::default();
    options.table = Some(file("table", table));
    options.trace = trace.map(|trace| file("trace", trace));
    run(&options, thresholds, |_, _| {}).unwrap()
}

#[test]
fn the_papers_prefix_takes_two_entries_instead_of_eight() {
    let trace: String = (0..128).map(|net| format!("{net} 129.6.{net}.1 17 50\n")).collect();
    let trace = trace + "400 129.6.0.1 17 50\n";
    let results = study("129.6.0.0/17 49\n129.6.112.0/24 10886\n", Some(&trace), &[1, 0]);
    let brief = |all: &[Outcome]| {
        all.iter().map(|outcome| (outcome.requests, outcome.max_entries)).collect::<Vec<_>>()
    };
    assert_eq!(brief(&results.with_locators), [(9, 8), (2, 2)]);
    assert_eq!(brief(&results.re_request), [(9, 8), (3, 2)]);
    assert_eq!(results.re_request[1].cases, [1, 0, 2, 0]);
    // Two entries until three minutes after second 127, of 400 seconds.
    assert_eq!(results.with_locators[1].mean_entries, (2.0 * 307.0 / 400.0_f64).round());
    assert_eq!(
        (results.scopes, results.holes[0].length, results.holes[0].other_origin),
        (8, 24, 1)
    );
}

#[test]
fn no_packet_goes_astray_while_replies_overlap_and_lapse() {
    let mut table = String::from("10.0.0.0/8 1\n");
    for at in 0..400_u32 {
        let length = 12 + at % 13;
        let bits = at.wrapping_mul(0x9e37_79b9) >> 10;
        let address = std::net::Ipv4Addr::from((10 << 24 | bits) >> (32 - length) << (32 - length));
        writeln!(table, "{address}/{length} {}", 1 + at % 5).unwrap();
    }
    let results = study(&table, None, &[0, 1, 3, 20]);
    for outcomes in [&results.with_locators, &results.re_request] {
        assert!(outcomes.iter().all(|outcome| outcome.misdirected == 0), "{results}");
        assert!(outcomes[3].requests < outcomes[0].requests, "{results}");
    }
    assert!(results.page().to_string().contains("Synthetic traffic"));
}
