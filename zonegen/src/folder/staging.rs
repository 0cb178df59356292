//! Changes a folder as a whole or not at all.
//!
//! Files are first written aside. A new folder is then renamed into place, and an existing one
//! is swapped with an updated twin. Where that cannot be done, one rename commits the files and
//! they move in one by one; if that is interrupted, [`finish`] completes it.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::error::{At, Error};
use super::exchange;

const PARTIAL: &str = ".partial";
const TWIN: &str = ".twin";
const COMMITTED: &str = ".committed";
/// A twin is not made of a folder that has more files than this for each that changes.
const FILES_PER_CHANGE: usize = 1000;
/// In the first line of each file that zonegen may replace or remove.
pub(super) const MARK: &str = "Written by lisp-tree zonegen";

/// Who may read a file.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Public,
    Private,
}

pub(super) struct Staging {
    out: PathBuf,
    aside: PathBuf,
    is_new: bool,
    files: Mutex<Files>,
    locks: Vec<File>,
}

#[derive(Default)]
struct Files {
    wanted: HashSet<PathBuf>,
    changed: Vec<PathBuf>,
}

impl Staging {
    pub(super) fn begin(out: &Path) -> Result<Self, Error> {
        let out = out.canonicalize().or_else(|_| std::path::absolute(out)).at(out)?;
        let is_new = !out.exists();
        let aside = if is_new { beside(&out, PARTIAL) } else { out.join(PARTIAL) };
        fs::create_dir_all(&aside).at(&out)?;
        let locks = Vec::from_iter(File::open(if is_new { &aside } else { &out }));
        if let Some(Err(TryLockError::WouldBlock)) = locks.first().map(File::try_lock) {
            return Err(Error::Busy(out));
        }
        let _ = fs::remove_dir_all(beside(&out, TWIN));
        for left_over in entries(&aside)? {
            fs::remove_dir_all(&left_over)
                .or_else(|_| fs::remove_file(&left_over))
                .at(left_over)?;
        }
        finish(&out)?;
        Ok(Self { out, aside, is_new, files: Mutex::default(), locks })
    }

    /// Where `file` is now, and will be.
    pub(super) fn path(&self, file: impl AsRef<Path>) -> PathBuf {
        self.out.join(file)
    }

    /// Leaves `file` as it is.
    pub(super) fn keep(&self, file: &Path) {
        self.files().wanted.insert(file.into());
    }

    pub(super) fn write(&self, file: &Path, text: &str, access: Access) -> Result<(), Error> {
        self.keep(file);
        let target = self.path(file);
        match fs::read(&target) {
            Ok(old) if old == text.as_bytes() => return Ok(()),
            Ok(old) if old.is_empty() || is_generated(&target) => {}
            Ok(_) => return Err(Error::Foreign(target)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(error).at(target),
        }
        self.put(file, text, access).map(drop)
    }

    /// Everything else can be made again, so only keys wait for the disk.
    pub(super) fn write_key(&self, file: &Path, pem: &str) -> Result<(), Error> {
        self.put(file, pem, Access::Private)?.sync_all().at(self.path(file))
    }

    fn put(&self, file: &Path, text: &str, access: Access) -> Result<File, Error> {
        self.files().changed.push(file.into());
        create(&self.aside.join(file), text, access).at(self.path(file))
    }

    /// Makes all changes, removes generated files that were neither written nor kept, and
    /// returns the names of both.
    pub(super) fn commit(mut self) -> Result<Vec<PathBuf>, Error> {
        let present = files_within(&self.out, 3)?;
        for path in &present {
            let file = path.strip_prefix(&self.out).unwrap_or(path);
            if !self.files().wanted.contains(file) && is_ours_to_remove(file, path) {
                self.put(file, "", Access::Public)?;
            }
        }
        let mut changed = std::mem::take(&mut self.files().changed);
        let is_worth_a_twin =
            changed.len() > 1 && present.len() <= changed.len() * FILES_PER_CHANGE;
        if self.is_new {
            fs::rename(&self.aside, &self.out).at(&self.out)?;
        } else if !(is_worth_a_twin && self.swap_in()) {
            fs::rename(&self.aside, self.path(COMMITTED)).at(&self.out)?;
            finish(&self.out)?;
        }
        changed.sort_unstable();
        Ok(changed)
    }

    /// Tells whether it worked; if not, nothing has changed.
    fn swap_in(&mut self) -> bool {
        // A swap would leave the user's shell in a folder that is gone.
        let is_in_use = std::env::current_dir().is_ok_and(|here| here.starts_with(&self.out));
        let is_empty = entries(&self.out).is_ok_and(|all| all.len() == 1);
        if is_in_use || !(is_empty || is_generated(&self.path(crate::ROOT_HINTS))) {
            return false;
        }
        let twin = beside(&self.out, TWIN);
        let link = |from: &Path, to: &Path| {
            let _ = fs::remove_file(to);
            fs::hard_link(from, to)
        };
        let mut swap = || {
            exchange::mirror(&self.out, &twin, &self.aside).ok()?;
            apply(&self.aside, &twin, link).ok()?;
            self.locks.push(File::open(&twin).ok().filter(|twin| twin.try_lock().is_ok())?);
            exchange::swap(&twin, &self.out).ok()
        };
        let swapped = swap().is_some();
        let _ = fs::remove_dir_all(twin);
        swapped
    }

    fn files(&self) -> std::sync::MutexGuard<'_, Files> {
        self.files.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.aside);
    }
}

/// Moves in what is committed.
pub(super) fn finish(out: &Path) -> Result<(), Error> {
    let committed = out.join(COMMITTED);
    if !committed.exists() {
        return Ok(());
    }
    apply(&committed, out, |from, to| fs::rename(from, to))?;
    fs::remove_dir_all(&committed).at(committed)
}

fn beside(out: &Path, ending: &str) -> PathBuf {
    out.with_file_name(format!(".{}{ending}", out.file_name().unwrap_or_default().display()))
}

/// Has `place` put each file of `changes` into `out`. An empty one stands for a removal.
fn apply(
    changes: &Path,
    out: &Path,
    place: fn(&Path, &Path) -> io::Result<()>,
) -> Result<(), Error> {
    for path in files_within(changes, 3)? {
        let file = path.strip_prefix(changes).unwrap_or(&path);
        let target = out.join(file);
        if fs::metadata(&path).at(&path)?.len() > 0 {
            create_parent(&target).and_then(|()| place(&path, &target)).at(&target)?;
        } else if target.exists() {
            fs::remove_file(&target).at(&target)?;
            for folder in file.ancestors().skip(1).filter(|f| !f.as_os_str().is_empty()) {
                let _only_if_empty = fs::remove_dir(out.join(folder));
            }
        }
    }
    Ok(())
}

/// Creates a file that must not exist yet. A private one is never open to others.
pub(crate) fn create(path: &Path, text: &str, access: Access) -> io::Result<File> {
    create_parent(path)?;
    let mut options = File::options();
    #[cfg(unix)]
    if access == Access::Private {
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    let mut file = options.write(true).create_new(true).open(path)?;
    file.write_all(text.as_bytes())?;
    Ok(file)
}

fn create_parent(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)
}

/// A copy that someone made under another name, or in another place, is theirs.
fn is_ours_to_remove(file: &Path, path: &Path) -> bool {
    let parts: Vec<_> = file.iter().map(|part| part.to_str().unwrap_or_default()).collect();
    let placed = match parts[..] {
        [crate::TRUST_ANCHOR] | [_, super::CONFIG] => true,
        [_, super::ZONES, name] => name.ends_with(".zone"),
        _ => false,
    };
    placed && is_generated(path)
}

fn is_generated(path: &Path) -> bool {
    let mut start = Vec::new();
    let _ = File::open(path).and_then(|file| file.take(64).read_to_end(&mut start));
    String::from_utf8_lossy(&start).contains(MARK)
}

/// What is in `folder`, in order. A folder that does not exist is empty.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let listed = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        listed => listed.and_then(|list| list.map(|entry| Ok(entry?.path())).collect()),
    };
    let mut paths: Vec<_> = listed.at(folder)?;
    paths.sort_unstable();
    Ok(paths)
}

/// The files down to `depth` below `folder`, except hidden ones and those that cannot be seen.
fn files_within(folder: &Path, depth: usize) -> Result<Vec<PathBuf>, Error> {
    let mut files = Vec::new();
    for path in entries(folder)? {
        if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")) {
            continue;
        } else if !path.is_dir() {
            files.push(path);
        } else if depth > 1 && fs::read_dir(&path).is_ok() {
            files.extend(files_within(&path, depth - 1)?);
        }
    }
    Ok(files)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn staged(out: &Path, files: &[(&str, &str)]) -> Staging {
        let staging = Staging::begin(out).unwrap();
        for (file, text) in files {
            staging.write(Path::new(file), &format!("{MARK} {text}"), Access::Public).unwrap();
        }
        staging
    }

    fn content(out: &Path) -> Vec<String> {
        let read = |path: &PathBuf| fs::read_to_string(path).unwrap().replace(MARK, "");
        files_within(out, 3).unwrap().iter().map(read).collect()
    }

    #[test]
    fn nothing_shows_before_the_commit_and_everything_after_it() {
        let parent = tempfile::tempdir().unwrap();
        let out = parent.path().join("tree");
        let first = [("a/config.toml", "a1"), ("b/config.toml", "b1")];
        drop(staged(&out, &first));
        assert_eq!(entries(parent.path()).unwrap(), [] as [PathBuf; 0]);
        staged(&out, &first).commit().unwrap();
        fs::write(out.join("a/store"), "kept").unwrap();

        let staging = staged(&out, &[("a/config.toml", "a2"), ("c/config.toml", "c2")]);
        assert!(matches!(Staging::begin(&out), Err(Error::Busy(_))));
        assert_eq!(content(&out), [" a1", "kept", " b1"]);
        assert_eq!(staging.commit().unwrap().len(), 3);
        assert_eq!(content(&out), [" a2", "kept", " c2"]);
        assert_eq!(entries(&out).unwrap(), [out.join("a"), out.join("c")]);
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_generated_folder_is_swapped_whole_and_open_files_stay_in_it() {
        use std::os::unix::fs::MetadataExt;
        let parent = tempfile::tempdir().unwrap();
        let out = parent.path().join("tree");
        staged(&out, &[("a/config.toml", "a1"), ("root.hints", "h1")]).commit().unwrap();
        let mut store = File::create(out.join("a/store")).unwrap();
        let before = fs::metadata(&out).unwrap().ino();
        staged(&out, &[("b/config.toml", "b2"), ("root.hints", "h2")]).commit().unwrap();
        store.write_all(b"later").unwrap();
        assert_ne!(fs::metadata(&out).unwrap().ino(), before);
        assert_eq!(content(&out), ["later", " b2", " h2"]);
        assert_eq!(entries(parent.path()).unwrap(), [out]);
    }

    #[test]
    fn an_interrupted_commit_is_completed() {
        let out = tempfile::tempdir().unwrap();
        let staging = staged(out.path(), &[("a/config.toml", "a"), ("b/config.toml", "b")]);
        fs::rename(&staging.aside, staging.path(COMMITTED)).unwrap();
        drop(staging);
        finish(out.path()).unwrap();
        assert_eq!(content(out.path()), [" a", " b"]);
    }

    #[test]
    fn a_file_of_someone_else_is_not_replaced() {
        let out = tempfile::tempdir().unwrap();
        fs::write(out.path().join("root.hints"), "mine").unwrap();
        let written = staged(out.path(), &[]).write(Path::new("root.hints"), MARK, Access::Public);
        assert!(matches!(written, Err(Error::Foreign(_))));
    }
}
