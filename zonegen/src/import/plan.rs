//! Writes the plan for a table.

use std::collections::BTreeSet;
use std::fmt::{self, Write};
use std::net::Ipv4Addr;
use std::path::PathBuf;

use lisp_tree_input::end_mark;
use lisp_wire::{Family, Prefix};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::error::{Error, MAX_NODES, excerpt};
use super::levels::{self, IANA, Regions, Top};
use super::registry;
use super::sites::{self, Site};
use super::table::Table;

const RESOLVERS: [&str; 2] = ["iterative", "recursive"];

/// How to arrange a table as a tree.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlanOptions {
    /// IANA's CSV files. With none, the second level is an even split.
    pub registries: Vec<PathBuf>,
    /// The number of Map-Servers; 16 by default.
    pub map_servers: usize,
    /// Nobody has asked for `map_servers`, so a table that needs fewer draws no warning.
    #[doc(hidden)]
    pub allows_fewer_map_servers: bool,
    /// The number of addresses that the sites' ETRs share; 250 by default.
    pub etrs: usize,
    /// Leave out the prefixes that lie inside another.
    pub top_level: bool,
    /// The tree's DNS port; 10053 by default.
    pub dns_port: u16,
    /// Makes the sites' keys repeatable, and so no secret.
    pub seed: Option<u64>,
}

impl Default for PlanOptions {
    fn default() -> Self {
        Self {
            registries: Vec::new(),
            map_servers: 16,
            allows_fewer_map_servers: false,
            etrs: 250,
            top_level: false,
            dns_port: 10053,
            seed: None,
        }
    }
}

/// What [`build_plan`] made.
#[derive(Clone)]
#[non_exhaustive]
pub struct BuiltPlan {
    /// The plan, in TOML. It holds the sites' keys.
    pub text: String,
    /// The table's warnings, and where the tree departs from what was asked.
    pub warnings: Vec<String>,
}

/// Arranges a table as a tree on loopback addresses: the root, a server for each registry,
/// Map-Servers, a site for each origin, and a resolver of each mode.
pub fn build_plan(table: &Table, options: &PlanOptions) -> Result<BuiltPlan, Error> {
    for (what, count) in [("Map-Servers", options.map_servers), ("ETRs", options.etrs)] {
        if !(1..=MAX_NODES).contains(&count) {
            return Err(Error::Count { what, count });
        }
    }
    if options.dns_port == 0 {
        return Err(Error::Port);
    }
    let top_level = options.top_level.then(|| table.top_level());
    let table = top_level.as_ref().unwrap_or(table);
    let mut tops: Vec<_> =
        table.nests().map(|nest| Top { prefix: nest[0].prefix, weight: nest.len() }).collect();
    let regions = match &options.registries[..] {
        [] => Regions::evenly(&tops),
        files => Regions::by_registry(&tops, &registry::read(files)?),
    };
    // Most Map-Servers then have a single parent.
    tops.sort_by_cached_key(|top| regions.holder(top.prefix));

    let mut nodes = Vec::from_iter((1..=options.map_servers).map(map_server_name));
    nodes.extend(regions.servers().into_keys().chain(RESOLVERS).chain(["root"]).map(String::from));
    let sites = sites::group(table.routes(), &nodes);

    let mut text = end_mark::first_line("#", "plan: a tree on loopback addresses");
    write_servers(&mut text, &regions, &tops, options)
        .and_then(|()| write_sites(&mut text, &sites, table, options))
        .expect("writing to a String cannot fail");
    text += &format!("\n{}", end_mark::last_line("#"));

    let mut warnings = table.warnings().to_vec();
    warnings.extend(departures(&regions, &tops, options));
    warnings.extend(renamed(&sites));
    Ok(BuiltPlan { text, warnings })
}

fn map_server_name(number: usize) -> String {
    format!("ms-{number}")
}

fn renamed(sites: &[Site<'_>]) -> Option<String> {
    let named = sites.iter().filter_map(|site| Some((&**site.given_name?, &site.name)));
    let mut renamed = named.filter(|&(given, name)| given != name);
    let (given, name) = renamed.next()?;
    let first = format!("{} is now {name:?}", excerpt(given));
    Some(format!(
        "sites renamed, so that each can name a folder: {} (first: {first})",
        1 + renamed.count()
    ))
}

/// Where the tree differs from what was asked.
fn departures(regions: &Regions, tops: &[Top], options: &PlanOptions) -> Vec<String> {
    let under = |holder, what| {
        let mut matching = tops.iter().filter(|top| regions.holder(top.prefix) == holder);
        let first = matching.next()?.prefix;
        Some(format!("top-level prefixes {what}: {} (first: {first})", 1 + matching.count()))
    };
    let few = format!("Map-Servers: only {}, one for each top-level prefix", tops.len());
    let departures = [
        under(None, "that fill a whole block, so that the root delegates them itself"),
        under(Some(IANA), "in no regional registry's block, placed under \"iana\""),
        (tops.len() < options.map_servers && !options.allows_fewer_map_servers).then_some(few),
    ];
    departures.into_iter().flatten().collect()
}

/// The third byte of a node's address.
#[derive(Clone, Copy)]
enum Role {
    Root = 1,
    Region = 2,
    MapServer = 4,
    Resolver = 5,
    Etr = 6,
}

impl Role {
    fn address(self, index: usize) -> Ipv4Addr {
        Ipv4Addr::new(127, (index / 254) as u8, self as u8, (index % 254 + 1) as u8)
    }
}

fn write_servers(
    out: &mut String,
    regions: &Regions,
    tops: &[Top],
    options: &PlanOptions,
) -> fmt::Result {
    writeln!(out, "origin = \"lisp.internal\"\ndns_port = {}", options.dns_port)?;

    let mut spaces =
        BTreeSet::from([Family::V4, Family::V6].map(|family| Prefix::whole(0, family)));
    spaces.extend(tops.iter().map(|top| top.prefix.truncate(0)));
    write_node(out, "lts", "root", Role::Root.address(0))?;
    write_prefixes(out, &Vec::from_iter(spaces))?;
    for (index, (name, blocks)) in regions.servers().into_iter().enumerate() {
        write_node(out, "lts", name, Role::Region.address(index))?;
        write_prefixes(out, &blocks)?;
    }
    for (index, run) in levels::runs(tops, options.map_servers).into_iter().enumerate() {
        let mut held: Vec<_> = run.iter().map(|top| top.prefix).collect();
        held.sort_unstable();
        let name = map_server_name(index + 1);
        write_node(out, "map_server", &name, Role::MapServer.address(index))?;
        write_prefixes(out, &held)?;
    }
    for (index, mode) in RESOLVERS.into_iter().enumerate() {
        write_node(out, "resolver", mode, Role::Resolver.address(index))?;
        writeln!(out, "mode = \"{mode}\"")?;
    }
    Ok(())
}

fn write_sites(
    out: &mut String,
    sites: &[Site<'_>],
    table: &Table,
    options: &PlanOptions,
) -> fmt::Result {
    let mut random = options.seed.map_or_else(rand::make_rng, StdRng::seed_from_u64);
    for (index, site) in sites.iter().enumerate() {
        writeln!(out, "\n[[site]]\nname = \"{}\"", site.name)?;
        write_prefixes(out, &site.prefixes)?;
        let settings = site.given_name.and_then(|name| table.site(name));
        match settings.and_then(|settings| settings.key.as_ref()) {
            Some(key) => {
                writeln!(out, "key = {}", toml::Value::try_from(key).map_err(|_| fmt::Error)?)?
            }
            None => writeln!(out, "key = \"{:032x}\"", random.random::<u128>())?,
        }
        if settings.is_some_and(|settings| settings.more_specifics) {
            writeln!(out, "more_specifics = true")?;
        }
        writeln!(out, "etrs = [\"{}\"]", Role::Etr.address(index % options.etrs))?;
    }
    Ok(())
}

fn write_node(out: &mut String, kind: &str, name: &str, address: Ipv4Addr) -> fmt::Result {
    writeln!(out, "\n[[{kind}]]\nname = \"{name}\"\naddresses = [\"{address}\"]")
}

/// Long lists take many lines, so that an error's line number means something.
fn write_prefixes(out: &mut String, prefixes: &[Prefix]) -> fmt::Result {
    const PER_LINE: usize = 4;
    let wrapped = prefixes.len() > PER_LINE;
    out.push_str("prefixes = [");
    for (index, prefix) in prefixes.iter().enumerate() {
        let comma = if index > 0 { "," } else { "" };
        let gap = match index % PER_LINE {
            0 if wrapped => "\n  ",
            0 => "",
            _ => " ",
        };
        write!(out, "{comma}{gap}\"{prefix}\"")?;
    }
    writeln!(out, "{}]", if wrapped { ",\n" } else { "" })
}
