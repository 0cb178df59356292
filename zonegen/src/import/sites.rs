//! The `[[site]]` tables of a plan: their names and keys.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use lisp_wire::Prefix;

use super::route::{Origin, Route};
use crate::files::{ROOT_HINTS, TRUST_ANCHOR};

/// Leaves room in a folder's name for a number that tells two sites apart.
const MAX_NAME: usize = 50;

/// The prefixes of one origin.
pub(super) struct Site<'a> {
    /// A name that is safe for a folder, also where letter case is ignored.
    pub(super) name: String,
    /// What the table calls the site, if it names sites.
    pub(super) given_name: Option<&'a Arc<str>>,
    pub(super) prefixes: Vec<Prefix>,
}

/// Groups `routes` into sites, none of which has the name of one of the `nodes`.
pub(super) fn group<'a>(routes: &'a [Route], nodes: &[String]) -> Vec<Site<'a>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for route in routes {
        // A prefix of unknown origin is a site of its own.
        let alone = (route.origin == Origin::Unknown).then_some(route.prefix);
        groups.entry((&route.origin, alone)).or_default().push(route.prefix);
    }
    let mut taken: HashSet<_> = nodes.iter().cloned().collect();
    taken.extend([ROOT_HINTS, TRUST_ANCHOR].map(String::from));
    let mut sites = Vec::new();
    for (index, ((origin, _), prefixes)) in groups.into_iter().enumerate() {
        let mut name = name(origin, prefixes[0]);
        while !taken.insert(name.to_ascii_lowercase()) {
            name = format!("{name}.{index}");
        }
        let given_name = if let Origin::Site(given) = origin { Some(given) } else { None };
        sites.push(Site { name, given_name, prefixes });
    }
    sites
}

fn name(origin: &Origin, first: Prefix) -> String {
    let name = match origin {
        Origin::As(number) => return format!("as{number}"),
        Origin::Holder(id) => {
            format!("holder-{}", id.replace(['.', '_'], "-")).to_ascii_lowercase()
        }
        Origin::Unknown => format!("net-{first}"),
        Origin::Site(name) if name.starts_with(|c: char| c.is_ascii_alphanumeric()) => {
            name.to_string()
        }
        Origin::Site(name) => format!("site-{name}"),
    };
    let safe = |c: char| match c {
        '/' => '_',
        'a'..='z' | 'A'..='Z' | '0'..='9' | '.' | '_' => c,
        _ => '-',
    };
    name.chars().take(MAX_NAME).map(safe).collect()
}
