//! Connections and transactions, the same on SQLite and PostgreSQL.

mod connect;
mod deadline;
mod disk;
mod last_used;
mod libpq;
mod locks;
mod migrations;
mod readers;
mod slow_readers;
mod statement;
mod tx;

use std::{sync::Arc, time::Duration};

use base::{
    Result,
    clock::{Clock, SystemClock, Timestamp},
    paging::ListQuery,
};
use sqlx::{AnyConnection, AnyPool, Connection, Executor};

use crate::changes::LogEntry;
use connect::WAIT_FOR_CONNECTION;
pub use connect::{DatabaseUrl, OpenError};
pub use deadline::Deadline;
pub(crate) use disk::is_disk_full;
pub use last_used::{LastUsed, Table};
pub use locks::{Lock, LockMode};
pub(crate) use migrations::{LATEST_SCHEMA, begin_migration, migrate_to};
pub use readers::Readers;
pub use slow_readers::SlowReaders;
pub use statement::Row;
pub(crate) use statement::{Statement, Value, insert_rows, placeholders, sql, sql_among};
pub use tx::Tx;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Sqlite,
    Postgres,
}

impl Dialect {
    fn deadline(self) -> Deadline {
        if self == Self::Postgres { Deadline::POSTGRES } else { Deadline::NONE }
    }
}

/// The database of one instance.
///
/// Readers and writers have a pool each, so a queue of writes never stalls a check.
pub struct Store {
    pub clock: Arc<dyn Clock>,
    dialect: Dialect,
    readers: Readers,
    slow_readers: SlowReaders,
    writers: AnyPool,
    alone_next: tokio::sync::Mutex<()>,
    /// One connection for following the revocation log, which must not wait behind a flood of requests.
    follower: Readers,
    url: DatabaseUrl,
    pub signals: Signals,
    pub(crate) on_commit: OnCommit,
    pub(crate) last_used: LastUsed,
}

impl Store {
    /// Connects, and migrates.
    pub async fn open(url: &DatabaseUrl, clock: Arc<dyn Clock>, on_commit: OnCommit) -> Result<Arc<Self>, OpenError> {
        let store = Arc::new(connect::connect(url, clock, on_commit).await?);
        migrations::migrate(&store).await?;
        Ok(store)
    }

    /// Leaves the schema as it is.
    pub(crate) async fn connect(url: &DatabaseUrl) -> Result<Arc<Self>, OpenError> {
        Ok(Arc::new(connect::connect(url, Arc::new(SystemClock), Box::new(|_| {})).await?))
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    /// A connection that sees the whole database as it is now, for as long as it takes, and holds up nobody.
    pub(crate) async fn snapshot(&self) -> Result<AnyConnection> {
        let begin = match self.dialect {
            Dialect::Sqlite => "PRAGMA query_only = ON; BEGIN",
            Dialect::Postgres => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL statement_timeout = 0",
        };
        let mut connection = AnyConnection::connect_with(&self.url.options()?).await?;
        connection.execute(begin).await?;
        Ok(connection)
    }

    /// Lists the tables and views, each with 1 if it is a view.
    pub(crate) fn catalogue(&self) -> Statement {
        sql(match self.dialect {
            Dialect::Sqlite => {
                "SELECT name, type = 'view' FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite%'"
            }
            Dialect::Postgres => {
                "SELECT CAST(table_name AS TEXT), CAST(CASE table_type WHEN 'VIEW' THEN 1 ELSE 0 END AS BIGINT)
                 FROM information_schema.tables WHERE table_schema = current_schema()"
            }
        })
    }

    pub fn read(&self) -> Reader<'_> {
        Reader::Pool(&self.readers)
    }

    /// `user_id` is empty for the operator, and for an export of users.
    pub fn read_slowly<'a>(&'a self, user_id: &'a str) -> Reader<'a> {
        Reader::Slow(&self.slow_readers, user_id)
    }

    /// For a list. A search may have to look at every row, and a plain page does not.
    pub fn read_for<'a>(&'a self, user_id: &'a str, query: &ListQuery) -> Reader<'a> {
        if query.is_search() { self.read_slowly(user_id) } else { self.read() }
    }

    pub fn read_as_follower(&self) -> Reader<'_> {
        Reader::Pool(&self.follower)
    }

    /// How often to look for other processes' changes. On PostgreSQL, [`Self::listen`] is quicker.
    pub fn poll_interval(&self) -> Duration {
        Duration::from_millis(if self.dialect == Dialect::Postgres { 250 } else { 50 })
    }

    /// Passes PostgreSQL's notifications on to [`Signals::news`], until its connection fails.
    pub async fn listen(&self) -> Result<()> {
        if self.dialect == Dialect::Sqlite {
            return std::future::pending().await;
        }
        let mut listener = sqlx::postgres::PgListener::connect(self.url.expose()).await?;
        listener.listen("doorward").await?;
        loop {
            self.signals.news.send_replace(());
            listener.try_recv().await?;
        }
    }

    /// A transaction that runs beside others, under a policy that stays as it is until it ends.
    pub(crate) async fn write(self: &Arc<Self>) -> Result<Tx> {
        self.open_tx(LockMode::Shared).await
    }

    /// A transaction that runs alone, as each does on SQLite. So it sees every token that has been issued,
    /// none is issued from what it is changing, and it can take rows in any order.
    pub(crate) async fn write_alone(self: &Arc<Self>) -> Result<Tx> {
        // One waits at a time, so that a flood of these neither fills the pool nor keeps other writes from their turn.
        let turn = tokio::time::timeout(WAIT_FOR_CONNECTION, self.alone_next.lock()).await;
        let _turn = turn.map_err(|_| sqlx::Error::PoolTimedOut)?;
        let mut tx = self.open_tx(LockMode::Exclusive).await?;
        // Tokens were still issued while it waited for its turn.
        (tx.now, tx.began) = (self.now(), std::time::Instant::now());
        Ok(tx)
    }

    /// Between two batches. SQLite has no queue between processes, so another gets in only by finding it free.
    pub(crate) async fn let_others_write(&self, batch_took: Duration) {
        if self.dialect == Dialect::Sqlite {
            tokio::time::sleep(batch_took / 4).await;
        }
    }

    async fn open_tx(self: &Arc<Self>, policy: LockMode) -> Result<Tx> {
        let begin = match self.dialect {
            Dialect::Sqlite => "BEGIN IMMEDIATE",
            Dialect::Postgres => "BEGIN ISOLATION LEVEL READ COMMITTED",
        };
        let (now, began) = (self.now(), std::time::Instant::now());
        let deadline = self.dialect.deadline();
        let transaction = deadline.wait_for(self.writers.begin_with(begin)).await?;
        let mut tx = Tx {
            transaction,
            dialect: self.dialect,
            deadline,
            now,
            began,
            policy,
            locks: Vec::new(),
            changes: Vec::new(),
            revoked: Vec::new(),
            has_mail: false,
            has_jobs: false,
            store: Arc::clone(self),
        };
        // Not with `BEGIN`: if that fails or is abandoned halfway, sqlx does not roll it back.
        tx.lock_as(Lock::Policy, policy).await?;
        Ok(tx)
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.slow_readers.close().await;
        self.follower.close().await;
        self.writers.close().await;
    }
}

/// What a commit tells the rest of this process.
#[derive(Default)]
pub struct Signals {
    pub mail_queued: tokio::sync::Notify,
    /// Services may be due a back-channel logout.
    pub revoked: tokio::sync::Notify,
    /// The database has become one of another instance key.
    pub replaced: tokio::sync::Notify,
    /// Another process has committed something that this one follows.
    pub news: tokio::sync::watch::Sender<()>,
}

/// Runs one query, on its own or inside a transaction.
pub enum Reader<'a> {
    Pool(&'a Readers),
    /// With the id of the user whom it is for.
    Slow(&'a SlowReaders, &'a str),
    Transaction(&'a mut AnyConnection, Deadline),
}

/// Gets a transaction's entries in the revocation log, after its commit and before its caller goes on.
pub type OnCommit = Box<dyn Fn(&[LogEntry]) + Send + Sync>;
