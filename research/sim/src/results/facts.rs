//! The lines that say what a study's inputs were.

use lisp_tree_report::{count, number};

use super::parts::{TableUse, TrafficUse};

pub(crate) const SYNTHETIC_NOTICE: &str = "these results describe a model, not a network.";

pub(crate) fn workload_facts(
    table: &TableUse,
    traffic: &TrafficUse,
) -> [(&'static str, String); 3] {
    let remarks = |remarks: &[(u64, &str)]| -> String {
        let some = remarks.iter().filter(|&&(many, _)| many > 0);
        some.map(|&(many, what)| format!(", {} {what}", count(many))).collect()
    };
    let filtered = remarks(&[(table.more_specifics_filtered, "more-specifics left out")]);
    let odd = remarks(&[
        (traffic.unmapped, "to no site and left out"),
        (traffic.not_ip, "other frames skipped"),
        (traffic.out_of_order, "out of order"),
        (traffic.bad_time, "left out for an impossible time"),
    ]);
    let (unit, seconds) = time_unit(traffic.seconds);
    let packets = format!(
        "{} in {} {unit}, to {} prefixes in {} /8s{odd}",
        count(traffic.packets),
        number(traffic.seconds / seconds),
        count(traffic.prefixes_touched),
        count(traffic.slash8s_touched),
    );
    [
        ("Prefixes", format!("{}: {}{filtered}", table.source, count(table.prefixes))),
        ("Traffic", traffic.source.clone()),
        ("Packets", packets),
    ]
}

/// The unit in which a span reads best, and its seconds.
pub(super) fn time_unit(seconds: f64) -> (&'static str, f64) {
    let units = [("hours", 3600.0), ("minutes", 60.0)];
    units.into_iter().find(|&(_, length)| seconds >= 2.0 * length).unwrap_or(("seconds", 1.0))
}
