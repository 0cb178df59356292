//! Changes a folder as a whole or not at all.
//!
//! Files are first written aside. A new folder is then renamed into place, and an existing one
//! is swapped with an updated twin. Where that cannot be done, one rename commits the files and
//! they move in one by one; if that is interrupted, [`finish`] completes it.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Serialize;

use super::exchange;
use crate::error::{At, Error};
use crate::files::{
    self, Access, CONFIG, ROOT_HINTS, STOCK, TRUST_ANCHOR, ZONES, create_parent, entries,
    is_generated,
};

const PARTIAL: &str = ".partial";
const TWIN: &str = ".twin";
const COMMITTED: &str = ".committed";
/// A twin is not made of a folder that has more files than this for each that changes.
const FILES_PER_CHANGE: usize = 1000;
/// The deepest generated files are `NODE/zones/FILE`.
const DEPTH: usize = 3;

/// What happens to a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    /// It is new.
    Added,
    /// It has another content.
    Changed,
    /// It is gone.
    Removed,
}

/// A file that differs from the last run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct FileChange {
    /// The file, from the top of the folder.
    pub path: PathBuf,
    /// What happens to it.
    pub change: Change,
}

/// A change that is being put together. Any thread may add files to it.
pub(super) struct Staging {
    out: PathBuf,
    /// Where new files wait. A dry run has no such place.
    aside: Option<Aside>,
    files: Mutex<Files>,
}

#[derive(Default)]
struct Files {
    wanted: HashSet<PathBuf>,
    changes: Vec<FileChange>,
}

impl Staging {
    pub(super) fn begin(out: &Path) -> Result<Self, Error> {
        let out = out.canonicalize().or_else(|_| std::path::absolute(out)).at(out)?;
        let aside = Some(Aside::claim(&out)?);
        finish(&out)?;
        Ok(Self { out, aside, files: Mutex::default() })
    }

    /// A change that is only listed.
    pub(super) fn dry_run(out: &Path) -> Self {
        Self { out: out.into(), aside: None, files: Mutex::default() }
    }

    /// Where `file` is now, and will be.
    pub(super) fn path(&self, file: impl AsRef<Path>) -> PathBuf {
        self.out.join(file)
    }

    /// Leaves `file` as it is.
    pub(super) fn keep(&self, file: &Path) {
        self.files().wanted.insert(file.into());
    }

    /// Gives `file` this content. A file that zonegen did not write is not replaced.
    pub(super) fn write(&self, file: &Path, text: &str, access: Access) -> Result<(), Error> {
        if self.has(file, text) {
            self.keep(file);
            return Ok(());
        }
        self.write_stream(file, access, |out| out.write_all(text.as_bytes()))
    }

    /// The same for content that is known to differ, and that `fill` writes piece by piece.
    pub(super) fn write_stream(
        &self,
        file: &Path,
        access: Access,
        fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<(), Error> {
        let target = self.path(file);
        match File::open(&target) {
            Ok(_) if is_generated(&target) => self.put(file, Change::Changed, access, fill),
            Ok(_) => Err(Error::Foreign(target)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.put(file, Change::Added, access, fill)
            }
            Err(error) => Err(error).at(target),
        }
    }

    /// Everything else can be made again, so only keys wait for the disk.
    pub(super) fn write_key(&self, file: &Path, pem: &str) -> Result<(), Error> {
        self.put(file, Change::Added, Access::Private, |out| {
            out.write_all(pem.as_bytes())?;
            out.flush()?;
            out.get_ref().sync_all()
        })
    }

    /// Ends the change. Generated files that were neither written nor kept are to be removed.
    pub(super) fn close(self) -> Result<Staged, Error> {
        let present = files_within(&self.out, DEPTH)?;
        for path in &present {
            let file = path.strip_prefix(&self.out).unwrap_or(path);
            if !self.files().wanted.contains(file) && is_ours_to_remove(file, path) {
                self.put(file, Change::Removed, Access::Public, |_| Ok(()))?;
            }
        }
        let mut changes = std::mem::take(&mut self.files().changes);
        changes.sort_unstable_by(|a, b| a.path.cmp(&b.path));
        Ok(Staged { out: self.out, aside: self.aside, changes, files_present: present.len() })
    }

    fn has(&self, file: &Path, text: &str) -> bool {
        fs::read(self.path(file)).is_ok_and(|old| old == text.as_bytes())
    }

    fn put(
        &self,
        file: &Path,
        change: Change,
        access: Access,
        fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<(), Error> {
        self.keep(file);
        self.files().changes.push(FileChange { path: file.into(), change });
        let Some(aside) = &self.aside else { return Ok(()) };
        let written = files::create(&aside.folder.join(file), access).and_then(|created| {
            let mut out = BufWriter::new(created);
            fill(&mut out)?;
            out.flush()
        });
        written.at(self.path(file))
    }

    fn files(&self) -> MutexGuard<'_, Files> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A change that is complete, and not yet made.
pub(super) struct Staged {
    out: PathBuf,
    aside: Option<Aside>,
    changes: Vec<FileChange>,
    files_present: usize,
}

impl Staged {
    pub(super) fn changes(&self) -> Vec<FileChange> {
        self.changes.clone()
    }

    pub(super) fn commit(self) -> Result<(), Error> {
        let Some(mut aside) = self.aside else { return Ok(()) };
        if aside.is_whole_folder {
            return fs::rename(&aside.folder, &self.out).at(&self.out);
        }
        let count = self.changes.len();
        let is_worth_a_twin = count > 1 && self.files_present <= count * FILES_PER_CHANGE;
        if is_worth_a_twin && may_swap(&self.out) && aside.swap_in(&self.out).is_ok() {
            return Ok(());
        }
        fs::rename(&aside.folder, self.out.join(COMMITTED)).at(&self.out)?;
        finish(&self.out)
    }
}

/// The hidden folder in which new files wait. It is removed when it is dropped.
struct Aside {
    folder: PathBuf,
    /// The generated folder does not exist yet, so this one can simply take its name.
    is_whole_folder: bool,
    /// These keep other runs out for as long as they are open.
    locks: Vec<File>,
}

impl Aside {
    /// Locks `out`, and clears away what a run that was killed has left.
    fn claim(out: &Path) -> Result<Self, Error> {
        let is_whole_folder = !out.exists();
        let folder = if is_whole_folder { beside(out, PARTIAL) } else { out.join(PARTIAL) };
        fs::create_dir_all(&folder).at(out)?;
        // Some systems cannot open a folder, and there runs go unlocked.
        let locks = Vec::from_iter(File::open(if is_whole_folder { &folder } else { out }));
        if let Some(Err(TryLockError::WouldBlock)) = locks.first().map(File::try_lock) {
            return Err(Error::Busy(out.into()));
        }
        let _ = fs::remove_dir_all(beside(out, TWIN));
        for left_over in entries(&folder)? {
            let removed = fs::remove_dir_all(&left_over).or_else(|_| fs::remove_file(&left_over));
            removed.at(left_over)?;
        }
        Ok(Self { folder, is_whole_folder, locks })
    }

    /// Swaps `out` with a twin that has the new files. After an error nothing has changed.
    fn swap_in(&mut self, out: &Path) -> Result<(), Error> {
        let twin = beside(out, TWIN);
        let swapped = self.fill_and_swap(&twin, out);
        let _ = fs::remove_dir_all(twin);
        swapped
    }

    fn fill_and_swap(&mut self, twin: &Path, out: &Path) -> Result<(), Error> {
        exchange::mirror(out, twin, &self.folder).at(twin)?;
        apply(&self.folder, twin, |from, to| {
            let _ = fs::remove_file(to);
            fs::hard_link(from, to)
        })?;
        let lock = File::open(twin).at(twin)?;
        lock.try_lock().map_err(|_| Error::Busy(twin.into()))?;
        self.locks.push(lock);
        exchange::swap(twin, out).at(out)
    }
}

impl Drop for Aside {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.folder);
    }
}

/// Only a folder that is zonegen's own is replaced as a whole.
fn may_swap(out: &Path) -> bool {
    // A swap would leave the user's shell in a folder that is gone.
    let is_in_use = std::env::current_dir().is_ok_and(|here| here.starts_with(out));
    let has_only_aside = entries(out).is_ok_and(|all| all.len() == 1);
    !is_in_use && (has_only_aside || is_generated(&out.join(ROOT_HINTS)))
}

/// Moves in the files of a commit, if one was interrupted or has just been made.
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
    for path in files_within(changes, DEPTH)? {
        let file = path.strip_prefix(changes).unwrap_or(&path);
        let target = out.join(file);
        if fs::metadata(&path).at(&path)?.len() > 0 {
            create_parent(&target).and_then(|()| place(&path, &target)).at(&target)?;
        } else if target.exists() {
            fs::remove_file(&target).at(&target)?;
            for folder in file.ancestors().skip(1).filter(|folder| !folder.as_os_str().is_empty()) {
                let _only_if_empty = fs::remove_dir(out.join(folder));
            }
        }
    }
    Ok(())
}

/// Whether `file` is a generated one in its own place. A copy that someone made under another
/// name, or in another place, is theirs.
fn is_ours_to_remove(file: &Path, path: &Path) -> bool {
    let parts: Vec<_> = file.iter().map(|part| part.to_str().unwrap_or_default()).collect();
    let is_in_place = match parts[..] {
        [TRUST_ANCHOR] | [_, CONFIG] => true,
        [_, ZONES, name] => name.ends_with(".zone"),
        [_, STOCK, name] => name.ends_with(".conf"),
        _ => false,
    };
    is_in_place && is_generated(path)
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
    use crate::files::AUTHOR;

    fn staged(out: &Path, files: &[(&str, &str)]) -> Staging {
        let staging = Staging::begin(out).unwrap();
        for (file, text) in files {
            staging.write(Path::new(file), &format!("{AUTHOR} {text}"), Access::Public).unwrap();
        }
        staging
    }

    fn content(out: &Path) -> Vec<String> {
        let read = |path: &PathBuf| fs::read_to_string(path).unwrap().replace(AUTHOR, "");
        files_within(out, 3).unwrap().iter().map(read).collect()
    }

    #[test]
    fn nothing_shows_before_the_commit_and_everything_after_it() {
        let parent = tempfile::tempdir().unwrap();
        let out = parent.path().join("tree");
        let first = [("a/config.toml", "a1"), ("b/config.toml", "b1")];
        drop(staged(&out, &first));
        assert_eq!(entries(parent.path()).unwrap(), [] as [PathBuf; 0]);
        staged(&out, &first).close().unwrap().commit().unwrap();
        fs::write(out.join("a/store"), "kept").unwrap();

        let staging = staged(&out, &[("a/config.toml", "a2"), ("c/config.toml", "c2")]);
        assert!(matches!(Staging::begin(&out), Err(Error::Busy(_))));
        assert_eq!(content(&out), [" a1", "kept", " b1"]);
        assert_eq!(staging.files().changes.len(), 2);
        let closed = staging.close().unwrap();
        assert_eq!(closed.changes().len(), 3);
        closed.commit().unwrap();
        assert_eq!(content(&out), [" a2", "kept", " c2"]);
        assert_eq!(entries(&out).unwrap(), [out.join("a"), out.join("c")]);
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_generated_folder_is_swapped_whole_and_open_files_stay_in_it() {
        use std::os::unix::fs::MetadataExt;
        let parent = tempfile::tempdir().unwrap();
        let out = parent.path().join("tree");
        staged(&out, &[("a/config.toml", "a1"), ("root.hints", "h1")])
            .close()
            .unwrap()
            .commit()
            .unwrap();
        let mut store = File::create(out.join("a/store")).unwrap();
        let before = fs::metadata(&out).unwrap().ino();
        staged(&out, &[("b/config.toml", "b2"), ("root.hints", "h2")])
            .close()
            .unwrap()
            .commit()
            .unwrap();
        store.write_all(b"later").unwrap();
        assert_ne!(fs::metadata(&out).unwrap().ino(), before);
        assert_eq!(content(&out), ["later", " b2", " h2"]);
        assert_eq!(entries(parent.path()).unwrap(), [out]);
    }

    #[test]
    fn an_interrupted_commit_is_completed() {
        let out = tempfile::tempdir().unwrap();
        let staging = staged(out.path(), &[("a/config.toml", "a"), ("b/config.toml", "b")]);
        fs::rename(&staging.aside.as_ref().unwrap().folder, staging.path(COMMITTED)).unwrap();
        drop(staging);
        finish(out.path()).unwrap();
        assert_eq!(content(out.path()), [" a", " b"]);
    }

    #[test]
    fn a_file_of_someone_else_is_not_replaced() {
        let out = tempfile::tempdir().unwrap();
        fs::write(out.path().join("root.hints"), "mine").unwrap();
        let written =
            staged(out.path(), &[]).write(Path::new("root.hints"), AUTHOR, Access::Public);
        assert!(matches!(written, Err(Error::Foreign(_))));
    }
}
