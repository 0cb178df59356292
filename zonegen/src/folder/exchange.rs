//! Replaces a whole folder in one step, where the system can.

use std::fs;
use std::io;
use std::path::Path;

/// Gives the new folder `to` everything in `from` but `skip`, by hard links. A server that has a
/// file open therefore keeps writing to the one that stays.
pub(super) fn mirror(from: &Path, to: &Path, skip: &Path) -> io::Result<()> {
    let original = fs::metadata(from)?;
    fs::create_dir(to)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, chown};
        chown(to, Some(original.uid()), Some(original.gid()))?;
    }
    fs::set_permissions(to, original.permissions())?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let path = entry.path();
        let twin = to.join(entry.file_name());
        match entry.file_type()? {
            _ if path == skip => {}
            kind if kind.is_dir() => mirror(&path, &twin, skip)?,
            // Writing through it would change its target before the swap.
            kind if kind.is_symlink() && path.is_dir() => {
                return Err(io::ErrorKind::Unsupported.into());
            }
            _ => fs::hard_link(&path, twin)?,
        }
    }
    Ok(())
}

#[cfg(target_os = "linux")]
pub(super) fn swap(a: &Path, b: &Path) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    Ok(renameat_with(CWD, a, CWD, b, RenameFlags::EXCHANGE)?)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn swap(_: &Path, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
