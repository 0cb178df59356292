//! Gathers the routes of one file, and counts what is left out.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::io;
use std::sync::Arc;

use lisp_tree_input as input;
use lisp_wire::{Key, Prefix, PrefixError};

use super::error::{Error, excerpt};
use super::hints::Hints;
use super::route::{Origin, Route};

/// About seven times today's full table.
const MAX_ROUTES: usize = 10_000_000;
/// No real dump has more peers than one MRT record can count.
const MAX_PATHS: usize = u16::MAX as usize;
/// What routers and registries call the table that belongs to no VRF.
const NO_VRF: [&str; 3] = ["default", "global", "main"];
/// Further warnings about single sites are only counted.
const NOTES_SHOWN: usize = 20;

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
    Range,
    BadInstance,
    TooManyCells,
    Container,
    NotInUse,
    NoPath,
    Local,
    NotIp,
    NoSite,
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
            Self::Range => "a range of addresses, and no prefix",
            Self::BadInstance => "instance ID is not a number",
            Self::TooManyCells => "more cells than the header has",
            Self::Container => "a container of other prefixes",
            Self::NotInUse => "reserved, deprecated or free",
            Self::NoPath => "no AS path follows the prefix",
            Self::Local => "local to the router or its links",
            Self::NotIp => "not an IP prefix",
            Self::NoSite => "outside any site",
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

/// The rows that were left out for one reason.
struct Tally {
    count: u64,
    first_place: u64,
    example: String,
}

/// What a Map-Server's configuration says about a site, beside its prefixes.
#[derive(Clone, Debug)]
pub(super) struct SiteSettings {
    pub(super) key: Option<Key>,
    pub(super) more_specifics: bool,
}

/// All that a file held.
pub(super) struct Collected {
    pub(super) routes: Vec<Route>,
    pub(super) warnings: Vec<String>,
    /// How the file was understood.
    pub(super) format: String,
    pub(super) sites: BTreeMap<Arc<str>, SiteSettings>,
}

/// A route, and where it stood.
struct Entry {
    route: Route,
    place: u64,
    /// The number of its VRF, from 1, or 0 for none.
    vrf: u32,
}

/// The paths to one prefix that have come in a row.
struct Paths {
    first: Entry,
    origins: Vec<u32>,
}

pub(super) struct Collector<'a> {
    file: &'a str,
    hints: &'a Hints,
    /// What places are counted in: "line" or "record".
    unit: &'static str,
    format: String,
    entries: Vec<Entry>,
    paths: Option<Paths>,
    /// The number of each VRF, by its name.
    vrfs: HashMap<String, u32>,
    /// The VRF of the next routes, and the instance that the user gave it.
    vrf: u32,
    instance: Option<u32>,
    sites: BTreeMap<Arc<str>, SiteSettings>,
    skipped: BTreeMap<Skip, Tally>,
    notes: Vec<String>,
    notes_hidden: usize,
}

impl<'a> Collector<'a> {
    pub(super) fn new(file: &'a str, hints: &'a Hints) -> Self {
        hints.progress.begin("routes read", None);
        Self {
            file,
            hints,
            unit: "line",
            format: String::new(),
            entries: Vec::new(),
            paths: None,
            vrfs: HashMap::new(),
            vrf: 0,
            instance: None,
            sites: BTreeMap::new(),
            skipped: BTreeMap::new(),
            notes: Vec::new(),
            notes_hidden: 0,
        }
    }

    pub(super) fn file(&self) -> &str {
        self.file
    }

    pub(super) fn count_in(&mut self, unit: &'static str) {
        self.unit = unit;
    }

    pub(super) fn set_format(&mut self, format: String) {
        self.format = format;
    }

    pub(super) fn set_site(&mut self, name: Arc<str>, settings: SiteSettings) {
        self.sites.insert(name, settings);
    }

    /// Says which VRF the next routes belong to.
    pub(super) fn enter_vrf(&mut self, name: Option<&str>) {
        self.instance = name.and_then(|name| self.hints.vrfs.get(name).copied());
        let is_global = |name: &str| NO_VRF.iter().any(|none| name.eq_ignore_ascii_case(none));
        let next = self.vrfs.len() as u32 + 1;
        self.vrf = match name.filter(|name| self.instance.is_some() || !is_global(name)) {
            Some(name) => *self.vrfs.entry(name.to_owned()).or_insert(next),
            None => 0,
        };
    }

    pub(super) fn add(&mut self, place: u64, route: Route) -> Result<(), Error> {
        let entry = self.entry(place, route);
        self.push(entry)
    }

    /// Adds one of several paths to a prefix. The origin that most of them have counts.
    pub(super) fn add_path(&mut self, place: u64, route: Route) -> Result<(), Error> {
        let origin = if let Origin::As(number) = route.origin { Some(number) } else { None };
        let entry = self.entry(place, route);
        let is_same = |paths: &Paths| {
            paths.first.route.prefix == entry.route.prefix && paths.first.vrf == entry.vrf
        };
        if !self.paths.as_ref().is_some_and(is_same) {
            self.end_paths()?;
        }
        let paths = self.paths.get_or_insert(Paths { first: entry, origins: Vec::new() });
        if paths.origins.len() < MAX_PATHS {
            paths.origins.extend(origin);
        }
        Ok(())
    }

    /// Adds the prefix of the last paths with its commonest origin, the lowest among equals.
    fn end_paths(&mut self) -> Result<(), Error> {
        let Some(Paths { mut first, mut origins }) = self.paths.take() else { return Ok(()) };
        origins.sort_unstable();
        if let Some(votes) = origins.chunk_by(u32::eq).min_by_key(|votes| Reverse(votes.len())) {
            first.route.origin = Origin::As(votes[0]);
        }
        self.push(first)
    }

    fn entry(&self, place: u64, mut route: Route) -> Entry {
        if let Some(instance) = self.instance {
            let whole = Prefix::whole(instance, route.prefix.family());
            route.prefix = whole.with_bits(route.prefix.bits(), route.prefix.length());
        }
        Entry { route, place, vrf: self.vrf }
    }

    fn push(&mut self, entry: Entry) -> Result<(), Error> {
        if entry.route.prefix.length() == 0 {
            self.skip(entry.place, Skip::DefaultRoute, entry.route.prefix);
        } else if self.entries.len() < MAX_ROUTES {
            self.hints.progress.advance(1);
            self.entries.push(entry);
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
            tally.first_place = place;
            tally.example = excerpt(&example.to_string());
        }
    }

    pub(super) fn warn(&mut self, note: String) {
        if self.notes.len() < NOTES_SHOWN {
            self.notes.push(note);
        } else {
            self.notes_hidden += 1;
        }
    }

    pub(super) fn refuse(&self, problem: String) -> Error {
        Error::File { file: self.file.to_owned(), problem }
    }

    pub(super) fn refuse_line(&self, line: u64, problem: String) -> Error {
        Error::Line { file: self.file.to_owned(), line, problem }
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

    /// `cut_off` is the evidence that the file ends early, if the user has accepted that.
    pub(super) fn finish(mut self, cut_off: Option<String>) -> Result<Collected, Error> {
        self.end_paths()?;
        let routes = self.distinct_routes()?;
        let mut notes = Vec::from_iter(cut_off.map(|evidence| {
            format!("is cut off: {evidence}; took the {} prefixes before that", routes.len())
        }));
        let unit = self.unit;
        for (why, Tally { count, first_place, example }) in &self.skipped {
            let plural = if *count == 1 { "" } else { "s" };
            let first = format!("first at {unit} {first_place}: {example}");
            notes.push(format!("left out {count} {unit}{plural}: {} ({first})", why.reason()));
        }
        if routes.is_empty() {
            let notes: String = notes.iter().map(|note| format!("; {note}")).collect();
            return Err(self.refuse(format!(
                "has no usable prefix; expected rows such as \"192.0.2.0/24 64500\", an MRT table \
                 dump or an RIR delegated file, or columns that a header or --column names{notes}"
            )));
        }
        notes.extend(self.vrf_notes());
        notes.append(&mut self.notes);
        if self.notes_hidden > 0 {
            notes.push(format!("and {} more such warnings about sites", self.notes_hidden));
        }
        let warnings = notes.iter().map(|note| format!("{}: {note}", self.file)).collect();
        Ok(Collected { routes, warnings, format: self.format, sites: self.sites })
    }

    fn distinct_routes(&mut self) -> Result<Vec<Route>, Error> {
        let mut entries = std::mem::take(&mut self.entries);
        entries.sort_unstable_by_key(|entry| (entry.route.prefix, entry.place));
        for same in entries.chunk_by(|a, b| a.route.prefix == b.route.prefix) {
            let kept = &same[0];
            for repeat in &same[1..] {
                if repeat.vrf != kept.vrf {
                    self.check_vrfs(kept, repeat)?;
                }
                let agrees = repeat.route.origin == kept.route.origin;
                let why = if agrees { Skip::Duplicate } else { Skip::OtherOrigin };
                self.skip(repeat.place, why, repeat.route.prefix);
            }
        }
        entries.dedup_by_key(|entry| entry.route.prefix);
        Ok(entries.into_iter().map(|entry| entry.route).collect())
    }

    /// Refuses one prefix in two VRFs, unless the user has put both into one instance.
    fn check_vrfs(&self, kept: &Entry, repeat: &Entry) -> Result<(), Error> {
        let names = [kept, repeat].map(|entry| {
            self.vrfs.iter().find(|&(_, &number)| number == entry.vrf).map(|(name, _)| name)
        });
        let mut unplaced =
            names.iter().flatten().filter(|&&name| !self.hints.vrfs.contains_key(name));
        let Some(example) = unplaced.next_back() else { return Ok(()) };
        let [first, second] = names.map(|name| {
            name.map_or("the global table".into(), |name| format!("VRF {}", excerpt(name)))
        });
        let problem = format!(
            "{} is in {second}, and also in {first} on line {}; that needs two instances, so give \
             each VRF an instance ID, as with --vrf {}",
            repeat.route.prefix,
            kept.place,
            excerpt(&format!("{example}=1")),
        );
        Err(self.refuse_line(repeat.place, problem))
    }

    fn vrf_notes(&self) -> Vec<String> {
        let unknown = self.hints.vrfs.keys().filter(|&name| !self.vrfs.contains_key(name));
        let mut notes: Vec<_> =
            unknown.map(|name| format!("has no VRF {}", excerpt(name))).collect();
        let unplaced = self.vrfs.keys().filter(|&name| !self.hints.vrfs.contains_key(name));
        let mut unplaced: Vec<_> = unplaced.map(String::as_str).collect();
        unplaced.sort_unstable();
        if !unplaced.is_empty() {
            let names = excerpt(&unplaced.join(", "));
            notes.push(format!(
                "put the VRFs {names} into instance 0; --vrf NAME=ID chooses another"
            ));
        }
        notes
    }
}
