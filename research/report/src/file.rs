use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// A file for results, opened before a long run so that a wrong path shows at once.
///
/// What stood at the path stays until [`finish`](Self::finish). Every error names the path.
#[derive(Debug)]
pub struct OutputFile {
    path: PathBuf,
    file: BufWriter<File>,
    /// The file being written, and the one that it will replace. A pipe or device needs none.
    draft: Option<(TempPath, PathBuf)>,
}

impl OutputFile {
    /// Starts a file. It is refused if it is one of `inputs`.
    pub fn create<'a>(path: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> io::Result<Self> {
        Self::open(path, inputs).map_err(|error| named(path, &error))
    }

    fn open<'a>(path: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> io::Result<Self> {
        let new = |file, draft| Self { path: path.to_owned(), file: BufWriter::new(file), draft };
        if path.exists() && !path.is_file() {
            return Ok(new(File::create(path)?, None));
        }
        let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        if inputs.into_iter().any(|input| input.canonicalize().is_ok_and(|input| input == target)) {
            return Err(io::Error::other("it is also an input; choose another name"));
        }
        let folder = target.parent().unwrap_or(&target);
        let draft = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
        let (file, draft) = draft.into_parts();
        if let Ok(old) = fs::metadata(&target) {
            file.set_permissions(old.permissions())?;
        }
        Ok(new(file, Some((draft, target))))
    }

    /// Puts the file in its place.
    pub fn finish(mut self) -> io::Result<()> {
        self.flush()?;
        let placed = self.draft.map_or(Ok(()), |(draft, target)| draft.persist(target));
        placed.map_err(|failure| named(&self.path, &failure.error))
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|error| named(&self.path, &error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush().map_err(|error| named(&self.path, &error))
    }
}

pub(crate) fn named(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_old_file_stays_until_the_new_one_is_whole() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("page.html");
        fs::write(&path, "old").unwrap();
        for (finished, content) in [(false, "old"), (true, "new")] {
            let mut file = OutputFile::create(&path, []).unwrap();
            file.write_all(b"new").unwrap();
            if finished {
                file.finish().unwrap();
            } else {
                drop(file);
            }
            assert_eq!(fs::read_to_string(&path).unwrap(), content);
            assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
        }
        let refusal = OutputFile::create(&folder.path().join("./page.html"), [&*path]);
        assert!(refusal.unwrap_err().to_string().contains("page.html: it is also an input"));
    }
}
