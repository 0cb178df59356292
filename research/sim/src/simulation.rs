//! A whole run: from the options to the results.

use std::collections::BTreeSet;
use std::io::Write;

use lisp_tree_report::Csv;
use rayon::prelude::*;
use zonegen::Plan;
use zonegen::import::{ReadOptions, Table};

use crate::feed::Feed;
use crate::results::{TableUse, provenance};
use crate::run::{CSV_HEADINGS, Run};
use crate::systems::{self, Layout};
use crate::world::World;
use crate::{Error, Options, Results, latency, synthetic_table};

/// A simulation with its inputs open, ready to run.
pub struct Simulation {
    options: Options,
    world: World,
    tree: Layout,
    feed: Feed,
    table: TableUse,
    warnings: Vec<String>,
}

impl Simulation {
    /// Reads the prefixes and delays, and opens the trace.
    pub fn new(options: &Options) -> Result<Self, Error> {
        let (world, tree, table, warnings) = if let Some(path) = &options.plan {
            let plan = Plan::read(path)?;
            let world = World::of_plan(&plan, options)?;
            let source = latency::name(path);
            let prefixes = world.sites.len() as u64;
            let tree = Layout::of_plan(&world, &plan);
            let warnings = plan.warnings().iter().map(ToString::to_string).collect();
            (world, tree, TableUse { source, prefixes, ..TableUse::default() }, warnings)
        } else {
            let (table, usage) = read_table(options)?;
            let world = World::new(table.routes(), &[], options)?;
            let tree = Layout::of_paper(&world);
            (world, tree, usage, table.warnings().to_vec())
        };
        let feed = Feed::new(&world, options)?;
        Ok(Self { options: options.clone(), world, tree, feed, table, warnings })
    }

    /// What the user should know about the inputs.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Runs every system on all cores. The results do not depend on how many there are.
    ///
    /// `csv` gets a row for each look-up, and `progress` the number of packets so far, with the
    /// most that there will be if that is known.
    pub fn run(
        self,
        csv: Option<&mut (dyn Write + Send)>,
        progress: impl FnMut(u64, Option<u64>) + Send,
    ) -> Result<Results, Error> {
        let Self { options, world, tree, feed, table, .. } = self;
        let chosen: BTreeSet<_> = options.systems.iter().copied().collect();
        let start = |system: crate::System| {
            Ok(Run::new(system, &world, systems::build(system, &world, &tree)?, &options))
        };
        let mut runs = chosen.into_par_iter().map(start).collect::<Result<Vec<_>, Error>>()?;
        let mut csv =
            csv.map(|to| Csv::new(to, CSV_HEADINGS)).transpose().map_err(Error::Output)?;
        let traffic = feed.drain(&world.scopes, progress, |batch| {
            runs.par_iter_mut().with_max_len(1).for_each(|run| run.forward(batch));
            let Some(csv) = &mut csv else { return Ok(()) };
            for run in &runs {
                run.write_recent(csv, options.trace.is_none()).map_err(Error::Output)?;
            }
            Ok(())
        })?;
        if let Some(csv) = csv {
            csv.finish().and_then(|output| output.flush()).map_err(Error::Output)?;
        }
        let home = world.sites[world.home].prefix;
        let place = world.latency.name(world.itr().point);
        Ok(Results {
            seed: options.seed,
            basis: provenance(&table, &traffic, world.latency.basis),
            table,
            traffic,
            latency: world.latency.description.clone(),
            itr: format!("{home} at {place}"),
            systems: runs.into_iter().map(Run::finish).collect(),
        })
    }
}

pub(crate) fn read_table(options: &Options) -> Result<(Table, TableUse), Error> {
    let (whole, source) = match &options.table {
        None => (
            synthetic_table::table(options.synthetic_prefixes, options.seed)?,
            "synthetic".to_owned(),
        ),
        Some(path) => {
            let mut how = ReadOptions::default();
            how.partial = options.partial;
            (Table::read(path, how)?, latency::name(path))
        }
    };
    let listed = whole.routes().len() as u64;
    let table = if options.more_specifics { whole } else { whole.top_level() };
    let prefixes = table.routes().len() as u64;
    let synthetic = options.table.is_none();
    Ok((
        table,
        TableUse { source, synthetic, prefixes, more_specifics_filtered: listed - prefixes },
    ))
}
