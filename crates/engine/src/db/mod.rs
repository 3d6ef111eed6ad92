//! Connections and transactions, the same on SQLite and PostgreSQL.

mod connect;
mod deadline;
mod libpq;
pub(crate) mod migrations;
mod readers;
mod slow_readers;
mod statement;

use std::sync::Arc;
use std::time::Duration;

use sqlx::{Any, AnyConnection, AnyPool, Connection, Executor, Transaction};

pub use connect::DatabaseUrl;
pub(crate) use deadline::Deadline;
use readers::Readers;
use slow_readers::SlowReaders;
pub(crate) use statement::{Statement, Value, insert_rows, placeholders, sql, sql_among};

use crate::{OpenError, Result, clock::Timestamp, revocations};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Dialect {
    Sqlite,
    Postgres,
}

impl Dialect {
    fn deadline(self) -> Deadline {
        if self == Self::Postgres { Deadline::POSTGRES } else { Deadline::NONE }
    }
}

/// Readers and writers have a pool each, so a queue of writes never stalls a check.
pub(crate) struct Database {
    dialect: Dialect,
    readers: Readers,
    slow_readers: SlowReaders,
    writers: AnyPool,
    alone_next: tokio::sync::Mutex<()>,
    /// One connection for following the revocation log, which must not wait behind a flood of requests.
    follower: Readers,
    url: DatabaseUrl,
    pub signals: Arc<Signals>,
}

/// What a commit tells the rest of this process.
#[derive(Default)]
pub(crate) struct Signals {
    pub mail_queued: tokio::sync::Notify,
    /// Services may be due a back-channel logout.
    pub revoked: tokio::sync::Notify,
    /// The database has become one of another instance key.
    pub replaced: tokio::sync::Notify,
    /// Another process has committed something that this one follows.
    pub news: tokio::sync::watch::Sender<()>,
    pub revocations: revocations::Follower,
}

impl Database {
    pub async fn open(url: &DatabaseUrl) -> Result<Self, OpenError> {
        let database = connect::connect(url).await?;
        migrations::run(&database).await?;
        Ok(database)
    }

    /// Leaves the schema as it is.
    pub async fn connect(url: &DatabaseUrl) -> Result<Self, OpenError> {
        Ok(connect::connect(url).await?)
    }

    /// A connection that sees the whole database as it is now, for as long as it takes, and holds up nobody.
    pub async fn snapshot(&self) -> Result<AnyConnection> {
        let begin = match self.dialect {
            Dialect::Sqlite => "PRAGMA query_only = ON; BEGIN",
            Dialect::Postgres => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL statement_timeout = 0",
        };
        let mut connection = AnyConnection::connect_with(&self.url.options()?).await?;
        connection.execute(begin).await?;
        Ok(connection)
    }

    /// Lists the tables and views, each with 1 if it is a view.
    pub fn catalogue(&self) -> Statement {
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
    pub async fn write(&self, now: Timestamp) -> Result<Writer> {
        self.begin(now, "SELECT 1 FROM pg_advisory_xact_lock_shared(hashtextextended('policy', 0))").await
    }

    /// A transaction that runs alone, as each does on SQLite. So it sees every token that has been issued,
    /// none is issued from what it is changing, and it can take rows in any order.
    pub async fn write_alone(&self, now: Timestamp) -> Result<Writer> {
        // One waits at a time, so that a flood of these neither fills the pool nor keeps other writes from their turn.
        let turn = tokio::time::timeout(connect::WAIT_FOR_CONNECTION, self.alone_next.lock()).await;
        let _turn = turn.map_err(|_| sqlx::Error::PoolTimedOut)?;
        self.begin(now, "SELECT 1 FROM pg_advisory_xact_lock(hashtextextended('policy', 0))").await
    }

    /// Between two batches. SQLite has no queue between processes, so another gets in only by finding it free.
    pub async fn let_others_write(&self, batch_took: Duration) {
        if self.dialect == Dialect::Sqlite {
            tokio::time::sleep(batch_took / 4).await;
        }
    }

    async fn begin(&self, now: Timestamp, lock: &'static str) -> Result<Writer> {
        let begin = match self.dialect {
            Dialect::Sqlite => "BEGIN IMMEDIATE",
            Dialect::Postgres => "BEGIN ISOLATION LEVEL READ COMMITTED",
        };
        let began = std::time::Instant::now();
        let deadline = self.dialect.deadline();
        let transaction = deadline.wait_for(self.writers.begin_with(begin)).await?;
        let mut tx = Writer {
            transaction,
            dialect: self.dialect,
            deadline,
            now,
            began,
            revoked: Vec::new(),
            has_mail: false,
            signals: Arc::clone(&self.signals),
        };
        if self.dialect == Dialect::Postgres {
            // Not with `BEGIN`: if that fails or is abandoned halfway, sqlx does not roll it back.
            sql(lock).execute(&mut tx).await?;
        }
        Ok(tx)
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.slow_readers.close().await;
        self.follower.close().await;
        self.writers.close().await;
    }
}

/// Runs one query, on its own or inside a transaction.
pub(crate) enum Reader<'a> {
    Pool(&'a Readers),
    /// With the id of the user whom it is for.
    Slow(&'a SlowReaders, &'a str),
    Transaction(&'a mut AnyConnection, Deadline),
}

/// A write transaction. Dropping it rolls back.
pub(crate) struct Writer {
    transaction: Transaction<'static, Any>,
    dialect: Dialect,
    deadline: Deadline,
    /// When the transaction began. Everything in it happens at this time.
    pub now: Timestamp,
    began: std::time::Instant,
    revoked: Vec<revocations::Revoked>,
    has_mail: bool,
    signals: Arc<Signals>,
}

impl Writer {
    pub fn read(&mut self) -> Reader<'_> {
        Reader::Transaction(&mut self.transaction, self.deadline)
    }

    /// The time by now, after whatever the transaction has waited for.
    pub fn latest(&self) -> Timestamp {
        self.now + self.began.elapsed()
    }

    /// Takes turns with other transactions that lock the same name. SQLite's one writer always does.
    pub async fn lock(&mut self, name: &str) -> Result<()> {
        if self.dialect == Dialect::Postgres {
            sql("SELECT 1 FROM pg_advisory_xact_lock(hashtextextended($1, 0))").bind(name).execute(self).await?;
        }
        Ok(())
    }

    /// The ending of a `SELECT` whose rows are about to be changed by background work, which
    /// must not wait for a request's rows while holding others that the request wants.
    pub fn skip_locked(&self) -> &'static str {
        match self.dialect {
            Dialect::Sqlite => "",
            Dialect::Postgres => "FOR UPDATE SKIP LOCKED",
        }
    }

    /// The function that gives the place of its second text in its first.
    pub fn position_function(&self) -> &'static str {
        match self.dialect {
            Dialect::Sqlite => "INSTR",
            Dialect::Postgres => "STRPOS",
        }
    }

    /// Adds to the revocation log when the transaction commits.
    pub fn revoke(&mut self, revoked: impl IntoIterator<Item = revocations::Revoked>) {
        self.revoked.extend(revoked);
    }

    pub fn narrowed(&self) -> Vec<revocations::Revoked> {
        self.revoked.iter().filter(|entry| entry.not_before.is_some()).cloned().collect()
    }

    /// How many entries it has for the revocation log so far.
    pub fn revocations(&self) -> usize {
        self.revoked.len()
    }

    pub fn has_revoked(&self) -> bool {
        !self.revoked.is_empty()
    }

    /// Wakes other processes when the transaction commits.
    pub async fn announce(&mut self) -> Result<()> {
        if self.dialect == Dialect::Postgres {
            sql("NOTIFY doorward").execute(self).await?;
        }
        Ok(())
    }

    /// Has the queue looked at when the transaction commits.
    pub fn wake_mailer(&mut self) {
        self.has_mail = true;
    }

    pub async fn commit(mut self) -> Result<()> {
        let revoked = std::mem::take(&mut self.revoked);
        let entries = revocations::append(&mut self, revoked).await?;
        self.deadline.wait_for(self.transaction.commit()).await?;
        self.signals.revocations.apply(&entries);
        if !entries.is_empty() {
            self.signals.revoked.notify_one();
        }
        if self.has_mail {
            self.signals.mail_queued.notify_one();
        }
        Ok(())
    }
}
