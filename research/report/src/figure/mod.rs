//! Figures, drawn as SVG.

mod axis;
mod bars;
mod data;
mod legend;
mod markers;
mod plot;
mod style;
mod svg;
mod tree;

pub use axis::Axis;
pub use bars::Bars;
pub use plot::Plot;
pub use svg::Figure;
pub use tree::Branch;
