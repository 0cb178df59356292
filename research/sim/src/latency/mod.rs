//! How long a message takes between two places.

mod iplane;
mod matrix;
mod pings;
mod points;

use std::path::Path;

use lisp_tree_report::geo::{CITIES, Coordinates};
use points::Point;

use crate::rows::Rows;
use crate::{Error, Nanos, Options};

const FILE_LIMIT: u64 = 1 << 30;
/// A matrix of this many points takes 100 MB.
const MOST_POINTS: usize = 5000;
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
    Links(iplane::Atlas),
}

/// Points, and the round-trip times between them.
pub(crate) struct Latency {
    pub(crate) description: String,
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
        if path.is_dir() || name(path).starts_with("inter_pop_links") {
            return iplane::load(path, itr);
        }
        let mut rows = Rows::open(path, FILE_LIMIT)?;
        if !rows
            .skip_title(|it| points::is_header(it) || pings::is_header(it) || matrix::starts(it))?
        {
            let forms = "a square of round-trip times, pings with the columns source, \
                         destination and avg, or places with latitude and longitude";
            return Err(Error::in_file(path, format!("gives no latencies; use {forms}")));
        }
        if points::is_header(&rows) {
            return Self::estimated(&name(path), points::from_rows(rows)?, itr);
        }
        let read = if pings::is_header(&rows) { pings::read } else { matrix::read };
        let (points, mut matrix) = read(rows, places)?;
        let missing = matrix.complete(&points).map_err(|problem| Error::in_file(path, problem))?;
        let mut description = format!("{}: measured between {} points", name(path), points.len());
        if missing > 0 {
            description += &format!(", with {missing} missing pairs estimated");
        }
        Self::new(description, points, matrix, itr)
    }

    pub(crate) fn built_in(itr: Option<&str>) -> Result<Self, Error> {
        let latency = Self::estimated("built in", CITIES.iter().map(Point::from).collect(), itr)?;
        // The list has the great exchanges first, after the paper's vantage point.
        Ok(Self { core: (1..=CORE as u32).collect(), ..latency })
    }

    fn estimated(source: &str, points: Vec<Point>, itr: Option<&str>) -> Result<Self, Error> {
        let description =
            format!("{source}: {} places, by CoreSim's distance estimator", points.len());
        let matrix = matrix::Matrix::estimated(&points);
        Self::new(description, points, matrix, itr)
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
        Ok(Self { description, points, delays: Delays::Matrix(matrix), core, vantage })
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
            Delays::Links(atlas) => atlas.round_trip(a, b),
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
            Delays::Links(atlas) => atlas.point_of(asn),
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

/// A file's name without its folders, which mean nothing to a report's reader.
pub(crate) fn name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

/// A round-trip time, or `None` for the ways in which files say that it is missing.
fn round_trip(row: &Rows, column: usize) -> Result<Option<f32>, Error> {
    row.read(column, "a round-trip time of at most 60000 ms", |text| {
        if ["", "-", "NA", "N/A"].iter().any(|none| none.eq_ignore_ascii_case(text)) {
            return Some(None);
        }
        let ms: f32 = text.parse().ok()?;
        (ms.is_nan() || ms <= 60_000.0).then_some((ms > 0.0).then_some(ms))
    })
}

#[cfg(test)]
mod tests;
