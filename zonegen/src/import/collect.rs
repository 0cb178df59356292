//! Gathers the routes of one file, and counts what is left out.

use std::collections::BTreeMap;
use std::io;

use lisp_tree_input as input;
use lisp_wire::PrefixError;

use super::error::excerpt;
use super::{Error, Route, Table};

/// About seven times today's full table.
const MAX_ROUTES: usize = 10_000_000;

/// Why a row is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Skip {
    Unreadable,
    BadOrigin,
    GroupedOrigin,
    HostBits,
    DefaultRoute,
    Duplicate,
    OtherOrigin,
    NotDelegated,
    NotUnicastTable,
}

impl Skip {
    fn reason(self) -> &'static str {
        match self {
            Self::Unreadable => "no readable prefix",
            Self::BadOrigin => "origin is not an AS number",
            Self::GroupedOrigin => "origin could be one AS or several; write 13335 or {13,335}",
            Self::HostBits => "host bits set",
            Self::DefaultRoute => "default route",
            Self::Duplicate => "prefix listed before",
            Self::OtherOrigin => "prefix listed before with another origin",
            Self::NotDelegated => "neither allocated nor assigned",
            Self::NotUnicastTable => "not part of a unicast table dump",
        }
    }
}

impl From<PrefixError> for Skip {
    fn from(error: PrefixError) -> Self {
        match error {
            PrefixError::HostBits { .. } => Self::HostBits,
            _ => Self::Unreadable,
        }
    }
}

struct Tally {
    count: u64,
    first_place: u64,
    example: String,
}

pub(super) struct Collector<'a> {
    pub(super) file: &'a str,
    /// What places are counted in: "line" or "record".
    pub(super) unit: &'static str,
    routes: Vec<(Route, u64)>,
    skipped: BTreeMap<Skip, Tally>,
}

impl<'a> Collector<'a> {
    pub(super) fn new(file: &'a str) -> Self {
        Self { file, unit: "line", routes: Vec::new(), skipped: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, place: u64, route: Route) -> Result<(), Error> {
        if route.prefix.length() == 0 {
            self.skip(place, Skip::DefaultRoute, route.prefix);
        } else if self.routes.len() < MAX_ROUTES {
            self.routes.push((route, place));
        } else {
            return Err(self.refuse(format!("has more than {MAX_ROUTES} prefixes, the limit")));
        }
        Ok(())
    }

    pub(super) fn skip(&mut self, place: u64, why: Skip, example: impl ToString) {
        let empty = Tally { count: 0, first_place: u64::MAX, example: String::new() };
        let tally = self.skipped.entry(why).or_insert(empty);
        tally.count += 1;
        if place < tally.first_place {
            (tally.first_place, tally.example) = (place, excerpt(&example.to_string()));
        }
    }

    pub(super) fn refuse(&self, problem: String) -> Error {
        Error::File { file: self.file.to_owned(), problem }
    }

    pub(super) fn cut_off(&self, evidence: String) -> Error {
        Error::CutOff { file: self.file.to_owned(), evidence }
    }

    pub(super) fn failure(&self, error: io::Error) -> Error {
        match input::Error::from_io(self.file, error) {
            input::Error::CutOff { format, .. } => {
                self.cut_off(format!("its {format} data ends early"))
            }
            error => error.into(),
        }
    }

    pub(super) fn finish(mut self, cut_off: Option<String>) -> Result<Table, Error> {
        let routes = self.distinct_routes();
        let cut_off = cut_off.map(|evidence| {
            format!("is cut off: {evidence}; took the {} prefixes before that", routes.len())
        });
        let skipped = self.skipped.iter().map(|(why, Tally { count, first_place, example })| {
            let (unit, reason) = (self.unit, why.reason());
            let plural = if *count == 1 { "" } else { "s" };
            format!(
                "left out {count} {unit}{plural}: {reason} (first at {unit} {first_place}: {example})"
            )
        });
        let notes: Vec<_> = cut_off.into_iter().chain(skipped).collect();
        if routes.is_empty() {
            let notes: String = notes.iter().map(|note| format!("; {note}")).collect();
            return Err(self.refuse(format!(
                "has no usable prefix; expected rows such as \"192.0.2.0/24 64500\", \
                 an MRT table dump or an RIR delegated file{notes}"
            )));
        }
        let warnings = notes.iter().map(|note| format!("{}: {note}", self.file)).collect();
        Ok(Table { routes, warnings })
    }

    fn distinct_routes(&mut self) -> Vec<Route> {
        let mut all = std::mem::take(&mut self.routes);
        all.sort_unstable_by_key(|(route, place)| (route.prefix, *place));
        all.dedup_by(|(route, place), (kept, _)| {
            let repeated = route.prefix == kept.prefix;
            if repeated {
                let same = route.origin == kept.origin;
                let why = if same { Skip::Duplicate } else { Skip::OtherOrigin };
                self.skip(*place, why, route.prefix);
            }
            repeated
        });
        all.into_iter().map(|(route, _)| route).collect()
    }
}
