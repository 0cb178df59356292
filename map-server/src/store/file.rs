//! The store's file: one redb database with a format version and one table of rows.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, TableError};

use super::format::{Row, VERSION};

const META: TableDefinition<&str, u32> = TableDefinition::new("lisp-tree");
const ROWS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("rows");
/// The server has everything in memory, so the cache serves writing alone.
const CACHE_BYTES: usize = 4 << 20;

#[derive(Debug, thiserror::Error)]
pub(super) enum FileError {
    #[error("another process has the store open; give each Map-Server its own")]
    InUse,
    #[error(
        "the store has format {0}, which only a later lisp-tree reads; upgrade, or move the file away"
    )]
    Newer(u32),
    #[error("the store is damaged ({0})")]
    Damaged(String),
    #[error("the store cannot be used: {0}")]
    Io(String),
}

impl<E: Into<redb::Error>> From<E> for FileError {
    fn from(error: E) -> Self {
        use std::io::ErrorKind::{InvalidData, UnexpectedEof};
        match error.into() {
            redb::Error::DatabaseAlreadyOpen => Self::InUse,
            redb::Error::Io(error) if ![InvalidData, UnexpectedEof].contains(&error.kind()) => {
                Self::Io(error.to_string())
            }
            error @ redb::Error::PreviousIo => Self::Io(error.to_string()),
            error => Self::Damaged(error.to_string()),
        }
    }
}

/// redb can panic on a damaged page.
fn guarded<T>(work: impl FnOnce() -> Result<T, FileError>) -> Result<T, FileError> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or(Err(FileError::Damaged("a page is unreadable".into())))
}

pub(super) struct File(Option<Database>);

impl File {
    /// Opens or makes the file, and gives `each` row.
    pub(super) fn open(
        path: &Path,
        mut each: impl FnMut(&[u8], &[u8]) -> bool,
    ) -> Result<Self, FileError> {
        guarded(|| {
            let mut database = Database::builder().set_cache_size(CACHE_BYTES).create(path)?;
            // Pages have checksums, but only this looks at them.
            database.check_integrity()?;
            let reading = database.begin_read()?;
            let version = match reading.open_table(META) {
                Err(TableError::TableDoesNotExist(_)) => return Ok(Self(Some(database))),
                meta => meta?.get("format")?.map_or(VERSION, |version| version.value()),
            };
            if version > VERSION {
                return Err(FileError::Newer(version));
            }
            for row in reading.open_table(ROWS)?.iter()? {
                let (key, value) = row?;
                if !each(key.value(), value.value()) {
                    return Err(FileError::Damaged("a row is unreadable".into()));
                }
            }
            Ok(Self(Some(database)))
        })
    }

    /// Writes `rows`, all or none, in place of all others if `afresh`. They are on disk when this returns.
    pub(super) fn commit(&self, mut rows: Vec<Row>, afresh: bool) -> Result<(), FileError> {
        rows.sort_unstable();
        guarded(|| {
            let Some(database) = &self.0 else { return Ok(()) };
            let writing = database.begin_write()?;
            if afresh {
                writing.delete_table(ROWS)?;
            }
            writing.open_table(META)?.insert("format", VERSION)?;
            let mut table = writing.open_table(ROWS)?;
            for (key, value) in &rows {
                match value {
                    Some(value) => table.insert(&key[..], &value[..])?,
                    None => table.remove(&key[..])?,
                };
            }
            drop(table);
            Ok(writing.commit()?)
        })
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // Closing writes too.
        let database = self.0.take();
        let _ = catch_unwind(AssertUnwindSafe(|| drop(database)));
    }
}
