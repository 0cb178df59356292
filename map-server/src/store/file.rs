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

impl FileError {
    pub(super) fn unreadable_row() -> Self {
        Self::Damaged("a row is unreadable".into())
    }
}

/// What the rows of a commit take the place of.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Replace {
    TheseRows,
    AllRows,
}

/// Runs `work`, and turns a panic into an error: redb can panic on a damaged page.
fn catch_panic<T>(work: impl FnOnce() -> Result<T, FileError>) -> Result<T, FileError> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or(Err(FileError::Damaged("a page is unreadable".into())))
}

/// The database, which is `None` only while it is being dropped.
pub(super) struct File(Option<Database>);

impl File {
    /// Opens or makes the file, and gives `each` row.
    pub(super) fn open(
        path: &Path,
        mut each: impl FnMut(&[u8], &[u8]) -> Result<(), FileError>,
    ) -> Result<Self, FileError> {
        catch_panic(|| {
            let mut database = Database::builder().set_cache_size(CACHE_BYTES).create(path)?;
            // Pages have checksums, but redb verifies them only when it is asked to.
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
                each(key.value(), value.value())?;
            }
            Ok(Self(Some(database)))
        })
    }

    /// Writes `rows`, all or none. They are on disk when this returns.
    pub(super) fn commit(&self, mut rows: Vec<Row>, replace: Replace) -> Result<(), FileError> {
        rows.sort_unstable();
        catch_panic(|| {
            let Some(database) = &self.0 else { return Ok(()) };
            let writing = database.begin_write()?;
            if replace == Replace::AllRows {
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
        // Closing writes to the file, and so can panic too.
        let database = self.0.take();
        let _ = catch_unwind(AssertUnwindSafe(|| drop(database)));
    }
}
