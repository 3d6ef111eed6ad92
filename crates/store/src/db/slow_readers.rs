//! Reads whose time grows with the data: searches, exports and the overview. They have a small share of
//! connections to themselves, so that however many are asked for, none holds up a sign-in.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use base::{Error, Refusal, Result};
use parking_lot::Mutex;
use sqlx::{
    ConnectOptions, Connection, SqlStr,
    any::{AnyArguments, AnyConnectOptions, AnyRow},
    sqlite::{SqliteArguments, SqliteConnectOptions},
};
use tokio::sync::Semaphore;

use super::{
    Dialect,
    readers::Readers,
    statement::{Value, arguments},
};

const SHARE: usize = 2;
const WAIT_FOR_TURN: Duration = Duration::from_secs(10);
/// The same as PostgreSQL's `statement_timeout`.
const SQLITE_TIME_LIMIT: Duration = Duration::from_secs(5);
const SQLITE_STEPS_BETWEEN_CHECKS: i32 = 10_000;
/// `SQLITE_INTERRUPT`, and PostgreSQL's `query_canceled`.
const STOPPED: [&str; 2] = ["9", "57014"];

pub struct SlowReaders {
    source: Arc<Source>,
    turns: Arc<Semaphore>,
    /// By user. Each has one turn at a time, so that none can keep the others from theirs.
    own_turns: Mutex<HashMap<String, Weak<Semaphore>>>,
    wait_for_turn: Duration,
}

enum Source {
    /// Each read has a connection of its own, whose cache goes with it. Only the native driver can stop a query.
    Sqlite {
        options: Box<SqliteConnectOptions>,
        time_limit: Duration,
    },
    Postgres(Readers),
}

impl SlowReaders {
    /// `pool` makes ordinary readers of a given number.
    pub fn new(
        dialect: Dialect,
        options: &AnyConnectOptions,
        pool: impl FnOnce(usize) -> sqlx::Result<Readers>,
    ) -> sqlx::Result<Self> {
        let source = match dialect {
            Dialect::Sqlite => {
                let options = SqliteConnectOptions::try_from(options)?.create_if_missing(false);
                Source::Sqlite { options: Box::new(options.pragma("query_only", "ON")), time_limit: SQLITE_TIME_LIMIT }
            }
            Dialect::Postgres => Source::Postgres(pool(SHARE)?),
        };
        Ok(Self::of(source, SHARE, WAIT_FOR_TURN))
    }

    fn of(source: Source, share: usize, wait_for_turn: Duration) -> Self {
        Self {
            source: Arc::new(source),
            turns: Arc::new(Semaphore::new(share)),
            own_turns: Mutex::default(),
            wait_for_turn,
        }
    }

    fn own_turn(&self, user_id: &str) -> Arc<Semaphore> {
        let mut own_turns = self.own_turns.lock();
        own_turns.retain(|_, turn| turn.strong_count() > 0);
        let turn = own_turns.get(user_id).and_then(Weak::upgrade).unwrap_or_else(|| Arc::new(Semaphore::new(1)));
        own_turns.insert(user_id.to_owned(), Arc::downgrade(&turn));
        turn
    }

    pub(super) async fn fetch(&self, user_id: &str, text: SqlStr, values: Vec<Value>) -> Result<Vec<AnyRow>> {
        let turn = async {
            let own = self.own_turn(user_id).acquire_owned().await?;
            Arc::clone(&self.turns).acquire_owned().await.map(|shared| (own, shared))
        };
        let turn = tokio::time::timeout(self.wait_for_turn, turn).await;
        let turn = turn.map_err(|_| Refusal::TooManySlowReads)?.map_err(|_| sqlx::Error::PoolClosed)?;
        let (source, caller) = (Arc::clone(&self.source), Arc::new(()));
        let waiting = Arc::downgrade(&caller);
        // A task, so that a query whose caller has left keeps its turn for as long as it runs.
        let read = tokio::spawn(async move {
            let _turn = turn;
            source.fetch(text, values, waiting).await
        });
        read.await.map_err(Error::internal)?
    }

    pub(super) async fn close(&self) {
        self.turns.close();
        if let Source::Postgres(readers) = &*self.source {
            readers.close().await;
        }
    }
}

impl Source {
    async fn fetch(&self, text: SqlStr, values: Vec<Value>, caller: Weak<()>) -> Result<Vec<AnyRow>> {
        let rows = match self {
            Self::Sqlite { options, time_limit } => {
                let until = Instant::now() + *time_limit;
                let may_go_on = move || caller.strong_count() > 0 && Instant::now() < until;
                fetch_from_sqlite(options, text, arguments::<SqliteArguments>(values)?, may_go_on).await
            }
            Self::Postgres(readers) => readers.fetch(sqlx::query_with(text, arguments::<AnyArguments>(values)?)).await,
        };
        rows.map_err(|error| if was_stopped(&error) { Refusal::ReadTooSlow.into() } else { error.into() })
    }
}

fn was_stopped(error: &sqlx::Error) -> bool {
    error.as_database_error().and_then(|error| error.code()).is_some_and(|code| STOPPED.contains(&&*code))
}

async fn fetch_from_sqlite(
    options: &SqliteConnectOptions,
    text: SqlStr,
    arguments: SqliteArguments,
    may_go_on: impl FnMut() -> bool + Send + 'static,
) -> sqlx::Result<Vec<AnyRow>> {
    let mut connection = options.connect().await?;
    connection.lock_handle().await?.set_progress_handler(SQLITE_STEPS_BETWEEN_CHECKS, may_go_on);
    let rows = sqlx::query_with::<sqlx::Sqlite, _>(text, arguments).fetch_all(&mut connection).await;
    connection.close().await?;
    rows?.iter().map(AnyRow::try_from).collect()
}

#[cfg(test)]
mod tests {
    use base::clock::hours;
    use sqlx::SqlSafeStr;

    use super::*;

    fn refusal<T>(outcome: Result<T>) -> Option<Refusal> {
        outcome.err()?.refusal().cloned()
    }

    const ENDLESS: &str = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT COUNT(*) FROM n";
    const LONG: Duration = hours(1);

    fn readers(time_limit: Duration, wait_for_turn: Duration) -> SlowReaders {
        let source = Source::Sqlite { options: Box::new(SqliteConnectOptions::new().in_memory(true)), time_limit };
        SlowReaders::of(source, SHARE, wait_for_turn)
    }

    async fn run(readers: &SlowReaders, text: &'static str) -> Option<Refusal> {
        refusal(readers.fetch("ana", text.into_sql_str(), Vec::new()).await)
    }

    #[tokio::test]
    async fn a_read_is_stopped_at_its_time_limit_and_gives_up_its_turn() {
        let readers = readers(Duration::ZERO, Duration::ZERO);
        assert_eq!(run(&readers, ENDLESS).await, Some(Refusal::ReadTooSlow));
        assert_eq!(run(&readers, "SELECT 1").await, None);
    }

    #[tokio::test]
    async fn a_read_that_gets_no_turn_is_refused() {
        let readers = readers(LONG, Duration::ZERO);
        let _held = readers.turns.acquire_many(2).await.unwrap();
        assert_eq!(run(&readers, "SELECT 1").await, Some(Refusal::TooManySlowReads));
    }

    #[tokio::test]
    async fn one_user_has_one_turn_and_leaves_the_other() {
        let readers = readers(LONG, Duration::ZERO);
        let mut endless = Box::pin(run(&readers, ENDLESS));
        assert!(futures_util::poll!(&mut endless).is_pending());
        assert_eq!(run(&readers, "SELECT 1").await, Some(Refusal::TooManySlowReads));
        assert_eq!(refusal(readers.fetch("bob", "SELECT 1".into_sql_str(), Vec::new()).await), None);
    }

    #[tokio::test]
    async fn a_read_stops_when_its_caller_leaves() {
        let readers = readers(LONG, Duration::from_secs(90));
        let mut endless = Box::pin(run(&readers, ENDLESS));
        assert!(futures_util::poll!(&mut endless).is_pending());
        assert_eq!(readers.turns.available_permits(), SHARE - 1);
        drop(endless);
        assert_eq!(run(&readers, "SELECT 1").await, None);
    }
}
