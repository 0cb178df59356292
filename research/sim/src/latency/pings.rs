//! Pings between cities: a row for each pair.

use foldhash::HashMap;

use super::matrix::Matrix;
use super::points::Point;
use super::{MOST_POINTS, round_trip};
use crate::Error;
use crate::rows::Rows;

const SOURCE: &[&str] = &["source", "src", "from"];

pub(super) fn is_header(rows: &Rows) -> bool {
    rows.column(SOURCE).is_some()
}

/// The points are those that the pings name; `places` tell more about them.
pub(super) fn read(
    mut rows: Rows,
    places: Option<Vec<Point>>,
) -> Result<(Vec<Point>, Matrix), Error> {
    rows.take_as_header()?;
    let ends = [rows.required(SOURCE)?, rows.required(&["destination", "dst", "to"])?];
    let time = rows.required(&["avg", "rtt", "ms"])?;
    let places = places.unwrap_or_default();
    let (mut points, mut numbers, mut times) = (Vec::new(), HashMap::default(), HashMap::default());
    while rows.advance()? {
        let Some(ms) = round_trip(&rows, time)? else { continue };
        if ends.iter().any(|&column| rows.text(column).is_empty()) {
            return Err(rows.error("a ping needs its source and its destination"));
        }
        let pair = ends.map(|column| {
            let id = rows.text(column);
            *numbers.entry(id.to_owned()).or_insert_with(|| {
                let known = places.iter().find(|place| place.id == id);
                points.push(known.cloned().unwrap_or_else(|| Point::named(id)));
                points.len() - 1
            })
        });
        if points.len() > MOST_POINTS {
            return Err(rows.error(format!("there are more than {MOST_POINTS} places")));
        }
        times.entry(pair).and_modify(|least: &mut f32| *least = least.min(ms)).or_insert(ms);
    }
    let mut matrix = Matrix::empty(points.len());
    times.into_iter().for_each(|([a, b], ms)| matrix.measure(a, b, ms));
    Ok((points, matrix))
}
