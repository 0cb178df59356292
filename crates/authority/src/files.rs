//! Listing the folders that hold zones and keys.

use std::io;
use std::path::{Path, PathBuf};

use crate::error::Error;

/// The files in `folder` whose names end in `.extension`, in order, without hidden ones.
/// It is an error if there is none.
pub fn files_in(folder: &Path, extension: &str) -> Result<Vec<PathBuf>, Error> {
    let files = any_files_in(folder, extension)?;
    if files.is_empty() {
        return Err(Error::content(folder, format!("the folder has no *.{extension} file")));
    }
    Ok(files)
}

/// Like [`files_in`], but there may be none.
pub(crate) fn any_files_in(folder: &Path, extension: &str) -> Result<Vec<PathBuf>, Error> {
    let list = || std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect();
    let listed: io::Result<Vec<PathBuf>> = list();
    let mut files = listed.map_err(|error| Error::content(folder, error))?;
    files.retain(|file| {
        file.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
            && !file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
    });
    files.sort();
    Ok(files)
}
