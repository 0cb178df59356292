//! Round-trip times between every two points.

use super::input::{MOST_POINTS, is_time, round_trip};
use super::points::{self, Point};
use crate::rows::Rows;
use crate::{Error, LatencyUnit};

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

    /// The median of the measured times, if there are any.
    pub(super) fn median(&self) -> Option<f32> {
        let pairs = (0..self.size).flat_map(|point| &self.row(point)[..point]);
        let mut times: Vec<f32> = pairs.copied().filter(|&ms| ms != MISSING).collect();
        if times.is_empty() {
            return None;
        }
        let middle = times.len() / 2;
        let (_, median, _) = times.select_nth_unstable_by(middle, f32::total_cmp);
        Some(*median)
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
                    let a = &points[a].name;
                    let b = &points[b].name;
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
    let mut columns = 1..row.width();
    columns.clone().all(|column| is_time(row, column))
        && columns.any(|column| !row.text(column).is_empty())
}

/// Reads a square of numbers, from the row that `rows` is on. Each row may start with a name.
/// `places` are matched to the rows by those names if all are found, and otherwise by order.
pub(super) fn read(
    mut rows: Rows,
    places: Option<Vec<Point>>,
    unit: LatencyUnit,
) -> Result<(Vec<Point>, Matrix), Error> {
    if rows.text(0).is_empty() {
        return Err(
            rows.error("if this row numbers the columns, name them; if not, start it with 0")
        );
    }
    let named = usize::from(!is_time(&rows, 0));
    let size = rows.width() - named;
    if size > MOST_POINTS {
        return Err(rows.error(format!("a matrix may have at most {MOST_POINTS} columns")));
    }
    let not_square = format!("a matrix of {size} columns needs {size} rows of {size} times");
    let mut matrix = Matrix::empty(size);
    let mut points = Vec::new();
    for a in 0..size {
        if rows.width() != named + size {
            return Err(rows.error(not_square));
        }
        points.push(if named == 1 { Point::named(rows.text(0)) } else { Point::named(a) });
        for b in 0..size {
            matrix.measure(a, b, round_trip(&rows, named + b, unit)?.unwrap_or(MISSING));
        }
        rows.advance()?;
    }
    if rows.width() > 0 {
        return Err(rows.error(not_square));
    }
    if let Some(places) = places {
        let place_of = |point: &Point| Some(places[points::position(&places, &point.id)?].clone());
        let by_name = if named == 1 { points.iter().map(place_of).collect() } else { None };
        points = by_name.unwrap_or(places);
    }
    if points.len() != size {
        let problem = format!("has {size} rows, but there are {} places", points.len());
        return Err(Error::in_file(rows.path(), problem));
    }
    Ok((points, matrix))
}
