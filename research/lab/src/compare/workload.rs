//! What to look up, and a tree to do it in when none is given.

use std::collections::HashSet;

use std::path::Path;

use lisp_wire::Prefix;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use zonegen::Plan;

use super::eid_file;
use crate::Error;

/// Addresses to look up, each once: an ITR's cache would answer a repeat.
#[derive(Clone, Debug)]
pub struct Workload {
    eids: Vec<Prefix>,
    pub(super) source: String,
    pub(super) synthetic: bool,
    column: Option<String>,
}

impl Workload {
    /// Up to `count` addresses, each drawn from a random prefix of a site that has ETRs.
    pub fn sample(plan: &Plan, count: usize, seed: u64) -> Result<Self, Error> {
        let any_live = plan.sites().iter().any(|site| !site.etrs.is_empty());
        let sites = plan.sites().iter().filter(|site| !(any_live && site.etrs.is_empty()));
        let prefixes: Vec<_> = sites.flat_map(|site| &site.prefixes).collect();
        let mut random = StdRng::seed_from_u64(seed);
        let draws = std::iter::from_fn(|| {
            let prefix = prefixes.choose(&mut random)?;
            let host = random.random::<u128>().checked_shr(prefix.length().into()).unwrap_or(0);
            Some(prefix.with_bits(prefix.bits() | host, prefix.family().width()))
        });
        let eids = distinct(draws.take(count.saturating_mul(20))).take(count).collect();
        Self::new(eids, format!("Synthetic look-ups, seed {seed}"), true)
    }

    /// The addresses in a file, one on each line. A prefix stands for its first address.
    ///
    /// If several columns hold addresses, a header must name the destinations, as `src,dst` does.
    pub fn read(path: &Path) -> Result<Self, Error> {
        Self::from_file(path, None)
    }

    /// The addresses in one `column` of a file, given by its heading or by its number from 1.
    pub fn read_column(path: &Path, column: &str) -> Result<Self, Error> {
        Self::from_file(path, Some(column))
    }

    fn from_file(path: &Path, column: Option<&str>) -> Result<Self, Error> {
        let file = eid_file::read(path, column)?;
        let workload = Self::new(distinct(file.eids).collect(), path.display().to_string(), false)?;
        Ok(Self { column: file.column, ..workload })
    }

    /// The column that was read, such as `column 2 ("dst")`, if the file has several.
    pub fn column(&self) -> Option<&str> {
        self.column.as_deref()
    }

    fn new(eids: Vec<Prefix>, source: String, synthetic: bool) -> Result<Self, Error> {
        let cause = if synthetic { "the plan has no site" } else { "it lists no address" };
        match eids.is_empty() {
            true => Err(Error::Workload(format!("{source}: nothing to look up, as {cause}"))),
            false => Ok(Self { eids, source, synthetic, column: None }),
        }
    }

    /// The addresses, in the order in which they are asked for.
    pub fn eids(&self) -> &[Prefix] {
        &self.eids
    }
}

fn distinct(eids: impl IntoIterator<Item = Prefix>) -> impl Iterator<Item = Prefix> {
    let mut seen = HashSet::new();
    eids.into_iter().filter(move |&eid| seen.insert(eid))
}

/// A made-up tree of three levels: the root, five registries with four /8s each, and twenty
/// Map-Servers with six sites each.
pub fn default_plan() -> Plan {
    let node = |kind: &str, name: &str, address: String, prefixes: &[String]| {
        format!("[[{kind}]]\nname = '{name}'\naddresses = ['{address}']\nprefixes = {prefixes:?}\n")
    };
    let mut text = node("lts", "root", "127.0.1.1".into(), &["0.0.0.0/0".into()]);
    for region in 1..=5 {
        let blocks = [0, 1, 2, 3].map(|block| region * 16 + block * 2);
        let held = blocks.map(|block| format!("{block}.0.0.0/8"));
        text += &node("lts", &format!("rer-{region}"), format!("127.0.2.{region}"), &held);
        for (number, block) in (region * 4 - 3..).zip(blocks) {
            let held = [1, 3, 5, 7, 9, 11].map(|site| format!("{block}.{site}.0.0/16"));
            text +=
                &node("map_server", &format!("ms-{number}"), format!("127.0.4.{number}"), &held);
            for (site, prefix) in held.iter().enumerate() {
                text += &format!(
                    "[[site]]\nname = 'site-{number}-{site}'\nprefixes = ['{prefix}']\n\
                     key = 'example'\netrs = ['127.0.6.{number}']\n"
                );
            }
        }
    }
    Plan::parse("the default plan", &text).expect("it is sound")
}
