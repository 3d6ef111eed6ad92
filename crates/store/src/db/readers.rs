//! A pool for single queries. sqlx's own pings a connection after each use, which costs as much as most reads.

use std::time::{Duration, Instant};

use deadpool::managed::{self, Metrics, Pool, PoolError, QueueMode, RecycleError, RecycleResult};
use sqlx::{
    Any, AnyConnection, Connection, Executor,
    any::{AnyArguments, AnyConnectOptions, AnyRow},
    query::Query,
};

use super::{connect::WAIT_FOR_CONNECTION, deadline::Deadline};

/// A connection that has answered this lately is taken to be alive.
const TRUSTED_FOR: Duration = Duration::from_secs(1);
/// After longer than this without a word, a firewall may have dropped it in silence.
const KEPT_IDLE_FOR: Duration = Duration::from_secs(180);
/// One that is slower is replaced: it is cut off, or still busy with an abandoned query.
const TIME_TO_PING: Duration = Duration::from_secs(1);
const PAUSE_BETWEEN_CONNECTS: Duration = Duration::from_millis(200);

pub struct Readers {
    pool: Pool<Connector>,
    deadline: Deadline,
}

struct Connector {
    options: AnyConnectOptions,
    set_up: &'static str,
}

struct Pooled {
    connection: AnyConnection,
    /// `None` if its last query failed or was abandoned, and may still be running.
    answered_at: Option<Instant>,
}

impl Readers {
    pub fn new(
        options: AnyConnectOptions,
        set_up: &'static str,
        size: usize,
        deadline: Deadline,
    ) -> sqlx::Result<Self> {
        // The latest first, since its caches are warm.
        let pool = Pool::builder(Connector { options, set_up }).max_size(size).queue_mode(QueueMode::Lifo).build();
        Ok(Self { pool: pool.map_err(sqlx::Error::config)?, deadline })
    }

    pub(super) async fn fetch(&self, query: Query<'_, Any, AnyArguments>) -> sqlx::Result<Vec<AnyRow>> {
        self.deadline
            .wait_for(async {
                let mut pooled = match tokio::time::timeout(WAIT_FOR_CONNECTION, self.pool.get()).await {
                    Ok(Ok(pooled)) => pooled,
                    Ok(Err(PoolError::Backend(error))) => return Err(error),
                    Ok(Err(_)) => return Err(sqlx::Error::PoolClosed),
                    Err(_) => return Err(sqlx::Error::PoolTimedOut),
                };
                pooled.answered_at = None;
                let rows = query.fetch_all(&mut pooled.connection).await?;
                pooled.answered_at = Some(Instant::now());
                Ok(rows)
            })
            .await
    }

    /// Waits for the idle connections to close, since SQLite tidies its files only when the last one does.
    pub(super) async fn close(&self) {
        let idle = self.pool.retain(|_, _| false).removed;
        self.pool.close();
        for Pooled { connection, .. } in idle {
            let _ = self.deadline.wait_for(connection.close()).await;
        }
    }
}

impl managed::Manager for Connector {
    type Type = Pooled;
    type Error = sqlx::Error;

    async fn create(&self) -> sqlx::Result<Pooled> {
        // A read waits out a quick restart of the database. `fetch` bounds the wait.
        let mut connection = loop {
            match AnyConnection::connect_with(&self.options).await {
                Err(error) if is_passing(&error) => tokio::time::sleep(PAUSE_BETWEEN_CONNECTS).await,
                outcome => break outcome?,
            }
        };
        connection.execute(self.set_up).await?;
        Ok(Pooled { connection, answered_at: None })
    }

    async fn recycle(&self, pooled: &mut Pooled, _: &Metrics) -> RecycleResult<sqlx::Error> {
        match pooled.answered_at.map(|at| at.elapsed()) {
            Some(idle) if idle <= TRUSTED_FOR => Ok(()),
            Some(idle) if idle > KEPT_IDLE_FOR => Err(RecycleError::message("it was idle for long")),
            _ => match tokio::time::timeout(TIME_TO_PING, pooled.connection.ping()).await {
                Ok(answer) => Ok(answer?),
                Err(_) => Err(RecycleError::message("it did not answer in time")),
            },
        }
    }
}

fn is_passing(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(error) => error.kind() == std::io::ErrorKind::ConnectionRefused,
        // PostgreSQL's codes for too many connections, and for starting up.
        sqlx::Error::Database(error) => matches!(error.code().as_deref(), Some("53300" | "57P03")),
        _ => false,
    }
}
