//! Copies of zones on disk. A file's time is when a primary last confirmed it.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use dns_wire::Name;
use lisp_tree_authority::Zone;
use lisp_tree_input::end_mark;

fn path(folder: &Path, apex: &Name) -> PathBuf {
    // A name's text has only letters, digits, "-_*" and dots; the rest is escaped with a backslash.
    let name = apex.to_string().replace(['\\', '*'], "%");
    folder.join(if apex.depth() == 0 { "root.zone".into() } else { format!("{name}zone") })
}

/// The copy of the zone at `apex` and its age, if there is a sound one.
pub(super) fn read(folder: &Path, apex: &Name) -> Option<(Zone, Duration)> {
    let file = path(folder, apex);
    let age = fs::metadata(&file).ok()?.modified().ok()?.elapsed().unwrap_or_default();
    let zone = Zone::read(&file, apex);
    let zone = zone
        .inspect_err(|error| tracing::warn!(%error, "the copy is damaged, and is fetched again"));
    Some((zone.ok().filter(|zone| zone.apex() == apex)?, age))
}

/// Replaces the copy of `zone` in one step.
pub(super) fn write(folder: &Path, zone: &Zone) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let mut out = BufWriter::new(tempfile::NamedTempFile::new_in(folder)?);
    let about = format!("lts-server: a copy of {}", zone.apex());
    out.write_all(end_mark::first_line(";", &about).as_bytes())?;
    zone.write_text(&mut out)?;
    out.write_all(end_mark::last_line(";").as_bytes())?;
    let file = out.into_inner()?;
    file.as_file().sync_all()?;
    file.persist(path(folder, zone.apex()))?;
    Ok(())
}

/// Notes that the copy of `zone` is still current, or writes it if it is missing.
pub(super) fn confirm(folder: &Path, zone: &Zone) -> io::Result<()> {
    match File::options().write(true).open(path(folder, zone.apex())) {
        Ok(file) => file.set_modified(SystemTime::now()),
        Err(_) => write(folder, zone),
    }
}

pub(super) fn remove(folder: &Path, apex: &Name) -> io::Result<()> {
    match fs::remove_file(path(folder, apex)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        result => result,
    }
}
