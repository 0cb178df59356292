//! What to look up, and a tree to do it in when none is given.

use std::collections::HashSet;
use std::io::BufRead;
use std::path::Path;

use lisp_wire::Prefix;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use zonegen::Plan;

use crate::Error;

const MAX_FILE_BYTES: u64 = 64 << 20;

/// Addresses to look up, each once: an ITR's cache would answer a repeat.
#[derive(Clone, Debug)]
pub struct Workload {
    eids: Vec<Prefix>,
    pub(super) source: String,
    pub(super) synthetic: bool,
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

    /// The addresses in a file, one on each line, in the first column that has one. A prefix stands for its first address.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let (name, mut eids) = (path.display().to_string(), Vec::new());
        let mut column = None;
        for (number, line) in (1..).zip(lisp_tree_input::open_text(path, MAX_FILE_BYTES)?.lines()) {
            let line = line.map_err(|error| lisp_tree_input::Error::from_io(&name, error))?;
            let cells = line.split(|c: char| c.is_whitespace() || ",;\"".contains(c));
            let cells: Vec<_> = cells.filter(|cell| !cell.is_empty()).collect();
            if cells.first().is_none_or(|first| first.starts_with('#')) {
                continue;
            }
            // Rows before the first that looks like an address are titles.
            let is_dotted = |cell: &&str| cell.matches(['.', ':']).count() > 1;
            column = column.or_else(|| cells.iter().position(is_dotted));
            let Some(column) = column else { continue };
            match cells.get(column).copied().unwrap_or_default().parse::<Prefix>() {
                Ok(eid) => eids.push(eid.first()),
                Err(error) => return Err(Error::Workload(format!("{name}:{number}: {error}"))),
            }
        }
        Self::new(distinct(eids).collect(), name, false)
    }

    fn new(eids: Vec<Prefix>, source: String, synthetic: bool) -> Result<Self, Error> {
        let cause = if synthetic { "the plan has no site" } else { "it lists no address" };
        match eids.is_empty() {
            true => Err(Error::Workload(format!("{source}: nothing to look up, as {cause}"))),
            false => Ok(Self { eids, source, synthetic }),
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
