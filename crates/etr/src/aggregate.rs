//! Joins adjacent prefixes, so that fewer are registered.

use std::collections::BTreeSet;

use lisp_wire::Prefix;

/// `prefixes`, with each two halves joined into their whole, again and again, wherever
/// `may_join(whole, halves)` agrees. A prefix inside another stays: a third may lie between them.
pub fn aggregate(
    prefixes: &[Prefix],
    may_join: impl Fn(Prefix, [Prefix; 2]) -> bool,
) -> Vec<Prefix> {
    let mut waiting: BTreeSet<_> =
        prefixes.iter().map(|&prefix| (prefix.length(), prefix)).collect();
    let mut done = Vec::new();
    while let Some((length, upper)) = waiting.pop_last() {
        let whole = upper.truncate(length.saturating_sub(1));
        let lower = whole.first().truncate(length);
        if waiting.contains(&(length, lower)) && may_join(whole, [lower, upper]) {
            waiting.remove(&(length, lower));
            waiting.insert((whole.length(), whole));
        } else {
            done.push(upper);
        }
    }
    done.sort_unstable();
    done
}
