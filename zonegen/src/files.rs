//! The names of the files in a generated folder, and how they are made and listed.

use std::fs::{self, File};
use std::io::{self, Read};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use lisp_tree_input::end_mark;

use crate::error::{At, Error};

/// The file in a generated folder that lists the root's addresses.
pub const ROOT_HINTS: &str = "root.hints";
/// The file in a generated folder that holds the DS records of the root's keys.
pub const TRUST_ANCHOR: &str = "trust-anchor.ds";
pub(crate) const CONFIG: &str = "config.toml";
pub(crate) const ZONES: &str = "zones";
pub(crate) const STOCK: &str = "stock";
pub(crate) const KEYS: &str = "keys";

/// Stands in the first line of each file that zonegen may replace or remove.
pub(crate) const AUTHOR: &str = "Written by lisp-tree zonegen";

/// Who may read a file.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Public,
    Private,
}

/// `body` between the first line and the end mark of a generated file. `sign` starts a comment.
pub(crate) fn generated(sign: &str, about: &str, body: &str) -> String {
    first_line(sign, about) + body + &end_mark::last_line(sign)
}

pub(crate) fn first_line(sign: &str, about: &str) -> String {
    end_mark::first_line(sign, &format!("zonegen: {about}"))
}

/// Whether zonegen wrote the file. One that was cut off inside [`AUTHOR`] counts too.
pub(crate) fn is_generated(path: &Path) -> bool {
    let mut start = Vec::new();
    if File::open(path).and_then(|file| file.take(64).read_to_end(&mut start)).is_err() {
        return false;
    }
    let start = String::from_utf8_lossy(&start);
    start.contains(AUTHOR) || AUTHOR.starts_with(start.trim_start_matches(['#', ';', ' ']))
}

/// Where a zone's file stands, from the top of the folder.
pub(crate) fn zone_file(server: &str, zone: &dns_wire::Name) -> PathBuf {
    Path::new(server).join(ZONES).join(format!("{zone}zone"))
}

/// Where the config of a replica that runs a stock DNS server stands, from the top of the folder.
pub(crate) fn stock_file(server: &str, address: IpAddr) -> PathBuf {
    Path::new(server).join(STOCK).join(format!("{address}.conf"))
}

/// The addresses of the stock DNS servers that have a config in a server's folder.
pub fn stock_replicas(home: &Path) -> Result<Vec<IpAddr>, Error> {
    let address = |file: &PathBuf| file.file_name()?.to_str()?.strip_suffix(".conf")?.parse().ok();
    Ok(entries(&home.join(STOCK))?.iter().filter_map(address).collect())
}

/// Where a new signing key stands, within its server's folder.
pub(crate) fn key_file(tag: u16) -> PathBuf {
    Path::new(KEYS).join(format!("{tag:05}.pem"))
}

/// Creates a file that must not exist yet. A private one is never open to others.
pub(crate) fn create(path: &Path, access: Access) -> io::Result<File> {
    create_parent(path)?;
    let mut options = File::options();
    #[cfg(unix)]
    if access == Access::Private {
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    options.write(true).create_new(true).open(path)
}

pub(crate) fn create_parent(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)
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
