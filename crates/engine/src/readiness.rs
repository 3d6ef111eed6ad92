//! Whether the instance can serve from its database, and if not, why.
//!
//! SQLite goes on answering from its cache and its open files long after they are deleted or cut.

use std::{
    fs::Metadata,
    path::{Path, PathBuf},
    sync::Mutex,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use crate::{
    DatabaseUrl, Engine, Error, Fault, Result,
    clock::Timestamp,
    db::{Database, Deadline, Reader, sql},
    locks::lock,
};

/// Less than one small transaction needs.
#[cfg(unix)]
const LEAST_FREE_BYTES: u64 = 64 * 1024;
const TRY_WRITING_EVERY: Duration = Duration::from_secs(10);
/// SQLite's default, which Doorward never changes.
const PAGE_BYTES: u64 = 4096;

/// Anyone may be told these, so they name no path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Trouble {
    #[error("the data folder or the database's file has been deleted or replaced")]
    Gone,
    #[error("the database's disk is full")]
    Full,
    #[error("the database is damaged or cut short")]
    Damaged,
    #[error("the database cannot be written to")]
    Unwritable,
    #[error("the database does not answer")]
    Silent,
}

impl Trouble {
    /// What an error says about the storage, as opposed to one statement or a busy moment.
    pub fn of(error: &sqlx::Error) -> Option<Self> {
        let error = error.as_database_error()?;
        let code = error.code()?;
        if error.try_downcast_ref::<sqlx::sqlite::SqliteError>().is_some() {
            // The low byte is the primary result code.
            return match code.parse::<u32>().ok()? & 0xFF {
                13 => Some(Self::Full),
                11 | 26 => Some(Self::Damaged),
                8 | 10 => Some(Self::Unwritable),
                _ => None,
            };
        }
        match &*code {
            "53100" => Some(Self::Full),
            "XX001" | "XX002" | "58P01" => Some(Self::Damaged),
            "25006" | "58030" => Some(Self::Unwritable),
            _ => None,
        }
    }

    fn behind(error: &Error) -> Option<Self> {
        match error {
            Error::Fault(Fault::Database(error)) => Self::of(error),
            _ => None,
        }
    }

    pub(crate) fn with(self, detail: impl std::fmt::Display) -> Error {
        Fault::NotReady(self, detail.to_string()).into()
    }
}

/// What this process has seen of its storage.
pub(crate) struct Storage {
    file: Option<DatabaseFile>,
    /// When a write was last tried, and what stood in its way.
    trial: Mutex<Option<(Timestamp, Option<Trouble>)>>,
}

/// It is never opened here: closing any handle to it would drop SQLite's locks.
struct DatabaseFile {
    path: PathBuf,
    identity: (u64, u64),
    longest: AtomicU64,
    is_damaged: AtomicBool,
}

impl Storage {
    pub fn of(url: &DatabaseUrl) -> Self {
        let file = url.file().and_then(|path| {
            let found = path.metadata().ok()?;
            Some(DatabaseFile {
                path,
                identity: identity(&found),
                longest: found.len().into(),
                is_damaged: false.into(),
            })
        });
        Self { file, trial: Mutex::default() }
    }
}

impl DatabaseFile {
    /// `None` once its name leads to another file, or to none.
    fn length(&self) -> Option<u64> {
        self.path.metadata().ok().filter(|found| identity(found) == self.identity).map(|found| found.len())
    }

    fn trouble(&self) -> Option<Trouble> {
        // Read first, so that a file which grows meanwhile does not seem to have shrunk.
        let longest = self.longest.load(Relaxed);
        match self.length() {
            None => Some(Trouble::Gone),
            Some(length) if length < longest || self.is_damaged.load(Relaxed) => Some(Trouble::Damaged),
            Some(_) => is_disk_full(&self.path).then_some(Trouble::Full),
        }
    }

    /// A file that has shrunk was cut, or else an operator has run `VACUUM`.
    async fn follow_length(&self, db: &Database) -> Result<()> {
        let Some(length) = self.length() else { return Ok(()) };
        if length < self.longest.load(Relaxed) {
            let examined =
                if length.is_multiple_of(PAGE_BYTES) { examine(db).await } else { Err(Trouble::Damaged.with("cut")) };
            match examined {
                Err(Error::Fault(Fault::NotReady(Trouble::Damaged, _))) => self.is_damaged.store(true, Relaxed),
                other => other?,
            }
        }
        self.longest.store(length, Relaxed);
        Ok(())
    }
}

impl Engine {
    /// Costs one small read, and a look at the file's size and its disk.
    pub async fn check_ready(&self) -> Result<()> {
        self.check_storage()?;
        let read = sql("SELECT COUNT(*) FROM instance").count(self.read()).await;
        read.map(drop).map_err(|error| Trouble::behind(&error).unwrap_or(Trouble::Silent).with(error))
    }

    pub(crate) fn check_storage(&self) -> Result<()> {
        if let Some(folder) = self.settings.key_folder.as_ref().filter(|folder| !folder.exists()) {
            return Err(Trouble::Gone.with(folder.display()));
        }
        if let Some(file) = &self.storage.file
            && let Some(trouble) = file.trouble()
        {
            return Err(trouble.with(file.path.display()));
        }
        match *lock(&self.storage.trial) {
            Some((_, Some(trouble))) => Err(trouble.with("a trial write failed")),
            _ => Ok(()),
        }
    }

    /// The part of readiness that is too costly to do for whoever asks.
    pub async fn watch_storage(&self) -> Result<()> {
        if let Some(file) = &self.storage.file {
            file.follow_length(&self.db).await?;
        }
        let (now, trial) = (self.now(), *lock(&self.storage.trial));
        if !matches!(trial, Some((at, None)) if (at..at + TRY_WRITING_EVERY).contains(&now)) {
            let written = self.try_writing().await;
            *lock(&self.storage.trial) = Some((now, written.as_ref().err().and_then(Trouble::behind)));
            written?;
        }
        self.check_storage()
    }

    async fn try_writing(&self) -> Result<()> {
        let mut tx = self.write().await?;
        sql("UPDATE instance SET written_at = $1").bind(tx.now).execute(&mut tx).await?;
        tx.commit().await
    }
}

/// Reads all of a SQLite database, on a connection that has nothing cached.
pub(crate) async fn examine(db: &Database) -> Result<()> {
    let verdict = async {
        let mut snapshot = db.snapshot().await?;
        let verdict =
            sql("PRAGMA quick_check(1)").value::<String>(Reader::Transaction(&mut snapshot, Deadline::NONE)).await;
        sqlx::Connection::close(snapshot).await?;
        verdict
    };
    match verdict.await {
        Ok(Some(flaw)) if flaw != "ok" => Err(Trouble::Damaged.with(flaw.replace('\n', " "))),
        Ok(_) => Ok(()),
        Err(error) => Err(match Trouble::behind(&error) {
            Some(trouble) => trouble.with(error),
            None => error,
        }),
    }
}

#[cfg(unix)]
fn identity(file: &Metadata) -> (u64, u64) {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

/// An open file cannot be replaced there.
#[cfg(not(unix))]
fn identity(_: &Metadata) -> (u64, u64) {
    (0, 0)
}

#[cfg(unix)]
pub(crate) fn is_disk_full(path: &Path) -> bool {
    // Some file systems report no size at all.
    rustix::fs::statvfs(path)
        .is_ok_and(|disk| disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < LEAST_FREE_BYTES)
}

#[cfg(not(unix))]
pub(crate) fn is_disk_full(_: &Path) -> bool {
    false
}
