//! A folder of figures, each as SVG and as CSV.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::file::named;
use crate::{OutputFile, Page};

/// A folder for figures, made before a long run so that a wrong path shows at once.
#[derive(Debug)]
pub struct FigureFolder {
    path: PathBuf,
    inputs: Vec<PathBuf>,
}

impl FigureFolder {
    /// Makes the folder if there is none. No file among `inputs` will be overwritten.
    pub fn create<'a>(path: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> io::Result<Self> {
        fs::create_dir_all(path).map_err(|error| named(path, &error))?;
        Ok(Self { path: path.to_owned(), inputs: inputs.into_iter().map(Path::to_owned).collect() })
    }

    /// Writes each figure of `page` as `TITLE.svg`, and its data as `TITLE.csv`.
    pub fn write(&self, page: &Page) -> io::Result<()> {
        for figure in page.figures() {
            let stem = figure.file_stem();
            let mut svg = self.file(&format!("{stem}.svg"))?;
            let mut csv = self.file(&format!("{stem}.csv"))?;
            write!(svg, "{figure}")?;
            figure.write_csv(&mut csv)?;
            svg.finish()?;
            csv.finish()?;
        }
        Ok(())
    }

    fn file(&self, name: &str) -> io::Result<OutputFile> {
        OutputFile::create(&self.path.join(name), self.inputs.iter().map(PathBuf::as_path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Axis, Bars, Basis, Estimate, Provenance};

    #[test]
    fn a_figure_comes_with_its_data_and_its_names_stay_text() {
        let bars = Bars::new("../Load, warm", Axis::linear("queries"), ["root"])
            .estimates("=1+1", [Estimate::of([3.0, 3.0])]);
        let figure = bars.draw().basis(&Provenance::new(Basis::Measured, "queries"));
        let page = Page::new("").figure(figure);
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new");
        FigureFolder::create(&path, []).unwrap().write(&page).unwrap();

        let csv = path.join("load-warm.csv");
        let rows = "series,group,queries,margin,basis\n'=1+1,root,3,0,measured\n";
        assert_eq!(fs::read_to_string(&csv).unwrap(), rows);
        let svg = fs::read_to_string(path.join("load-warm.svg")).unwrap();
        assert!(svg.contains(">Measured: queries. Error bars are 95% confidence intervals.<"));
        let refusal = FigureFolder::create(&path, [&*csv]).unwrap().write(&page).unwrap_err();
        assert!(refusal.to_string().contains("also an input"));
    }
}
