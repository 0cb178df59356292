//! Files that change as a whole or not at all.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::Error;

/// The version of every JSON file that this crate writes.
const FORMAT: u32 = 1;
const JSON_LIMIT: u64 = 1 << 30;

/// How a file is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Care {
    /// Anyone may read it, and it can be made again.
    Public,
    /// Only its owner may read it, and it can be made again.
    Private,
    /// Only its owner may read it, and it is on the disk when the call returns.
    Durable,
}

/// Replaces `file` with `text`, unless it holds that already.
pub(crate) fn write(file: &Path, text: &str, care: Care) -> Result<(), Error> {
    if fs::read(file).is_ok_and(|present| present == text.as_bytes()) {
        return Ok(());
    }
    replace(file, text, care).map_err(|error| Error::file(file, error))
}

fn replace(file: &Path, text: &str, care: Care) -> io::Result<()> {
    let folder = file.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let aside = folder.join(format!(".{}.partial", file.file_name().unwrap_or_default().display()));
    remove_if_present(&aside)?;
    let mut options = File::options();
    #[cfg(unix)]
    if care != Care::Public {
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    let mut written = options.write(true).create_new(true).open(&aside)?;
    written.write_all(text.as_bytes())?;
    if care == Care::Durable {
        written.sync_all()?;
    }
    fs::rename(&aside, file)?;
    if care == Care::Durable && cfg!(unix) {
        File::open(folder)?.sync_all()?;
    }
    Ok(())
}

fn remove_if_present(path: &Path) -> io::Result<()> {
    let removed = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
    match removed {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        other => other,
    }
}

/// Removes a file or a whole folder, if it is there.
pub(crate) fn remove(path: &Path) -> Result<(), Error> {
    remove_if_present(path).map_err(|error| Error::file(path, error))
}

/// Removes what is in `folder`, but for the names that `keep` accepts.
pub(crate) fn retain(folder: &Path, keep: impl Fn(&str) -> bool) -> Result<(), Error> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        listed => listed.map_err(|error| Error::file(folder, error))?,
    };
    for entry in entries {
        let entry = entry.map_err(|error| Error::file(folder, error))?;
        if !keep(&entry.file_name().to_string_lossy()) {
            remove(&entry.path())?;
        }
    }
    Ok(())
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    content: T,
}

pub(crate) fn write_json(file: &Path, content: &impl Serialize) -> Result<(), Error> {
    let text = serde_json::to_string(&Versioned { format: FORMAT, content });
    write(file, &text.map_err(|error| Error::file(file, error))?, Care::Durable)
}

/// Reads what [`write_json`] wrote, or `None` if there is no such file.
pub(crate) fn read_json<T: DeserializeOwned>(file: &Path) -> Result<Option<T>, Error> {
    if !file.try_exists().map_err(|error| Error::file(file, error))? {
        return Ok(None);
    }
    let text = lisp_tree_input::read_text(file, JSON_LIMIT)?;
    // Serde's own message may quote a secret.
    let damaged = |error: serde_json::Error| {
        let place = format!("line {}, column {}", error.line(), error.column());
        Error::file(file, format!("is damaged at {place}; restore it from a copy"))
    };
    let head: Versioned<serde::de::IgnoredAny> = serde_json::from_str(&text).map_err(damaged)?;
    if head.format != FORMAT {
        let reason =
            format!("has format {}, and this release reads {FORMAT}; upgrade", head.format);
        return Err(Error::file(file, reason));
    }
    let whole: Versioned<T> = serde_json::from_str(&text).map_err(damaged)?;
    Ok(Some(whole.content))
}

/// Keeps other processes out of `folder` until the result is dropped, or this process ends.
pub(crate) fn lock(folder: &Path) -> Result<File, Error> {
    let path = folder.join("lock");
    let open = || {
        fs::create_dir_all(folder)?;
        File::options().append(true).create(true).open(&path)
    };
    let file = open().map_err(|error| Error::file(&path, error))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Error::Busy(folder.into())),
        Err(TryLockError::Error(error)) => Err(Error::file(&path, error)),
    }
}

/// The SHA-256 digest of `bytes`, in hex.
pub(crate) fn digest(bytes: &[u8]) -> String {
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes);
    data_encoding::HEXLOWER.encode(digest.as_ref())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_or_damaged_file_is_named_and_its_content_is_not() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("state.json");
        let error_for = |text: &str| {
            fs::write(&file, text).unwrap();
            read_json::<u32>(&file).unwrap_err().to_string()
        };
        assert!(error_for(r#"{"format":2,"content":[]}"#).contains("has format 2"));
        assert!(error_for("").contains("is damaged"));
        let message = error_for(r#"{"format":1,"content":"secret"}"#);
        assert!(message.contains("is damaged") && !message.contains("secret"), "{message}");
    }
}
