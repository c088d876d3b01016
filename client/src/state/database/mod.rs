//! The file of the saved sets: an SQLite database with one table of keys and values.
//!
//! It is opened only under the state's lock, so SQLite never has to wait for another process.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use lwpir_disk::{Durability, Incoming, if_there};
use lwpir_schemes::FormatError;
use lwpir_schemes::internal::groups::{Memory, Table, TableError};
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension};

use super::read_at_most;

const SQLITE_MAGIC: &[u8] = b"SQLite format 3\0";
const APPLICATION_ID: i32 = i32::from_be_bytes(*b"LWPs");
/// Version 1 was a single list, and is migrated when it is first opened.
const VERSION: u16 = 2;
const CHECKSUM_BYTES: usize = 16;
/// A set that a power cut loses after its query has left would be chosen anew, so every commit is
/// synced. What the user has deleted with `forget` is overwritten, in the journal too.
const SETTINGS: &str = "PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL; \
    PRAGMA secure_delete = ON; PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON";

/// The saved sets in `path`. The file is made when the first is saved.
pub(super) fn open(path: &Path) -> Result<Memory, TableError> {
    let Some(file) = if_there(File::open(path)).map_err(TableError::Io)? else {
        return Ok(Memory::new(Database::new(path, None)));
    };
    let mut start = Vec::new();
    file.take(SQLITE_MAGIC.len() as u64).read_to_end(&mut start).map_err(TableError::Io)?;
    if start != SQLITE_MAGIC {
        // SQLite would take an empty file for a new database. This refuses it as damaged.
        let version_1 = read_at_most(path, Memory::MAX_BYTES as u64).map_err(TableError::Io)?;
        create(path, Some(&version_1))?;
    }
    Ok(Memory::new(Database::new(path, Some(connect(path)?))))
}

/// Makes the database beside `path`, and renames it into place once it is whole.
fn create(path: &Path, version_1: Option<&[u8]>) -> Result<(), TableError> {
    let beside = path.with_extension("incoming");
    let incoming = Incoming::at(&beside, 0o600, path).map_err(TableError::Io)?;
    let connection = Connection::open(absolute(&beside)?).map_err(failure)?;
    let schema = format!(
        "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; \
         PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}; \
         CREATE TABLE rows (key BLOB PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID"
    );
    connection.execute_batch(&schema).map_err(failure)?;
    let mut memory = Memory::new(Database::new(&beside, Some(connection)));
    version_1.map_or(Ok(()), |file| memory.import(file))?;
    memory.commit()?;
    drop(memory);
    // The journal of a database that was deleted would be played back into this one.
    let mut journal = path.as_os_str().to_owned();
    journal.push("-journal");
    if_there(fs::remove_file(journal)).map_err(TableError::Io)?;
    incoming.replace(Durability::Synced).map_err(TableError::Io)
}

fn connect(path: &Path) -> Result<Connection, TableError> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(absolute(path)?, flags).map_err(failure)?;
    let number = |name| connection.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
    if number("application_id").map_err(failure)? != APPLICATION_ID {
        return Err(FormatError::Foreign("saved sets").into());
    }
    let version = number("user_version").map_err(failure)?;
    if version != i32::from(VERSION) {
        return Err(FormatError::UnknownVersion(version.try_into().unwrap_or(u16::MAX)).into());
    }
    connection.execute_batch(SETTINGS).map_err(failure)?;
    Ok(connection)
}

/// SQLite would read a path that starts with `file:` as an address.
fn absolute(path: &Path) -> Result<PathBuf, TableError> {
    std::path::absolute(path).map_err(TableError::Io)
}

struct Database {
    path: PathBuf,
    /// `None` until there is a file.
    connection: Option<Connection>,
    /// What has been read. The wanted member's rows are read more often than its decoys', and that
    /// must not take a time that the server can see.
    values: RefCell<HashMap<String, Option<Vec<u8>>>>,
    key_lists: RefCell<HashMap<String, Vec<String>>>,
}

struct Row {
    key: Vec<u8>,
    value: Vec<u8>,
}

impl Database {
    fn new(path: &Path, connection: Option<Connection>) -> Self {
        let path = path.to_owned();
        Self { path, connection, values: RefCell::default(), key_lists: RefCell::default() }
    }

    fn read_value(&self, key: &str) -> Result<Option<Vec<u8>>, TableError> {
        match self.row_from(key.as_bytes())? {
            Some(row) if row.key == key.as_bytes() => Ok(Some(row.value)),
            _ => self.check_row_before(key.as_bytes()).map(|()| None),
        }
    }

    fn read_keys(&self, prefix: &str) -> Result<Vec<String>, TableError> {
        let Some(connection) = &self.connection else { return Ok(Vec::new()) };
        // No UTF-8 text has the byte 255.
        let end = [prefix.as_bytes(), &[u8::MAX]].concat();
        let sql = "SELECT CAST(key AS TEXT) FROM rows WHERE key >= ? AND key < ? ORDER BY key";
        let mut statement = connection.prepare_cached(sql).map_err(failure)?;
        let keys = statement.query_map([prefix.as_bytes(), &end], |row| row.get(0));
        let keys: Vec<String> = keys.and_then(Iterator::collect).map_err(failure)?;
        self.check_row_before(prefix.as_bytes())?;
        self.row_from(&[keys.last().map_or(prefix, String::as_str).as_bytes(), &[0]].concat())?;
        Ok(keys)
    }

    /// The first row that `sql` finds, checked.
    fn row(&self, sql: &str, key: &[u8]) -> Result<Option<Row>, TableError> {
        let Some(connection) = &self.connection else { return Ok(None) };
        let mut statement = connection.prepare_cached(sql).map_err(failure)?;
        let row =
            statement.query_row([key], |row| Ok(Row { key: row.get(0)?, value: row.get(1)? }));
        let Some(Row { key, mut value }) = row.optional().map_err(failure)? else {
            return Ok(None);
        };
        let stored = value.split_off(value.len().saturating_sub(CHECKSUM_BYTES));
        match stored == checksum(&key, &value) {
            true => Ok(Some(Row { key, value })),
            false => Err(FormatError::Damaged("the checksum of a row is wrong".to_owned()).into()),
        }
    }

    fn row_from(&self, key: &[u8]) -> Result<Option<Row>, TableError> {
        self.row("SELECT key, value FROM rows WHERE key >= ? ORDER BY key LIMIT 1", key)
    }

    /// A row whose key is damaged would just seem to be missing. It lies where the search ends, so
    /// the rows on both sides of a gap are checked.
    fn check_row_before(&self, key: &[u8]) -> Result<(), TableError> {
        let sql = "SELECT key, value FROM rows WHERE key < ? ORDER BY key DESC LIMIT 1";
        self.row(sql, key).map(drop)
    }

    fn writer(&mut self) -> Result<&Connection, TableError> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => create(&self.path, None).and_then(|()| connect(&self.path))?,
        };
        let connection = self.connection.insert(connection);
        if connection.is_autocommit() {
            connection.execute_batch("BEGIN IMMEDIATE").map_err(failure)?;
        }
        Ok(connection)
    }
}

impl Table for Database {
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, TableError> {
        read_once(&self.values, key, || self.read_value(key))
    }

    fn keys(&self, prefix: &str) -> Result<Vec<String>, TableError> {
        read_once(&self.key_lists, prefix, || self.read_keys(prefix))
    }

    fn set(&mut self, key: &str, value: Option<Vec<u8>>) -> Result<(), TableError> {
        self.values.get_mut().remove(key);
        self.key_lists.get_mut().clear();
        let key = key.as_bytes();
        let connection = self.writer()?;
        let changed = match value {
            Some(mut value) => {
                value.extend(checksum(key, &value));
                let statement = connection.prepare_cached("REPLACE INTO rows VALUES (?, ?)");
                statement.and_then(|mut statement| statement.execute([key, &value]))
            }
            None => connection.execute("DELETE FROM rows WHERE key = ?", [key]),
        };
        changed.map(drop).map_err(failure)
    }

    fn commit(&mut self) -> Result<(), TableError> {
        match &self.connection {
            Some(connection) if !connection.is_autocommit() => {
                connection.execute_batch("COMMIT").map_err(failure)
            }
            _ => Ok(()),
        }
    }
}

fn read_once<T: Clone>(
    known: &RefCell<HashMap<String, T>>,
    key: &str,
    read: impl FnOnce() -> Result<T, TableError>,
) -> Result<T, TableError> {
    if let Some(value) = known.borrow().get(key) {
        return Ok(value.clone());
    }
    let value = read()?;
    known.borrow_mut().insert(key.to_owned(), value.clone());
    Ok(value)
}

fn checksum(key: &[u8], value: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let hash = blake3::Hasher::new().update(key).update(&[0]).update(value).finalize();
    lwpir_schemes::internal::format::start_of(hash)
}

/// The statements are fixed, so what is not the disk's fault is the file's.
fn failure(error: rusqlite::Error) -> TableError {
    use ErrorCode::{
        CannotOpen, DatabaseBusy, DiskFull, FileLockingProtocolFailed, OutOfMemory,
        PermissionDenied, ReadOnly, SystemIoFailure,
    };
    match error.sqlite_error_code() {
        Some(DiskFull) => TableError::Io(io::ErrorKind::StorageFull.into()),
        Some(
            CannotOpen
            | DatabaseBusy
            | FileLockingProtocolFailed
            | OutOfMemory
            | PermissionDenied
            | ReadOnly
            | SystemIoFailure,
        ) => TableError::Io(io::Error::other(error.to_string())),
        _ => FormatError::Damaged(error.to_string()).into(),
    }
}

#[cfg(test)]
mod tests;
