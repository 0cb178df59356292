//! Checks the nodes' names and addresses.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

use dns_wire::Referral;
use lisp_tree_daemon::{Nat, is_unicast};
use map_resolver::Mode;
use toml::Spanned;

use super::file::{PlanFile, ServerEntry};
use super::remarks::Remarks;
use crate::files::{ROOT_HINTS, TRUST_ANCHOR};

const MAX_NAME: usize = 64;
/// Files that stand beside the nodes' folders.
const RESERVED: [&str; 2] = [ROOT_HINTS, TRUST_ANCHOR];

pub(super) fn check(file: &PlanFile, mistakes: &mut Remarks<'_>, warnings: &mut Remarks<'_>) {
    check_names(file, mistakes);
    check_addresses(file, mistakes);
    for server in file.servers() {
        if !(server.external || server.public_keys.is_empty() && server.ds.is_empty()) {
            let cure = "set external = true, or leave the keys to zonegen --sign";
            mistakes.on(
                &server.name,
                format!("public_keys and ds are for a server that someone else runs; {cure}"),
            );
        }
        check_reach(file, server, warnings);
        check_nat(&server.name, &server.addresses, &server.nat, mistakes);
    }
    for resolver in &file.resolver {
        check_nat(&resolver.name, &resolver.addresses, &resolver.nat, mistakes);
    }
    for server in &file.lts {
        check_stock(server, mistakes);
    }
    for server in file.map_server.iter().filter(|server| !server.stock.is_empty()) {
        let reason =
            "routers register with each replica of a Map-Server, which no stock server can be";
        let cure = "give it a secondary through `config.transfer` instead";
        mistakes.on(&server.name, format!("`stock` is for an LTS: {reason}; {cure}"));
    }
}

pub(super) fn share_a_family(these: &[Spanned<IpAddr>], those: &[Spanned<IpAddr>]) -> bool {
    these.iter().any(|a| those.iter().any(|b| a.get_ref().is_ipv4() == b.get_ref().is_ipv4()))
}

fn check_names(file: &PlanFile, mistakes: &mut Remarks<'_>) {
    let names = (file.servers().map(|server| &server.name))
        .chain(file.resolver.iter().map(|resolver| &resolver.name))
        .chain(file.site.iter().map(|site| &site.name));
    let mut seen = HashMap::new();
    for name in names {
        // Some file systems ignore letter case.
        let folder = name.get_ref().to_ascii_lowercase();
        if !is_safe(&folder) {
            let shown: String = name.get_ref().chars().take(MAX_NAME).collect();
            let cure = format!(
                "use up to {MAX_NAME} letters, digits, '-', '_' and '.', the first a letter or digit"
            );
            mistakes.on(name, format!("{shown:?} cannot name a folder; {cure}"));
        } else if RESERVED.contains(&&*folder) {
            mistakes.on(name, format!("zonegen writes a file named {folder}; choose another name"));
        } else if let Some(other) = seen.insert(folder, name) {
            mistakes.between(name, other, |line| {
                format!("the name {:?} is also used on line {line}; rename one", name.get_ref())
            });
        }
    }
}

/// Whether `name` can only mean a folder directly inside another.
fn is_safe(name: &str) -> bool {
    name.len() <= MAX_NAME
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

fn check_addresses(file: &PlanFile, mistakes: &mut Remarks<'_>) {
    let servers = (file.servers().map(|server| (&server.name, &server.addresses)))
        .chain(file.resolver.iter().map(|resolver| (&resolver.name, &resolver.addresses)))
        .map(|(name, addresses)| (name, addresses, false));
    let sites = file.site.iter().map(|site| (&site.name, &site.etrs, true));
    let mut users = HashMap::new();
    for (name, addresses, is_site) in servers.chain(sites) {
        let (key, allowed) = match is_site {
            true => ("etrs", 0..=lisp_tree_etr::Config::MAX_ADDRESSES),
            false => ("addresses", 1..=Referral::MAX_SERVERS),
        };
        if !allowed.contains(&addresses.len()) {
            let count = addresses.len();
            let cure = format!("list 1 to {}", allowed.end());
            mistakes.on(name, format!("{:?} has {count} {key}; {cure}", name.get_ref()));
        }
        for address in addresses {
            let ip = *address.get_ref();
            if !is_unicast(ip) {
                mistakes.on(address, format!("{ip} is not a unicast address; give the node's own"));
            }
            // One router may be the ETR of several sites.
            if let Some((other, user, was_site)) = users.insert(ip, (address, name, is_site))
                && !(is_site && was_site && user.span() != name.span())
            {
                mistakes.between(address, other, |line| {
                    let user = user.get_ref();
                    format!("{ip} already belongs to {user:?} on line {line}; give each node its own address")
                });
            }
        }
    }
}

fn check_nat(
    name: &Spanned<String>,
    addresses: &[Spanned<IpAddr>],
    nat: &BTreeMap<IpAddr, IpAddr>,
    mistakes: &mut Remarks<'_>,
) {
    let addresses: Vec<_> = addresses.iter().map(|address| *address.get_ref()).collect();
    if let Err(mistake) = Nat::from_iter(nat.clone()).check(&addresses) {
        mistakes.on(name, format!("in {:?}: {mistake}", name.get_ref()));
    }
}

fn check_stock(server: &ServerEntry, mistakes: &mut Remarks<'_>) {
    let name = server.name.get_ref();
    let addresses = || server.addresses.iter().map(|address| *address.get_ref());
    for (&stock, software) in &server.stock {
        let is_primary = |other: IpAddr| {
            !server.stock.contains_key(&other) && other.is_ipv4() == stock.is_ipv4()
        };
        let mistake = if !addresses().any(|address| address == stock) {
            format!("{stock} is not among the addresses of {name:?}; add it there")
        } else if server.external || !addresses().any(is_primary) {
            format!(
                "{software} at {stock} has nobody to copy from; {name:?} needs a replica in that family that you run with lts-server"
            )
        } else {
            continue;
        };
        mistakes.on(&server.name, mistake);
    }
}

fn check_reach(file: &PlanFile, server: &ServerEntry, warnings: &mut Remarks<'_>) {
    let iterative = file.resolver.iter().filter(|resolver| resolver.mode == Mode::Iterative);
    for resolver in
        iterative.filter(|resolver| !share_a_family(&resolver.addresses, &server.addresses))
    {
        let from = resolver.name.get_ref();
        let to = server.name.get_ref();
        let message =
            format!("{from:?} cannot reach {to:?}; give them addresses of a common family");
        warnings.on(&resolver.name, message);
    }
}
