//! Whether the instance can serve from its database, and if not, why.
//!
//! SQLite goes on answering from its cache and its open files long after they are deleted or cut.

use std::{
    fs::Metadata,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use base::{Error, Fault, Result, Trouble, clock::Timestamp};
use parking_lot::Mutex;

use crate::{
    DatabaseUrl, Reader, Store,
    db::{self, Deadline, sql},
};

const TRY_WRITING_EVERY: Duration = Duration::from_secs(10);
/// SQLite's default, which Doorward never changes.
const PAGE_BYTES: u64 = 4096;

/// What this process has seen of its storage.
pub struct Storage {
    file: Option<DatabaseFile>,
    /// Where the instance key is kept. Without it, the next start would fail.
    key_folder: Option<PathBuf>,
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
    pub fn of(url: &DatabaseUrl, key_folder: Option<PathBuf>) -> Self {
        let file = url.file().and_then(|path| {
            let found = path.metadata().ok()?;
            Some(DatabaseFile {
                path,
                identity: identity(&found),
                longest: found.len().into(),
                is_damaged: false.into(),
            })
        });
        Self { file, key_folder, trial: Mutex::default() }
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
            Some(_) => db::is_disk_full(&self.path).then_some(Trouble::Full),
        }
    }

    /// A file that has shrunk was cut, or else an operator has run `VACUUM`.
    async fn follow_length(&self, db: &Store) -> Result<()> {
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

impl Storage {
    /// Costs one small read, and a look at the file's size and its disk.
    pub async fn check_ready(&self, store: &Store) -> Result<()> {
        self.check()?;
        let read = sql("SELECT COUNT(*) FROM instance").count(store.read()).await;
        read.map(drop).map_err(|error| Trouble::behind(&error).unwrap_or(Trouble::Silent).with(error))
    }

    pub fn check(&self) -> Result<()> {
        if let Some(folder) = self.key_folder.as_ref().filter(|folder| !folder.exists()) {
            return Err(Trouble::Gone.with(folder.display()));
        }
        if let Some(file) = &self.file
            && let Some(trouble) = file.trouble()
        {
            return Err(trouble.with(file.path.display()));
        }
        match *self.trial.lock() {
            Some((_, Some(trouble))) => Err(trouble.with("a trial write failed")),
            _ => Ok(()),
        }
    }

    /// The part of readiness that is too costly to do for whoever asks.
    pub async fn watch(&self, store: &Arc<Store>) -> Result<()> {
        if let Some(file) = &self.file {
            file.follow_length(store).await?;
        }
        let (now, trial) = (store.now(), *self.trial.lock());
        if !matches!(trial, Some((at, None)) if (at..at + TRY_WRITING_EVERY).contains(&now)) {
            let written = Self::try_writing(store).await;
            *self.trial.lock() = Some((now, written.as_ref().err().and_then(Trouble::behind)));
            written?;
        }
        self.check()
    }

    async fn try_writing(store: &Arc<Store>) -> Result<()> {
        let mut tx = store.write().await?;
        sql("UPDATE instance SET written_at = $1").bind(tx.now).execute(&mut tx).await?;
        tx.commit_rows().await
    }
}

/// Reads all of a SQLite database, on a connection that has nothing cached.
pub(crate) async fn examine(db: &Store) -> Result<()> {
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
