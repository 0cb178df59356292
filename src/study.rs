//! What `compare` and the studies of `sim` share: seeds, and the ways to show results.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use lisp_tree_report::{FigureFolder, OutputFile, Repeated, Study};

use crate::output;

#[derive(clap::Args)]
pub(crate) struct StudyArgs {
    /// The seed of every random choice
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Run this many seeds, from --seed up, and give means with 95% confidence intervals
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: Option<u64>,
    /// Print JSON instead of tables
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Write one self-contained page with tables and figures
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
    /// Write each figure into this folder as SVG, with its data as CSV
    #[arg(long, value_name = "FOLDER", help_heading = "Output")]
    figures: Option<PathBuf>,
}

/// The places for results, opened before a long run so that a wrong path shows at once.
pub(crate) struct Outputs {
    json: bool,
    /// With `--seeds` the JSON has the shape for several runs, even if there is one.
    is_repeated: bool,
    html: Option<OutputFile>,
    figures: Option<FigureFolder>,
}

impl StudyArgs {
    pub(crate) fn first_seed(&self) -> u64 {
        self.seed
    }

    /// Calls `run` with each seed.
    pub(crate) fn repeat<S: Study>(
        &self,
        mut run: impl FnMut(u64) -> anyhow::Result<S>,
    ) -> anyhow::Result<Repeated<S>> {
        let last = self.seed.checked_add(self.seeds.unwrap_or(1) - 1);
        let last = last.context("--seed is too large to count --seeds up from it")?;
        let mut runs = Repeated::new(self.seed, run(self.seed)?);
        for seed in (self.seed..=last).skip(1) {
            output::note(format_args!("running seed {seed} of {} to {last}", self.seed));
            runs.push(seed, run(seed)?);
        }
        Ok(runs)
    }

    /// None of `inputs` will be overwritten.
    pub(crate) fn open(&self, inputs: &[&Path]) -> io::Result<Outputs> {
        let folder = |path| FigureFolder::create(path, inputs.iter().copied());
        Ok(Outputs {
            json: self.json,
            is_repeated: self.seeds.is_some(),
            html: create(self.html.as_deref(), inputs)?,
            figures: self.figures.as_deref().map(folder).transpose()?,
        })
    }
}

impl Outputs {
    pub(crate) fn write<S: Study + Display>(self, runs: &Repeated<S>) -> anyhow::Result<()> {
        if let Some(file) = self.html {
            fill(file, runs.page())?;
        }
        if let Some(folder) = self.figures {
            folder.write(&runs.page())?;
        }
        match self.is_repeated {
            true => output::report(self.json, runs),
            false => output::report(self.json, runs.first()),
        }
    }
}

pub(crate) fn create(path: Option<&Path>, inputs: &[&Path]) -> io::Result<Option<OutputFile>> {
    path.map(|path| OutputFile::create(path, inputs.iter().copied())).transpose()
}

pub(crate) fn fill(mut file: OutputFile, content: impl Display) -> io::Result<()> {
    write!(file, "{content}")?;
    file.finish()
}

/// Those of `paths` that were given.
pub(crate) fn given<'a>(paths: &[&'a Option<PathBuf>]) -> Vec<&'a Path> {
    paths.iter().filter_map(|path| path.as_deref()).collect()
}
