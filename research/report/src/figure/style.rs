//! The colour, dash and marker of each series. Dash and marker alone tell them apart in grey.

/// The first six are Okabe and Ito's, which stay apart for colour-blind readers.
const COLOURS: [&str; 10] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#882255",
    "#7a7a00", "#6a3fd0",
];

const DASHES: [&str; 10] = [
    "none",
    "9 4",
    "2 3",
    "10 3 2 3",
    "5 5",
    "16 5",
    "2 7",
    "9 3 2 3 2 3",
    "5 2 5 8",
    "2 2 2 2 2 8",
];

/// An SVG path around the origin.
struct Marker {
    path: &'static str,
    is_filled: bool,
}

const CIRCLE: &str = "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0";
const SQUARE: &str = "M-3.5-3.5h7v7h-7z";
const TRIANGLE: &str = "M0-5L4.6 3.4H-4.6z";
const DIAMOND: &str = "M0-5L4.4 0 0 5-4.4 0z";
const INVERTED_TRIANGLE: &str = "M0 5L4.6-3.4H-4.6z";

const MARKERS: [Marker; 10] = [
    Marker { path: CIRCLE, is_filled: true },
    Marker { path: SQUARE, is_filled: false },
    Marker { path: TRIANGLE, is_filled: true },
    Marker { path: DIAMOND, is_filled: false },
    Marker { path: INVERTED_TRIANGLE, is_filled: true },
    Marker { path: CIRCLE, is_filled: false },
    Marker { path: SQUARE, is_filled: true },
    Marker { path: TRIANGLE, is_filled: false },
    Marker { path: DIAMOND, is_filled: true },
    Marker { path: INVERTED_TRIANGLE, is_filled: false },
];

/// A place in a drawing, in pixels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Pixel {
    pub(super) x: f64,
    pub(super) y: f64,
}

impl Pixel {
    pub(super) fn distance(self, other: Self) -> f64 {
        (self.x - other.x).hypot(self.y - other.y)
    }
}

/// The look of the series with this index. Past the tenth, the parts are combined anew.
#[derive(Clone, Copy)]
pub(super) struct Style(pub(super) usize);

impl Style {
    pub(super) fn colour(self) -> &'static str {
        COLOURS[self.0 % COLOURS.len()]
    }

    pub(super) fn dashes(self) -> &'static str {
        let round = self.0 / COLOURS.len();
        DASHES[(self.0 + round) % DASHES.len()]
    }

    pub(super) fn marker(self, Pixel { x, y }: Pixel) -> String {
        let round = self.0 / COLOURS.len();
        let Marker { path, is_filled } = MARKERS[(self.0 + 3 * round) % MARKERS.len()];
        let colour = self.colour();
        let fill = if is_filled { colour } else { "#fff" };
        format!(
            "<path transform=\"translate({x:.1} {y:.1})\" d=\"{path}\" fill=\"{fill}\" \
             stroke=\"{colour}\" stroke-width=\"1.5\"/>"
        )
    }
}

/// The bar that shows a confidence interval from `low` up to `high`, unless that has no height.
pub(super) fn error_bar(x: f64, low: f64, high: f64, colour: &str) -> String {
    if low == high {
        return String::new();
    }
    format!(
        "<path d=\"M{x:.1} {low:.1}h-3h6h-3V{high:.1}h-3h6\" fill=\"none\" stroke=\"{colour}\"/>"
    )
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn ten_series_share_no_colour_dash_or_marker() {
        let styles = || (0..10).map(Style);
        let shape =
            |style: Style| style.marker(Pixel { x: 0.0, y: 0.0 }).replace(style.colour(), "grey");
        assert_eq!(styles().map(Style::colour).collect::<BTreeSet<_>>().len(), 10);
        assert_eq!(styles().map(Style::dashes).collect::<BTreeSet<_>>().len(), 10);
        assert_eq!(styles().map(shape).collect::<BTreeSet<_>>().len(), 10);
    }
}
