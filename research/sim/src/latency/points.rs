//! Named points, and files of their coordinates.

use std::path::Path;

use lisp_tree_report::geo::{City, Coordinates};

use super::input::{FILE_LIMIT, MOST_POINTS};
use crate::Error;
use crate::rows::Rows;

const LATITUDE: &[&str] = &["latitude", "lat"];

#[derive(Clone)]
pub(super) struct Point {
    /// What a file of pings calls it.
    pub(super) id: String,
    pub(super) name: String,
    /// An ISO 3166 code.
    pub(super) country: Option<String>,
    pub(super) coordinates: Option<Coordinates>,
}

impl Point {
    pub(super) fn named(name: impl ToString) -> Self {
        Self { id: name.to_string(), name: name.to_string(), country: None, coordinates: None }
    }
}

impl From<&City> for Point {
    fn from(city: &City) -> Self {
        let country = Some(city.country.to_owned());
        Self { country, coordinates: Some(city.coordinates), ..Self::named(city.name) }
    }
}

pub(super) fn is_header(rows: &Rows) -> bool {
    rows.column(LATITUDE).is_some()
}

pub(super) fn read(path: &Path) -> Result<Vec<Point>, Error> {
    let mut rows = Rows::open(path, FILE_LIMIT)?;
    if !rows.skip_title(is_header)? {
        return Err(Error::in_file(path, "needs a header with the columns latitude and longitude"));
    }
    from_rows(rows)
}

pub(super) fn from_rows(mut rows: Rows) -> Result<Vec<Point>, Error> {
    rows.take_as_header()?;
    let north = rows.required(LATITUDE)?;
    let east = rows.required(&["longitude", "lon", "lng"])?;
    let id = rows.column(&["id"]);
    let name = rows.column(&["title", "name", "city", "country"]);
    let country = rows.column(&["iso", "country"]);
    let mut points = Vec::new();
    while rows.advance()? {
        if points.len() == MOST_POINTS {
            return Err(rows.error(format!("there are more than {MOST_POINTS} places")));
        }
        let within = |limit: f64| {
            move |text: &str| text.parse().ok().filter(|degrees: &f64| degrees.abs() <= limit)
        };
        let latitude = rows.read(north, "a latitude from -90 to 90", within(90.0))?;
        let longitude = rows.read(east, "a longitude from -180 to 180", within(180.0))?;
        let text = |column: Option<usize>| column.map(|column| rows.text(column).to_owned());
        let name = text(name.or(id)).unwrap_or_else(|| points.len().to_string());
        if name.is_empty() {
            return Err(rows.error("this place has no name"));
        }
        points.push(Point {
            id: text(id).unwrap_or_else(|| name.clone()),
            name,
            country: text(country).map(|code| code.to_ascii_uppercase()),
            coordinates: Some(Coordinates { latitude, longitude }),
        });
    }
    if points.is_empty() { Err(Error::in_file(rows.path(), "has no places")) } else { Ok(points) }
}

/// The point with this ID, or else with this ID or name in any letter case.
pub(super) fn position(points: &[Point], name: &str) -> Option<usize> {
    let lower = name.to_lowercase();
    let by_id = points.iter().position(|point| point.id == name);
    by_id
        .or_else(|| points.iter().position(|point| point.id.to_lowercase() == lower))
        .or_else(|| points.iter().position(|point| point.name.to_lowercase() == lower))
}

/// The point where the ITR stands.
pub(super) fn find(points: &[Point], name: &str) -> Result<u32, Error> {
    position(points, name).map(|point| point as u32).ok_or_else(|| {
        let some: Vec<_> = points.iter().take(3).map(|point| format!("{:?}", point.name)).collect();
        Error::Options(format!("no place for the ITR is named {name:?}; try {}", some.join(" or ")))
    })
}

pub(super) fn nearest(points: &[Point], to: Coordinates) -> Option<u32> {
    let distances =
        (0..).zip(points).filter_map(|(at, point)| Some((at, point.coordinates?.distance_km(to))));
    distances.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(at, _)| at)
}
