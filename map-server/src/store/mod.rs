//! Keeping registrations, serials and nonces across a restart.
//!
//! Workers only note what has changed. One thread writes all that has gathered in one commit,
//! and then sends the Map-Notifies that waited for it.

mod file;
mod format;
mod journal;

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use lisp_tree_daemon::{Now, Packet};

use self::file::{File, FileError};
use self::format::{Row, Stored};
pub(crate) use self::journal::{Item, Journal};
use crate::Error;
use crate::registry::Registry;
use crate::zones::Shared;

/// How often a store that has failed is tried again.
const RETRY: Duration = Duration::from_secs(5);

/// An opened store that is not yet being written.
pub(crate) struct Store {
    path: PathBuf,
    /// None while it cannot be written.
    file: Option<File>,
    wakes: Receiver<()>,
}

/// The thread that writes a store. Dropping this ends it.
pub(crate) struct Writer {
    registry: Shared,
    thread: Option<JoinHandle<()>>,
}

impl Store {
    /// Gives `registry` what the store at `path` holds. Only a store that belongs to another
    /// process or version is an error: the server serves without a broken one.
    pub(crate) fn open(path: &Path, registry: &mut Registry, now: Now) -> Result<Self, Error> {
        let (writer, wakes) = mpsc::sync_channel(1);
        registry.journal.writer = Some(writer);
        let sites: HashMap<_, _> =
            registry.sites.iter().enumerate().map(|(i, site)| (site.name.clone(), i)).collect();
        let opened = File::open(path, |key, value| {
            match format::read(key, value, now) {
                None => return false,
                Some(Stored::Serial(serial)) => registry.versions.pass(serial, now.unix()),
                Some(Stored::Claims(prefix, name, claims)) => {
                    registry.adopt(prefix, claims, |site| *site.name == *name)
                }
                Some(Stored::Members(group, name, claims)) => {
                    registry.adopt_members(group, claims, name)
                }
                Some(Stored::Nonce(name, router, nonce)) => {
                    match sites.get(name).and_then(|&site| registry.sites[site].nonces.as_mut()) {
                        Some(nonces) => _ = nonces.insert(router, nonce),
                        None => registry.journal.note(Item::Nonce(name.into(), router)),
                    }
                }
            }
            true
        });
        let mut store = Self { path: path.into(), file: None, wakes };
        match opened {
            Ok(file) => store.file = Some(file),
            Err(error @ (FileError::InUse | FileError::Newer(_))) => {
                return Err(Error::Content { file: path.into(), reason: error.to_string() });
            }
            Err(error) => registry.journal.problem = Some(store.fail(&error, None)),
        }
        registry.journal.note(Item::Serial);
        Ok(store)
    }

    /// Starts to write what changes in `registry`. `send` gets the Map-Notifies that may then leave.
    pub(crate) fn start(
        mut self,
        registry: Shared,
        send: impl Fn(Vec<Packet>) + Send + 'static,
    ) -> Result<Writer, Error> {
        let shared = registry.clone();
        let write = move || {
            let mut retry_at = Instant::now();
            loop {
                let is_behind = shared.read().journal.problem.is_some();
                if !is_behind || Instant::now() >= retry_at {
                    send(self.write(&shared));
                    retry_at = Instant::now() + RETRY;
                }
                if self.wakes.recv_timeout(RETRY / 4) == Err(RecvTimeoutError::Disconnected) {
                    return drop(self.write(&shared));
                }
            }
        };
        let thread = std::thread::Builder::new().name("store".into()).spawn(write);
        let thread = thread.map_err(|error| {
            Error::Settings(format!("cannot start a thread for the store: {error}"))
        })?;
        Ok(Writer { registry, thread: Some(thread) })
    }

    /// Commits what has changed, or everything after a failure, and returns what waited for that.
    fn write(&mut self, shared: &Shared) -> Vec<Packet> {
        let problem = shared.read().journal.problem.clone();
        let opened = match self.file.take() {
            Some(file) => Ok(file),
            // A first small commit shows that the disk has room again, before all is gathered.
            None => File::open(&self.path, |_, _| true)
                .and_then(|file| file.commit(Vec::new(), false).map(|()| file)),
        };
        let mut registry = shared.write();
        let journal = &mut registry.journal;
        let (items, held) = (std::mem::take(&mut journal.items), std::mem::take(&mut journal.held));
        let afresh = opened.is_ok() && journal.problem.take().is_some();
        (journal.held_bytes, journal.writing) = (0, afresh || !items.is_empty());
        let registry = parking_lot::RwLockWriteGuard::downgrade(registry);
        let rows =
            if afresh { rows(&registry, everything(&registry)) } else { rows(&registry, items) };
        drop(registry);

        let result = opened.and_then(|file| {
            (if rows.is_empty() { Ok(()) } else { file.commit(rows, afresh) }).map(|()| file)
        });
        let failure = result.map(|file| self.file = Some(file)).err();
        let failure = failure.map(|error| self.fail(&error, problem.as_deref()));
        if afresh && failure.is_none() {
            tracing::info!(store = %self.path.display(), "the store is in step again");
        }
        let journal = &mut shared.write().journal;
        journal.writing = false;
        let mut held = held;
        if failure.is_some() {
            journal.problem = failure;
            held.append(&mut journal.held);
        }
        held
    }

    /// Logs `error` unless it is `known`, sets a damaged file aside, and returns the problem.
    fn fail(&self, error: &FileError, known: Option<&str>) -> String {
        let mut problem = format!("{}: {error}", self.path.display());
        if let FileError::Damaged(_) = error {
            let aside = self.path.with_extension(format!("damaged-{}", Now::real().unix()));
            if std::fs::rename(&self.path, &aside).is_ok() {
                problem +=
                    &format!("; it is kept as {}, and a new one is started", aside.display());
            }
        }
        if known != Some(&problem) {
            tracing::error!("{problem}; registrations are served from memory meanwhile");
        }
        problem
    }
}

/// Whether a row of the store can be read. For the fuzz targets.
#[doc(hidden)]
pub fn is_readable_row(key: &[u8], value: &[u8]) -> bool {
    format::read(key, value, Now::default()).is_some()
}

fn everything(registry: &Registry) -> impl Iterator<Item = Item> {
    let registered = registry.entries.iter().filter(|(_, entry)| !entry.claims.is_empty());
    let nonces = registry.sites.iter().flat_map(|site| {
        site.nonces
            .iter()
            .flat_map(|nonces| nonces.keys())
            .map(|router| Item::Nonce(site.name.clone(), router.clone()))
    });
    registered
        .map(|(prefix, _)| Item::Prefix(prefix))
        .chain(registry.groups.iter().map(|(group, _)| Item::Group(group)))
        .chain(nonces)
        .chain([Item::Serial])
}

/// The rows of `items`, with the serial if there are any.
fn rows(registry: &Registry, items: impl IntoIterator<Item = Item>) -> Vec<Row> {
    let guarded = std::cell::LazyCell::new(|| {
        let sites = registry.sites.iter().filter(|site| site.nonces.is_some());
        sites.map(|site| (&*site.name, site)).collect::<HashMap<_, _>>()
    });
    let row = |item: Item| format::row(registry, &item, |name| guarded.get(name).copied());
    let mut rows: Vec<_> = items.into_iter().map(row).collect();
    if !rows.is_empty() {
        rows.push(row(Item::Serial));
    }
    rows
}

impl Writer {
    /// Writes what is left, and waits until the file is closed.
    pub(crate) fn finish(mut self) {
        let thread = self.thread.take();
        drop(self);
        let _ = thread.map(JoinHandle::join);
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.registry.write().journal.writer = None;
    }
}
