//! Placing markers along curves so that none covers another.

use super::style::Pixel;

/// The least distance between the centres of two markers.
const CLEARANCE: f64 = 11.0;
/// How many pixels a marker may slide along its curve to find room.
const MAX_SLIDE: u32 = 120;

/// A line through pixels.
pub(super) struct Curve {
    corners: Vec<Pixel>,
    /// The length of the line up to each corner.
    lengths: Vec<f64>,
}

impl Curve {
    pub(super) fn new(corners: Vec<Pixel>) -> Self {
        let mut lengths = Vec::new();
        let mut length = 0.0;
        for (index, &corner) in corners.iter().enumerate() {
            length += corner.distance(corners[index.saturating_sub(1)]);
            lengths.push(length);
        }
        Self { corners, lengths }
    }

    pub(super) fn corners(&self) -> &[Pixel] {
        &self.corners
    }

    /// How far along the curve each corner lies.
    pub(super) fn corner_offsets(&self) -> Vec<f64> {
        self.lengths.clone()
    }

    /// `count` evenly spaced offsets. `phase`, from 0 to 1, shifts them by a part of their spacing.
    pub(super) fn even_offsets(&self, count: u32, phase: f64) -> Vec<f64> {
        let Some(length) = self.lengths.last() else { return Vec::new() };
        (0..count).map(|step| length * (f64::from(step) + phase) / f64::from(count)).collect()
    }

    /// The pixel that lies `offset` along the curve, if the curve reaches there.
    fn at(&self, offset: f64) -> Option<Pixel> {
        let next = self.lengths.partition_point(|&length| length < offset);
        let end = *self.corners.get(next)?;
        let Some(previous) = next.checked_sub(1) else { return (offset == 0.0).then_some(end) };
        let start = self.corners[previous];
        let share = (offset - self.lengths[previous]) / start.distance(end);
        Some(Pixel {
            x: start.x + (end.x - start.x) * share,
            y: start.y + (end.y - start.y) * share,
        })
    }
}

/// The markers that a figure has so far.
#[derive(Default)]
pub(super) struct Markers(Vec<Pixel>);

impl Markers {
    /// The free place on `curve` that is nearest to `offset`, or else that place itself.
    pub(super) fn place(&mut self, curve: &Curve, offset: f64) -> Option<Pixel> {
        let slides = (0..=MAX_SLIDE).map(f64::from).flat_map(|slide| [slide, -slide]);
        let mut candidates = slides.filter_map(|slide| curve.at(offset + slide));
        let is_free =
            |place: &Pixel| self.0.iter().all(|other| other.distance(*place) >= CLEARANCE);
        let place = candidates.find(is_free).or_else(|| curve.at(offset))?;
        self.0.push(place);
        Some(place)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_markers_of_coinciding_curves_stand_side_by_side_on_them() {
        let corners = [0.0, 200.0, 200.0].map(|x| Pixel { x, y: 7.0 });
        let curve = Curve::new(corners.into());
        let mut markers = Markers::default();
        let places = [0.0, 0.0, 0.0, 200.0, 200.0].map(|at| markers.place(&curve, at).unwrap());
        assert_eq!(places.map(|place| place.x.round()), [0.0, 11.0, 22.0, 200.0, 189.0]);
        assert!(places.iter().all(|place| place.y == 7.0));
    }
}
