//! Round-trip times between every two points.

use super::points::Point;
use super::{MOST_POINTS, round_trip};
use crate::Error;
use crate::rows::Rows;

const MISSING: f32 = f32::INFINITY;

/// Symmetric, in milliseconds. The diagonal is the time between two networks at one point.
pub(super) struct Matrix {
    size: usize,
    times: Vec<f32>,
}

impl Matrix {
    pub(super) fn empty(size: usize) -> Self {
        Self { size, times: vec![MISSING; size * size] }
    }

    pub(super) fn estimated(points: &[Point]) -> Self {
        let row = |a| points.iter().map(move |b| estimate(a, b).unwrap_or(MISSING));
        Self { size: points.len(), times: points.iter().flat_map(row).collect() }
    }

    pub(super) fn get(&self, a: usize, b: usize) -> f32 {
        self.times[a * self.size + b]
    }

    /// Takes in a measurement. Of several for one pair, the least counts.
    pub(super) fn measure(&mut self, a: usize, b: usize, ms: f32) {
        if a != b {
            self.set(a, b, self.get(a, b).min(ms));
        }
    }

    fn set(&mut self, a: usize, b: usize, ms: f32) {
        self.times[a * self.size + b] = ms;
        self.times[b * self.size + a] = ms;
    }

    fn row(&self, point: usize) -> &[f32] {
        &self.times[point * self.size..][..self.size]
    }

    /// Fills the pairs that were not measured, by distance or else by the best detour, and counts them.
    pub(super) fn complete(&mut self, points: &[Point]) -> Result<usize, String> {
        if self.size < 2 {
            return Err("needs times between at least two points".to_owned());
        }
        let mut filled = 0;
        for (a, b) in (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            if self.get(a, b) == MISSING {
                let detours = self.row(a).iter().zip(self.row(b)).map(|(there, on)| there + on);
                let ms = estimate(&points[a], &points[b])
                    .unwrap_or_else(|| detours.fold(MISSING, f32::min));
                if ms == MISSING {
                    let (a, b) = (&points[a].name, &points[b].name);
                    return Err(format!(
                        "has no time between {a:?} and {b:?}; give coordinates with --places"
                    ));
                }
                self.set(a, b, ms);
                filled += 1;
            }
        }
        // A host's time to itself says nothing about its neighbours; that to the nearest point does.
        for point in 0..self.size {
            self.set(point, point, self.row(point).iter().copied().fold(MISSING, f32::min));
        }
        Ok(filled)
    }

    /// The points with the least total time to all others.
    pub(super) fn most_central(&self, count: usize) -> Vec<u32> {
        let totals: Vec<f32> = (0..self.size).map(|point| self.row(point).iter().sum()).collect();
        let mut points: Vec<u32> = (0..self.size as u32).collect();
        points.sort_by(|&a, &b| totals[a as usize].total_cmp(&totals[b as usize]));
        points.truncate(count);
        points
    }
}

fn estimate(a: &Point, b: &Point) -> Option<f32> {
    Some(a.coordinates?.round_trip(b.coordinates?).as_secs_f32() * 1000.0)
}

/// Whether a row has times, perhaps after a name.
pub(super) fn starts(row: &Rows) -> bool {
    let times = || (1..row.width()).map(|column| round_trip(row, column));
    times().all(|time| time.is_ok()) && (1..row.width()).any(|at| !row.text(at).is_empty())
}

/// Reads a square of numbers, from the row that `rows` is on. `places` name its rows in order,
/// or else their first fields may.
pub(super) fn read(
    mut rows: Rows,
    places: Option<Vec<Point>>,
) -> Result<(Vec<Point>, Matrix), Error> {
    if rows.text(0).is_empty() {
        return Err(
            rows.error("if this row numbers the columns, name them; if not, start it with 0")
        );
    }
    let named = usize::from(round_trip(&rows, 0).is_err());
    let size = rows.width() - named;
    if size > MOST_POINTS {
        return Err(rows.error(format!("a matrix may have at most {MOST_POINTS} columns")));
    }
    let not_square = format!("a matrix of {size} columns needs {size} rows of {size} times");
    let (mut matrix, mut points) = (Matrix::empty(size), Vec::new());
    for a in 0..size {
        if rows.width() != named + size {
            return Err(rows.error(not_square));
        }
        points.push(if named == 1 { Point::named(rows.text(0)) } else { Point::named(a) });
        for b in 0..size {
            matrix.measure(a, b, round_trip(&rows, named + b)?.unwrap_or(MISSING));
        }
        rows.advance()?;
    }
    if rows.width() > 0 {
        return Err(rows.error(not_square));
    }
    let points = places.unwrap_or(points);
    if points.len() != size {
        let problem = format!("has {size} rows, but there are {} places", points.len());
        return Err(Error::in_file(rows.path(), problem));
    }
    Ok((points, matrix))
}
