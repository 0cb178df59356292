//! Pings between cities: a row for each pair.

use foldhash::HashMap;

use super::input::{MOST_POINTS, round_trip};
use super::matrix::Matrix;
use super::points::{self, Point};
use crate::rows::Rows;
use crate::{Error, LatencyUnit};

const SOURCE: &[&str] = &["source", "src", "from"];
const TIME: &[&str] = &["avg", "rtt", "ms"];

pub(super) fn is_header(rows: &Rows) -> bool {
    rows.column(SOURCE).is_some()
}

/// Whether the header calls the column of times `ms`, which settles their unit.
pub(super) fn names_ms(header: &Rows) -> bool {
    header.column(&["ms"]).is_some_and(|column| header.column(TIME) == Some(column))
}

/// The points that the pings have named so far. Names that differ only in case are one point.
#[derive(Default)]
struct NamedPoints {
    places: Vec<Point>,
    points: Vec<Point>,
    /// By each spelling that was met, which saves a search of `places` for every ping.
    by_spelling: HashMap<String, usize>,
    /// By the ID of a place, or by the name in lower case of a point that has no place.
    by_id: HashMap<String, usize>,
}

impl NamedPoints {
    fn number(&mut self, name: &str) -> usize {
        if let Some(&number) = self.by_spelling.get(name) {
            return number;
        }
        let place = points::position(&self.places, name).map(|index| &self.places[index]);
        let id = place.map_or_else(|| name.to_lowercase(), |place| place.id.clone());
        let number = *self.by_id.entry(id).or_insert_with(|| {
            self.points.push(place.cloned().unwrap_or_else(|| Point::named(name)));
            self.points.len() - 1
        });
        self.by_spelling.insert(name.to_owned(), number);
        number
    }
}

/// The points are those that the pings name; `places` tell more about them.
pub(super) fn read(
    mut rows: Rows,
    places: Option<Vec<Point>>,
    unit: LatencyUnit,
) -> Result<(Vec<Point>, Matrix), Error> {
    rows.take_as_header()?;
    let ends = [rows.required(SOURCE)?, rows.required(&["destination", "dst", "to"])?];
    let time = rows.required(TIME)?;
    let mut named = NamedPoints { places: places.unwrap_or_default(), ..NamedPoints::default() };
    let mut times = HashMap::default();
    while rows.advance()? {
        let Some(ms) = round_trip(&rows, time, unit)? else { continue };
        if ends.iter().any(|&column| rows.text(column).is_empty()) {
            return Err(rows.error("a ping needs its source and its destination"));
        }
        let pair = ends.map(|column| named.number(rows.text(column)));
        if named.points.len() > MOST_POINTS {
            return Err(rows.error(format!("there are more than {MOST_POINTS} places")));
        }
        times.entry(pair).and_modify(|least: &mut f32| *least = least.min(ms)).or_insert(ms);
    }
    let mut matrix = Matrix::empty(named.points.len());
    for ([a, b], ms) in times {
        matrix.measure(a, b, ms);
    }
    Ok((named.points, matrix))
}
