//! Opening the pools.

use std::{
    io,
    path::{Path, PathBuf},
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use base::{Error, Result, Trouble, clock::Clock};
use sqlx::{
    AnyConnection, ConnectOptions, Connection, Executor,
    any::{AnyConnectOptions, AnyPoolOptions},
    sqlite::SqliteConnectOptions,
};

use super::{
    Dialect, OnCommit, Store,
    deadline::Deadline,
    disk,
    libpq::{self, EXPECTED, Servers},
    readers::Readers,
    slow_readers::SlowReaders,
};

/// Longer than this, a request gets 503.
pub(super) const WAIT_FOR_CONNECTION: Duration = Duration::from_secs(5);
const SQLITE_WRITER: &str = "PRAGMA busy_timeout = 4000; PRAGMA journal_mode = WAL; \
    PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;";
const SQLITE_READER: &str = "PRAGMA busy_timeout = 4000; PRAGMA query_only = ON;";
const POSTGRES_WRITER: &str = "SET statement_timeout = '5s'; SET idle_in_transaction_session_timeout = '15s';";
const POSTGRES_READER: &str = "SET statement_timeout = '5s';";

/// Where the data lives. It may hold a password, so it does not print.
#[derive(Clone)]
pub struct DatabaseUrl {
    dialect: Dialect,
    url: url::Url,
    /// Further PostgreSQL hosts, for when the first is down or a standby.
    others: Vec<url::Url>,
    connect_timeout: Option<Duration>,
    warnings: Vec<String>,
}

impl DatabaseUrl {
    /// A SQLite file, which is created if it is missing.
    pub fn sqlite_file(path: &Path) -> Result<Self, &'static str> {
        let file = std::path::absolute(path).ok().and_then(|path| url::Url::from_file_path(path).ok());
        format!("sqlite:{}", file.ok_or("it is not a usable path")?.path()).parse()
    }

    pub fn expose(&self) -> &str {
        self.url.as_str()
    }

    /// What it asks for that will not happen.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// SQLite's file.
    pub fn file(&self) -> Option<PathBuf> {
        let options = (self.dialect == Dialect::Sqlite).then(|| SqliteConnectOptions::from_url(&self.url))?;
        Some(options.ok()?.get_filename().to_owned())
    }

    /// Fails if SQLite's disk is full, which its own errors call by many names.
    pub fn check_room(&self) -> Result<()> {
        match self.file().filter(|file| disk::is_disk_full(file)) {
            Some(file) => Err(Trouble::Full.with(file.display())),
            None => Ok(()),
        }
    }

    pub(super) fn options(&self) -> sqlx::Result<AnyConnectOptions> {
        Ok(AnyConnectOptions::from_url(&self.url)?.disable_statement_logging())
    }
}

impl FromStr for DatabaseUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let Some(mut url) = url::Url::parse(text).ok().filter(|url| url.scheme() == "sqlite") else {
            let Servers { mut urls, connect_timeout, warnings } = libpq::parse(text)?;
            let (others, url) = (urls.split_off(1), urls.pop().ok_or(EXPECTED)?);
            return Ok(Self { dialect: Dialect::Postgres, url, others, connect_timeout, warnings });
        };
        if url.as_str().contains(":memory:") {
            return Err("an in-memory database would lose every account at each restart");
        }
        if !url.query_pairs().any(|(name, _)| name == "mode") {
            url.query_pairs_mut().append_pair("mode", "rwc");
        }
        Ok(Self { dialect: Dialect::Sqlite, url, others: Vec::new(), connect_timeout: None, warnings: Vec::new() })
    }
}

/// Why an instance cannot start.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("cannot open the database: {0}")]
    Connect(#[from] sqlx::Error),
    #[error(
        "the database was written by a newer Doorward (it has migration {0}) and was left \
         untouched; run that version or a later one"
    )]
    NewerDatabase(i64),
    #[error("cannot migrate the database: {0}")]
    Migrate(sqlx::migrate::MigrateError),
    #[error("the instance key is not the one that this database was created with, or is missing")]
    WrongKey,
    #[error(transparent)]
    Other(#[from] Error),
}

/// Gives the first host that will do. A pool would retry a failure until it timed out, and then hide the cause.
async fn reach(database: &DatabaseUrl) -> sqlx::Result<DatabaseUrl> {
    let mut outcome = reach_host(database, &database.url).await;
    for url in &database.others {
        if outcome.is_err() {
            outcome = reach_host(database, url).await;
        }
    }
    outcome
}

async fn reach_host(database: &DatabaseUrl, url: &url::Url) -> sqlx::Result<DatabaseUrl> {
    let has_choice = !database.others.is_empty();
    let patience = database.connect_timeout.or(has_choice.then_some(WAIT_FOR_CONNECTION)).unwrap_or(Duration::MAX);
    let host = DatabaseUrl { url: url.clone(), others: Vec::new(), ..database.clone() };
    let tried = tokio::time::timeout(patience, try_out(&host, has_choice)).await;
    tried.map_err(|_| io::Error::new(io::ErrorKind::TimedOut, "it did not answer in time"))??;
    Ok(host)
}

async fn try_out(database: &DatabaseUrl, must_take_writes: bool) -> sqlx::Result<()> {
    let mut connection = AnyConnection::connect_with(&database.options()?).await?;
    if database.dialect == Dialect::Sqlite {
        // SQLite looks at its file only when it is first asked something.
        connection.execute("SELECT COUNT(*) FROM sqlite_master").await?;
    } else if must_take_writes {
        let standby = connection.fetch_optional("SELECT 1 WHERE current_setting('transaction_read_only') = 'on'");
        if standby.await?.is_some() {
            return Err(io::Error::other("none of its hosts takes writes").into());
        }
    }
    connection.close().await
}

pub(super) async fn connect(database: &DatabaseUrl, clock: Arc<dyn Clock>, on_commit: OnCommit) -> sqlx::Result<Store> {
    sqlx::any::install_default_drivers();
    let database = &reach(database).await?;
    let (options, dialect) = (database.options()?, database.dialect);

    let ((max_readers, reader_set_up), (max_writers, writer_set_up)) = match dialect {
        Dialect::Sqlite => ((4, SQLITE_READER), (1, SQLITE_WRITER)),
        Dialect::Postgres => ((8, POSTGRES_READER), (8, POSTGRES_WRITER)),
    };
    let mut writers = AnyPoolOptions::new()
        .max_connections(max_writers)
        .acquire_timeout(WAIT_FOR_CONNECTION)
        .test_before_acquire(dialect == Dialect::Postgres)
        .after_connect(move |connection, _| Box::pin(async move { connection.execute(writer_set_up).await.map(drop) }));
    if dialect == Dialect::Postgres {
        // The pool's own ping has no timeout, so a connection to a host that is gone would keep its place.
        writers = writers.after_release(|connection, _| {
            Box::pin(async move { Deadline::POSTGRES.wait_for(connection.ping()).await.map(|()| true) })
        });
    }
    let readers = |size| Readers::new(options.clone(), reader_set_up, size, dialect.deadline());
    Ok(Store {
        dialect,
        readers: readers(max_readers)?,
        slow_readers: SlowReaders::new(dialect, &options, readers)?,
        follower: readers(1)?,
        writers: writers.connect_lazy_with(options),
        url: database.clone(),
        alone_next: Default::default(),
        signals: Default::default(),
        last_used: Default::default(),
        clock,
        on_commit,
    })
}
