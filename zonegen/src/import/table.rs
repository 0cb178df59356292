//! A routing table, whatever it was read from.

use std::collections::{BTreeMap, HashSet};
use std::io::BufRead;
use std::path::Path;
use std::sync::Arc;

use lisp_tree_input as input;

use super::collect::{Collected, Collector, SiteSettings};
use super::error::Error;
use super::hints::Hints;
use super::route::{Origin, Route};
use super::{mrt, text};

/// How to read a table.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Take what there is of a file that is cut off, with a warning, instead of failing.
    pub partial: bool,
}

/// Routes in the order of their prefixes, with no prefix twice and no default route.
#[derive(Clone, Debug, Default)]
pub struct Table {
    routes: Vec<Route>,
    warnings: Vec<String>,
    format: String,
    sites: BTreeMap<Arc<str>, SiteSettings>,
}

impl Table {
    /// Reads a table, telling its format and compression from its content.
    pub fn read(path: impl AsRef<Path>, options: ReadOptions) -> Result<Self, Error> {
        Self::read_with(path, options, &Hints::default())
    }

    /// The same for a table whose columns or VRFs need explaining.
    pub fn read_with(
        path: impl AsRef<Path>,
        options: ReadOptions,
        hints: &Hints,
    ) -> Result<Self, Error> {
        let path = path.as_ref();
        let file = path.display().to_string();
        let mut collector = Collector::new(&file, hints);
        let outcome = input::open(path, mrt::LIMIT).map_err(Error::from).and_then(|mut bytes| {
            if mrt::detect(bytes.fill_buf().map_err(|error| collector.failure(error))?) {
                return mrt::read(bytes, &mut collector);
            }
            text::check_size(path)?;
            text::read(input::decode_lossy(&file, bytes)?, &hints.columns, &mut collector)
        });
        let cut_off = match outcome {
            Ok(()) => None,
            Err(Error::CutOff { evidence, .. }) if options.partial => Some(evidence),
            Err(error) => return Err(error),
        };
        let Collected { routes, warnings, format, sites } = collector.finish(cut_off)?;
        Ok(Self { routes, warnings, format, sites })
    }

    /// One line on how the file was understood, and what it holds.
    pub fn summary(&self) -> String {
        let origins = self.routes.iter().map(|route| &route.origin);
        let (unknown, known): (Vec<_>, Vec<_>) =
            origins.partition(|&origin| *origin == Origin::Unknown);
        let sites = unknown.len() + HashSet::<_>::from_iter(known).len();
        let prefixes = self.routes.len();
        format!(
            "read as {}: {prefixes} {} in {sites} {}",
            self.format,
            if prefixes == 1 { "prefix" } else { "prefixes" },
            if sites == 1 { "site" } else { "sites" }
        )
    }

    /// What the table says about a site that it names.
    pub(super) fn site(&self, name: &str) -> Option<&SiteSettings> {
        self.sites.get(name)
    }

    /// The routes. Each comes just before those inside it.
    pub fn routes(&self) -> &[Route] {
        &self.routes
    }

    /// What was left out in reading: one line for each reason, with a count and an example.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The table without the prefixes that lie inside another.
    pub fn top_level(&self) -> Self {
        let routes = self.nests().map(|nest| nest[0].clone()).collect();
        Self {
            routes,
            warnings: self.warnings.clone(),
            format: self.format.clone(),
            sites: self.sites.clone(),
        }
    }

    /// Each top-level route, followed by those inside it.
    pub(super) fn nests(&self) -> impl Iterator<Item = &[Route]> {
        let mut rest = &self.routes[..];
        std::iter::from_fn(move || {
            let top = rest.first()?.prefix;
            rest.split_off(..rest.iter().take_while(|route| top.contains(route.prefix)).count())
        })
    }
}

/// Drops default routes, and all but the first route of a prefix.
impl FromIterator<Route> for Table {
    fn from_iter<I: IntoIterator<Item = Route>>(routes: I) -> Self {
        let mut routes: Vec<_> =
            routes.into_iter().filter(|route| route.prefix.length() > 0).collect();
        routes.sort_by_key(|route| route.prefix);
        routes.dedup_by_key(|route| route.prefix);
        Self { routes, format: "a list of routes".into(), ..Self::default() }
    }
}
