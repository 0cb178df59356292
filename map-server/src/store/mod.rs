//! Keeping registrations, serials and nonces across a restart.
//!
//! Workers only note in the journal what has changed. One thread writes all that has gathered in
//! one commit, and then sends the Map-Notifies that waited for it.

mod file;
mod format;
mod rows;

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use lisp_tree_authority::Error;
use lisp_tree_node::{Now, Packet};
use parking_lot::RwLockWriteGuard;

use self::file::{File, FileError, Replace};
use crate::journal::{Batch, Item};
use crate::registration::LIFETIME_SECONDS;
use crate::state::{Shared, State};

/// How often a store that has failed is tried again.
const RETRY: Duration = Duration::from_secs(5);

/// An opened store.
pub(crate) struct Store {
    path: PathBuf,
    /// `None` while the file cannot be written.
    file: Option<File>,
    /// The journal signals here that it has something to write.
    wake_ups: Receiver<()>,
}

impl Store {
    /// Gives `state` what the store at `path` holds. Only a store that belongs to another
    /// process or version is an error: the server serves without a broken one.
    pub(crate) fn open(path: &Path, state: &mut State, now: Now) -> Result<Self, Error> {
        let (writer, wake_ups) = mpsc::sync_channel(1);
        state.journal_mut().attach(writer);
        let existed = path.exists();
        let mut rows_read = 0;
        let opened = File::open(path, |key, value| {
            rows_read += 1;
            let stored = format::decode(key, value, now).ok_or_else(FileError::unreadable_row)?;
            rows::restore(state, stored, now);
            Ok(())
        });
        state.forget_removed_sites();
        // A store that was ever written has the serial's row, so one without rows was emptied.
        if existed && (opened.is_err() || rows_read == 0) {
            state.start_recovery(now.unix() + LIFETIME_SECONDS, now);
        }
        let mut store = Self { path: path.into(), file: None, wake_ups };
        match opened {
            Ok(file) => store.file = Some(file),
            Err(error @ (FileError::InUse | FileError::Newer(_))) => {
                return Err(Error::Content { file: path.into(), reason: error.to_string() });
            }
            Err(error) => {
                state.journal_mut().fail(store.report(&error, None));
            }
        }
        state.journal_mut().note(Item::Serial);
        Ok(store)
    }

    /// Starts to write what changes in `state`. `send` gets the Map-Notifies that may then leave.
    pub(crate) fn start(
        self,
        state: Shared,
        send: impl Fn(Vec<Packet>) + Send + 'static,
    ) -> Result<Writer, Error> {
        let shared = state.clone();
        let thread = std::thread::Builder::new()
            .name("store".into())
            .spawn(move || self.keep_writing(&shared, send))
            .map_err(|error| {
                Error::Settings(format!("cannot start a thread for the store: {error}"))
            })?;
        Ok(Writer { state, thread: Some(thread) })
    }

    fn keep_writing(mut self, state: &Shared, send: impl Fn(Vec<Packet>)) {
        let mut retry_at = Instant::now();
        loop {
            let has_failed = state.read().journal().problem().is_some();
            if !has_failed || Instant::now() >= retry_at {
                send(self.write(state));
                retry_at = Instant::now() + RETRY;
            }
            if self.wake_ups.recv_timeout(RETRY / 4) == Err(RecvTimeoutError::Disconnected) {
                // The sockets are closed, so the last Map-Notifies cannot be sent.
                self.write(state);
                return;
            }
        }
    }

    /// Commits what the journal has, and returns the Map-Notifies that waited for that.
    fn write(&mut self, state: &Shared) -> Vec<Packet> {
        let known_problem = state.read().journal().problem().map(String::from);
        let mut notifies = Vec::new();
        match self.commit(state, &mut notifies) {
            Ok(()) => state.write().journal_mut().end_commit(),
            Err(error) => {
                let problem = self.report(&error, known_problem.as_deref());
                notifies.extend(state.write().journal_mut().fail(problem));
            }
        }
        notifies
    }

    fn commit(&mut self, state: &Shared, notifies: &mut Vec<Packet>) -> Result<(), FileError> {
        let file = match self.file.take() {
            Some(file) => file,
            None => self.reopen()?,
        };
        let mut state = state.write();
        let (batch, waiting) = state.journal_mut().begin_commit();
        *notifies = waiting;
        let replace = match batch {
            Batch::Changes(_) => Replace::TheseRows,
            Batch::Everything => Replace::AllRows,
        };
        let rows = rows::of_batch(&RwLockWriteGuard::downgrade(state), batch, Now::real());
        if !rows.is_empty() {
            file.commit(rows, replace)?;
        }
        if replace == Replace::AllRows {
            tracing::info!(store = %self.path.display(), "the store is in step again");
        }
        self.file = Some(file);
        Ok(())
    }

    /// Opens the file after a failure. An empty commit shows whether the disk has room again,
    /// before every row is gathered for it.
    fn reopen(&self) -> Result<File, FileError> {
        let file = File::open(&self.path, |_, _| Ok(()))?;
        file.commit(Vec::new(), Replace::TheseRows)?;
        Ok(file)
    }

    /// Sets a damaged file aside, and returns the problem for `/health`. Logs it unless it is
    /// the `known` one.
    fn report(&self, error: &FileError, known: Option<&str>) -> String {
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

/// The thread that writes a store. Dropping this ends it.
pub(crate) struct Writer {
    state: Shared,
    thread: Option<JoinHandle<()>>,
}

impl Writer {
    /// Writes what is left, and waits until the file is closed.
    pub(crate) fn finish(mut self) {
        self.state.write().journal_mut().detach();
        if let Some(thread) = self.thread.take()
            && thread.join().is_err()
        {
            tracing::error!("the store's thread has panicked; the last changes may be lost");
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.state.write().journal_mut().detach();
    }
}

/// Whether a row of the store can be read. For the fuzz targets.
#[doc(hidden)]
pub fn is_readable_row(key: &[u8], value: &[u8]) -> bool {
    format::decode(key, value, Now::default()).is_some()
}
