//! The seed, output files and progress bar that all studies share.

use std::io::Write;
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressStyle};
use lisp_tree_report::OutputFile;
use lisp_tree_sim::Options;

/// What every study takes.
#[derive(clap::Args)]
pub(super) struct Common {
    /// The seed of every random choice
    #[arg(long, value_name = "N", default_value_t = Options::default().seed)]
    pub(super) seed: u64,
    /// Print JSON instead of tables
    #[arg(long, help_heading = "Output")]
    pub(super) json: bool,
    /// Write one self-contained page with tables and figures
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub(super) html: Option<PathBuf>,
}

pub(super) fn create(
    path: &Option<PathBuf>,
    inputs: &[Option<&Path>],
) -> std::io::Result<Option<OutputFile>> {
    path.as_ref().map(|path| OutputFile::create(path, inputs.iter().flatten().copied())).transpose()
}

pub(super) fn fill<T: std::fmt::Display>(
    file: Option<OutputFile>,
    content: impl FnOnce() -> T,
) -> std::io::Result<()> {
    let Some(mut file) = file else { return Ok(()) };
    write!(file, "{}", content())?;
    file.finish()
}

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
