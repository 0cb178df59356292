//! Why a router is not registered.

use lisp_tree_daemon::admin::Query;
use serde_json::Value;

use super::items;
use super::text::{cell, moment};

/// One sentence for each thing that an operator should know, given what was asked.
pub(super) fn of(page: &Value, query: &Query, now: u64) -> Vec<String> {
    let silence = format!(
        "check that the router sends to {} on UDP port 4342, and that no firewall drops it",
        cell(&page["addresses"]).replace(' ', " or ")
    );
    let refused = |refusal: &Value| {
        let [from, message] = ["from", "message"].map(|key| cell(&refusal[key]));
        format!(
            "a Map-Register from {from} was refused {}: {message}",
            moment(&refusal["time"], now)
        )
    };
    let sites = items(page, "sites");
    let asked = [query.peer.map(|peer| peer.to_string()), query.eid.clone(), query.site.clone()];
    let Some(subject) = asked.into_iter().flatten().next() else {
        let absent = sites.iter().filter(|site| site["registered"] == 0);
        let explain = |site: &Value| match (cell(&site["name"]), &site["last_refusal"]) {
            (name, Value::Null) => {
                format!("{name} is not registered, and nothing of it was refused; {silence}")
            }
            (name, refusal) => format!("{name} is not registered: {}", refused(refusal)),
        };
        return absent.map(explain).collect();
    };
    if query.offset > 0 || query.limit == 0 {
        return Vec::new();
    }
    let of_sites = sites.iter().map(|site| &site["last_refusal"]);
    let of_sites = of_sites
        .filter(|refusal| !refusal.is_null() && query.peer.is_none() && query.eid.is_none());
    let refusals = items(page, "refusals").iter().chain(of_sites);
    let latest = refusals.rev().max_by_key(|refusal| refusal["time"].as_u64());
    let registrations = items(page, "registrations");
    let is_others = |entry: &Value| query.peer.is_some() && entry["from"] != *subject;
    let state = match registrations {
        [] => "is not registered".into(),
        [first, ..] if registrations.iter().all(is_others) => {
            let [prefix, from] = ["prefix", "from"].map(|key| cell(&first[key]));
            format!("is a locator of {prefix}, which {from} registered last")
        }
        _ => "is registered".into(),
    };
    let cause = match (registrations, latest, query.peer) {
        ([], Some(refusal), _) => format!(": {}", refused(refusal)),
        ([], None, None) if sites.is_empty() => ": no site of this server matches it".into(),
        ([], None, None) => format!(", and nothing of it was refused; {silence}"),
        ([], None, Some(_)) => format!(
            ", and nothing of it was refused; unless another router has taken its prefixes \
             over, {silence}"
        ),
        (_, Some(refusal), _) => format!(", but {}", refused(refusal)),
        (_, None, _) => String::new(),
    };
    vec![format!("{subject} {state}{cause}")]
}
