//! The progress of a simulation, in packets.

use indicatif::{ProgressBar, ProgressStyle};

/// A progress bar that shows only on a terminal, and the callback that advances it.
pub(super) fn progress_bar() -> (ProgressBar, impl FnMut(u64, Option<u64>) + Send) {
    let style = |template| ProgressStyle::with_template(template).expect("a fixed template");
    let bar = ProgressBar::no_length().with_style(style("{spinner} {human_pos} packets"));
    (bar.clone(), move |done, expected| {
        if let (None, Some(all)) = (bar.length(), expected) {
            bar.set_length(all);
            bar.set_style(style("{wide_bar} {human_pos} packets, {eta} left"));
        }
        bar.set_position(done);
    })
}
