//! Warnings about a tree that works, but is less safe or less exact than its operator may think.

use dns_wire::dnssec::Ds;

use crate::holes::crowded_prefixes;
use crate::tree::Tree;

/// One captured Map-Register lets anyone test guesses at a site's key offline. Sixteen random
/// letters and digits are 95 bits, which is out of reach.
const SHORTEST_KEY: usize = 16;
/// Further site prefixes with too many holes are only counted.
const CROWDED_SHOWN: usize = 5;

pub(super) fn warnings(tree: &Tree, signed: bool) -> Vec<String> {
    let mut warnings = unknown_algorithms(tree);
    warnings.extend(crowded_sites(tree));
    // The servers of a managed tree sign for themselves.
    if !signed && tree.management.is_none() {
        warnings.extend(needs_signing(tree));
    }
    warnings.extend(short_keys(tree));
    warnings
}

/// A validator ignores a DS record whose algorithm or digest it does not know (RFC 4035
/// section 5.2), and takes the zone as unsigned if no other is left.
fn unknown_algorithms(tree: &Tree) -> Vec<String> {
    let mut warnings = Vec::new();
    for server in &tree.servers {
        let of_keys = server.public_keys.iter().map(|key| key.ds(tree.origin.as_name()));
        let of_keys: Vec<_> = of_keys.collect();
        let Some(unknown) = of_keys.iter().chain(&server.ds).find(|ds| !ds.is_supported()) else {
            continue;
        };
        let has_known = |unknown: &Ds| {
            let same_zone = server.ds.iter().filter(|ds| ds.zone() == unknown.zone());
            of_keys.iter().chain(same_zone).any(Ds::is_supported)
        };
        let effect = if of_keys.iter().chain(&server.ds).all(has_known) {
            "resolvers ignore it"
        } else {
            "resolvers take the zones below it as unsigned"
        };
        let [algorithm, digest] = [2, 3].map(|at| unknown.as_bytes()[at]);
        warnings.push(format!(
            "key {} of {:?} has algorithm {algorithm} with digest type {digest}, which lisp-tree \
             does not know, so {effect}; ask for algorithm 8, 10, 13, 14 or 15 with digest type 2",
            unknown.tag(),
            server.name
        ));
    }
    warnings
}

fn crowded_sites(tree: &Tree) -> Vec<String> {
    let prefixes: Vec<_> = tree.sites.iter().flat_map(|site| site.prefixes.clone()).collect();
    let held = tree.hierarchy.held().iter().map(|(prefix, _)| prefix);
    let mut crowded = crowded_prefixes(&prefixes, held);
    // With `exceptions`, the operator has chosen when to narrow.
    crowded.retain(|crowded| {
        let server = &tree.servers[tree.hierarchy.holder(crowded.prefix)];
        !server.narrow && server.exceptions == 0
    });
    let mut warnings = Vec::new();
    for crowded in crowded.iter().take(CROWDED_SHOWN) {
        let owners = tree.sites.iter().filter(|site| site.prefixes.contains(&crowded.prefix));
        warnings.extend(owners.map(|site| format!("site {:?}: {crowded}", site.name)));
    }
    if crowded.len() > CROWDED_SHOWN {
        warnings.push(format!(
            "and {} more site prefixes have too many holes",
            crowded.len() - CROWDED_SHOWN
        ));
    }
    warnings
}

fn needs_signing(tree: &Tree) -> Option<String> {
    let site = tree.sites.iter().find(|site| site.signed_locators || site.lisp_sec)?;
    let setting = if site.signed_locators { "signed_locators" } else { "lisp_sec" };
    Some(format!(
        "site {:?} has {setting}, which protects only in a signed tree; add --sign",
        site.name
    ))
}

fn short_keys(tree: &Tree) -> Option<String> {
    let mut weak = tree.sites.iter().filter(|site| {
        site.other_keys.iter().chain([&site.key]).any(|key| key_length(key) < SHORTEST_KEY)
    });
    let first = weak.next()?;
    Some(format!(
        "the key of site {:?}{} is short enough to guess from one captured Map-Register; \
         use at least {SHORTEST_KEY} random characters, as from `openssl rand -hex 16`",
        first.name,
        and_more(weak.count())
    ))
}

/// A key shows its secret only to a serializer.
fn key_length(key: &lisp_wire::Key) -> usize {
    let secret = toml::Value::try_from(key).ok();
    secret.as_ref().and_then(toml::Value::as_str).map_or(0, |secret| secret.chars().count())
}

fn and_more(count: usize) -> String {
    if count == 0 { String::new() } else { format!(" (and of {count} more)") }
}
