//! A routing table, whatever it was read from.

use std::fmt;
use std::io::BufRead;
use std::path::Path;
use std::sync::Arc;

use lisp_tree_input as input;
use lisp_wire::Prefix;

use super::collect::Collector;
use super::{Error, mrt, text};

/// Who announces or holds a prefix.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Origin {
    /// An autonomous system.
    As(u32),
    /// The opaque ID that a registry gives to one organisation.
    Holder(Arc<str>),
    /// The table does not say.
    Unknown,
}

/// A two-letter country code, in upper case.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Country([u8; 2]);

impl Country {
    /// The code that `text` spells in either case. `ZZ` stands for no country.
    pub fn new(text: &str) -> Option<Self> {
        let code = <[u8; 2]>::try_from(text.as_bytes()).ok()?.map(|c| c.to_ascii_uppercase());
        (code.iter().all(u8::is_ascii_uppercase) && &code != b"ZZ").then_some(Self(code))
    }

    /// The two letters.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl fmt::Display for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

/// One prefix of a [`Table`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// The prefix.
    pub prefix: Prefix,
    /// Its origin; the first, if the table lists several.
    pub origin: Origin,
    /// Its country, if the table has one.
    pub country: Option<Country>,
}

impl Route {
    /// A route from its parts.
    pub fn new(prefix: Prefix, origin: Origin, country: Option<Country>) -> Self {
        Self { prefix, origin, country }
    }
}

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
    pub(super) routes: Vec<Route>,
    pub(super) warnings: Vec<String>,
}

impl Table {
    /// Reads a table, telling its format and compression from its content.
    pub fn read(path: impl AsRef<Path>, options: ReadOptions) -> Result<Self, Error> {
        let path = path.as_ref();
        let file = path.display().to_string();
        let mut collector = Collector::new(&file);
        let outcome = input::open(path, mrt::LIMIT).map_err(Error::from).and_then(|mut bytes| {
            if mrt::detect(bytes.fill_buf().map_err(|error| collector.failure(error))?) {
                return mrt::read(bytes, &mut collector);
            }
            text::check_size(path)?;
            text::read(input::decode_lossy(&file, bytes)?, &mut collector)
        });
        let cut_off = match outcome {
            Ok(()) => None,
            Err(Error::CutOff { evidence, .. }) if options.partial => Some(evidence),
            Err(error) => return Err(error),
        };
        collector.finish(cut_off)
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
        Self { routes, warnings: self.warnings.clone() }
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
        let mut routes: Vec<_> = routes.into_iter().filter(|r| r.prefix.length() > 0).collect();
        routes.sort_by_key(|route| route.prefix);
        routes.dedup_by_key(|route| route.prefix);
        Self { routes, warnings: Vec::new() }
    }
}
