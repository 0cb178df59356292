//! How long a message takes between two places.

mod input;
mod iplane;
mod matrix;
mod pings;
mod points;

use std::path::Path;

use lisp_tree_report::Basis;
use lisp_tree_report::geo::{CITIES, Coordinates};

use self::input::FILE_LIMIT;
use self::points::Point;
use crate::rows::Rows;
use crate::time::Nanos;
use crate::{Error, LatencyUnit, Options};

/// How many well-connected points hold the roots.
const CORE: usize = 16;

/// Where a node stands. Nodes of one network reach each other at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) point: u32,
    pub(crate) network: u32,
}

enum Delays {
    Matrix(matrix::Matrix),
    Links(iplane::LinkDelays),
}

/// Points, and the round-trip times between them.
pub(crate) struct Latency {
    pub(crate) description: String,
    pub(crate) basis: Basis,
    points: Vec<Point>,
    delays: Delays,
    /// The best-connected points, best first.
    core: Vec<u32>,
    /// Where the ITR is.
    pub(crate) vantage: u32,
}

impl Latency {
    pub(crate) fn load(options: &Options) -> Result<Self, Error> {
        let itr = options.itr.as_deref();
        let places = options.places.as_deref().map(points::read).transpose()?;
        let Some(path) = &options.latency else {
            return match options.places.as_deref().zip(places) {
                Some((path, points)) => Self::estimated(&name(path), points, itr),
                None => Self::built_in(itr),
            };
        };
        let unit = options.latency_unit.unwrap_or(LatencyUnit::Milliseconds);
        if path.is_dir() || name(path).starts_with("inter_pop_links") {
            return Self::of_iplane(path, unit, itr);
        }
        let mut rows = Rows::open(path, FILE_LIMIT)?;
        if !rows.skip_title(|row| {
            points::is_header(row) || pings::is_header(row) || matrix::starts(row)
        })? {
            let forms = "a square of round-trip times, pings with the columns source, \
                         destination and avg, or places with latitude and longitude";
            return Err(Error::in_file(path, format!("gives no latencies; use {forms}")));
        }
        if points::is_header(&rows) {
            if options.latency_unit.is_some() {
                return Err(Error::in_file(
                    path,
                    "has coordinates and no times; leave out --latency-unit",
                ));
            }
            return Self::estimated(&name(path), points::from_rows(rows)?, itr);
        }
        let is_pings = pings::is_header(&rows);
        let unit_is_known = options.latency_unit.is_some() || is_pings && pings::names_ms(&rows);
        let read = if is_pings { pings::read } else { matrix::read };
        let (points, mut matrix) = read(rows, places, unit)?;
        if !unit_is_known && let Some(median) = matrix.median() {
            check_milliseconds(median).map_err(|problem| Error::in_file(path, problem))?;
        }
        let missing = matrix.complete(&points).map_err(|problem| Error::in_file(path, problem))?;
        let mut description = format!("{}: measured between {} points", name(path), points.len());
        if missing > 0 {
            description += &format!(", with {missing} missing pairs estimated");
        }
        Self::new(description, points, matrix, itr)
    }

    pub(crate) fn built_in(itr: Option<&str>) -> Result<Self, Error> {
        let latency = Self::estimated("built in", CITIES.iter().map(Point::from).collect(), itr)?;
        // The list starts with the paper's vantage point, and the largest exchange points follow.
        Ok(Self { core: (1..=CORE as u32).collect(), ..latency })
    }

    fn of_iplane(path: &Path, unit: LatencyUnit, itr: Option<&str>) -> Result<Self, Error> {
        let iplane::Topology { points, delays, mut by_degree, vantage } =
            iplane::load(path, unit, itr)?;
        by_degree.truncate(CORE);
        let description = format!("{}: iPlane's links between {} ASes", name(path), points.len());
        let delays = Delays::Links(delays);
        // Its links are measured, but the paths through them are estimates.
        Ok(Self { description, basis: Basis::Modelled, points, delays, core: by_degree, vantage })
    }

    fn estimated(source: &str, points: Vec<Point>, itr: Option<&str>) -> Result<Self, Error> {
        let description =
            format!("{source}: {} places, by CoreSim's distance estimator", points.len());
        let matrix = matrix::Matrix::estimated(&points);
        Ok(Self { basis: Basis::Modelled, ..Self::new(description, points, matrix, itr)? })
    }

    fn new(
        description: String,
        points: Vec<Point>,
        matrix: matrix::Matrix,
        itr: Option<&str>,
    ) -> Result<Self, Error> {
        let vantage = match itr {
            Some(name) => points::find(&points, name)?,
            None => points::nearest(&points, CITIES[0].coordinates).unwrap_or(0),
        };
        let core = matrix.most_central(CORE);
        let delays = Delays::Matrix(matrix);
        Ok(Self { description, basis: Basis::Measured, points, delays, core, vantage })
    }

    /// Half the round trip.
    pub(crate) fn one_way(&self, from: Place, to: Place) -> Nanos {
        if from == to {
            return 0;
        }
        (f64::from(self.round_trip_ms(from.point, to.point)) * 500_000.0) as Nanos
    }

    /// Between two networks at these points.
    pub(crate) fn round_trip_ms(&self, a: u32, b: u32) -> f32 {
        match &self.delays {
            Delays::Matrix(matrix) => matrix.get(a as usize, b as usize),
            Delays::Links(delays) => delays.round_trip(a, b),
        }
    }

    pub(crate) fn point_count(&self) -> u32 {
        self.points.len() as u32
    }

    pub(crate) fn name(&self, point: u32) -> &str {
        &self.points[point as usize].name
    }

    /// The places of the 16 core networks, which share points if there are few.
    pub(crate) fn core(&self) -> impl Iterator<Item = Place> {
        let points = self.core.iter().cycle().take(CORE);
        points.zip(1..).map(|(&point, rank)| Place { point, network: u32::MAX - rank })
    }

    /// The point of an AS, where the source knows it.
    pub(crate) fn point_of(&self, asn: u32) -> Option<u32> {
        match &self.delays {
            Delays::Matrix(_) => None,
            Delays::Links(delays) => delays.point_of(asn),
        }
    }

    /// The points in a country, or else those nearest to its cities, or else all.
    pub(crate) fn points_for(&self, country: Option<&str>) -> Vec<u32> {
        let all = 0..self.points.len() as u32;
        let within = |&point: &u32| self.points[point as usize].country.as_deref() == country;
        let cities = CITIES.iter().filter(|city| Some(city.country) == country);
        let near = |at: Coordinates| points::nearest(&self.points, at);
        let choices: [Vec<u32>; 2] = [
            all.clone().filter(|point| country.is_some() && within(point)).collect(),
            cities.filter_map(|city| near(city.coordinates)).collect(),
        ];
        choices.into_iter().find(|points| !points.is_empty()).unwrap_or_else(|| all.collect())
    }
}

/// Refuses times that are unlikely to be milliseconds, since a wrong unit skews every result.
fn check_milliseconds(median: f32) -> Result<(), String> {
    let (unit, symbol) = if median < 1.0 {
        ("seconds", "s")
    } else if median > 3000.0 {
        ("microseconds", "us")
    } else {
        return Ok(());
    };
    Err(format!(
        "its median round trip is {median}, which looks like {unit}; \
         give --latency-unit {symbol} if so, or else --latency-unit ms"
    ))
}

/// A file's name without its folders, which mean nothing to a report's reader.
pub(crate) fn name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

#[cfg(test)]
mod tests;
