//! One SQL statement and its values.

use std::ops::Deref;

use base::{
    Error, Refusal, Result,
    clock::Timestamp,
    ids::{AgentId, ClientId, GrantId, SessionId, UserId},
    secrets::Hash,
};
use sqlx::{
    Any, Arguments, Encode, FromRow, SqlSafeStr, SqlStr, Type,
    any::{AnyArguments, AnyRow},
    query::Query,
};

use super::{Reader, tx::Tx};

/// The two column types of the schema.
pub(crate) enum Value {
    Text(Option<String>),
    Integer(Option<i64>),
}

macro_rules! values {
    ($($kind:ident: $source:ty => $convert:expr;)*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Some(value).into()
            }
        }

        impl From<Option<$source>> for Value {
            fn from(value: Option<$source>) -> Self {
                Self::$kind(value.map($convert))
            }
        }
    )*};
}

values! {
    Text: &str => str::to_owned;
    Text: &String => String::clone;
    Text: &UserId => UserId::to_string;
    Text: &SessionId => SessionId::to_string;
    Text: &GrantId => GrantId::to_string;
    Text: &AgentId => AgentId::to_string;
    Text: &ClientId => ClientId::to_string;
    Text: &Hash => Hash::to_hex;
    Integer: i64 => i64::from;
    Integer: bool => i64::from;
    Integer: Timestamp => Timestamp::millis;
}

pub(crate) struct Statement {
    text: SqlStr,
    values: Vec<Value>,
}

/// Starts a statement. Its placeholders are `$1`, `$2` and so on.
pub(crate) fn sql(text: impl SqlSafeStr) -> Statement {
    Statement { text: text.into_sql_str(), values: Vec::new() }
}

impl Statement {
    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    /// Runs the statement and counts the rows that it changed.
    pub async fn execute(self, tx: &mut Tx) -> Result<u64> {
        let query = self.query()?;
        Ok(tx.deadline.wait_for(query.execute(&mut *tx.transaction)).await?.rows_affected())
    }

    /// Runs a conditional statement and tells whether its condition held.
    pub async fn changes_a_row(self, tx: &mut Tx) -> Result<bool> {
        Ok(self.execute(tx).await? > 0)
    }

    pub async fn all<T: Row>(self, db: Reader<'_>) -> Result<Vec<T>> {
        Ok(self.rows(db).await?.iter().map(T::from_row).collect::<sqlx::Result<_>>()?)
    }

    async fn rows(self, db: Reader<'_>) -> Result<Vec<AnyRow>> {
        Ok(match db {
            Reader::Pool(readers) => Box::pin(readers.fetch(self.query()?)).await?,
            Reader::Slow(readers, user_id) => Box::pin(readers.fetch(user_id, self.text, self.values)).await?,
            Reader::Transaction(connection, deadline) => {
                deadline.wait_for(Box::pin(self.query()?.fetch_all(connection))).await?
            }
        })
    }

    fn query(self) -> Result<Query<'static, Any, AnyArguments>> {
        Ok(sqlx::query_with(self.text, arguments::<AnyArguments>(self.values)?))
    }

    pub async fn optional<T: Row>(self, db: Reader<'_>) -> Result<Option<T>> {
        Ok(self.all(db).await?.pop())
    }

    /// The only column of the only row, if there is one.
    pub async fn value<T>(self, db: Reader<'_>) -> Result<Option<T>>
    where
        (T,): Row,
    {
        Ok(self.optional(db).await?.map(|(value,)| value))
    }

    /// The only column of each row.
    pub async fn column<T>(self, db: Reader<'_>) -> Result<Vec<T>>
    where
        (T,): Row,
    {
        Ok(self.all(db).await?.into_iter().map(|(value,)| value).collect())
    }

    /// The result of a `SELECT COUNT(*)`.
    pub async fn count(self, db: Reader<'_>) -> Result<u64> {
        Ok(self.value::<i64>(db).await?.map_or(0, i64::unsigned_abs))
    }
}

/// `$first, …`, for `count` values.
pub(crate) fn placeholders(first: usize, count: usize) -> String {
    (first..first + count).map(|position| format!("${position}")).collect::<Vec<_>>().join(", ")
}

/// A statement about some rows. `$ids` stands for their ids, and `$then` for one value that is bound afterwards.
///
/// `text` is never a user's.
pub(crate) fn sql_among(text: &str, ids: &[impl Deref<Target = str>]) -> Statement {
    let list = if ids.is_empty() { "NULL".to_owned() } else { placeholders(1, ids.len()) };
    let text = text.replace("$ids", &list).replace("$then", &placeholders(ids.len() + 1, 1));
    ids.iter().map(Deref::deref).fold(sql(sqlx::AssertSqlSafe(text)), Statement::bind)
}

/// Inserts many rows of one width with few statements, and gives the one text column that `ending` returns, if any.
///
/// `into` is a table with its columns, and is never a user's text.
pub(crate) async fn insert_rows(tx: &mut Tx, into: &str, rows: Vec<Vec<Value>>, ending: &str) -> Result<Vec<String>> {
    // SQLite looks each placeholder up in a list, so more in one statement would be slower.
    const VALUES_PER_STATEMENT: usize = 400;
    let width = rows.first().map_or(1, Vec::len);
    let (mut rows, mut returned) = (rows.into_iter().peekable(), Vec::new());
    while rows.peek().is_some() {
        let values: Vec<Value> = rows.by_ref().take(VALUES_PER_STATEMENT.div_ceil(width)).flatten().collect();
        let lists: Vec<String> =
            (1..=values.len()).step_by(width).map(|first| format!("({})", placeholders(first, width))).collect();
        let text =
            sqlx::AssertSqlSafe(format!("INSERT INTO {into} VALUES {} {ending}", lists.join(", "))).into_sql_str();
        returned.extend(Statement { text, values }.column::<String>(tx.read()).await?);
    }
    Ok(returned)
}

pub trait Row: for<'r> FromRow<'r, AnyRow> + Send + Unpin {}

impl<T: for<'r> FromRow<'r, AnyRow> + Send + Unpin> Row for T {}

pub(super) fn arguments<A: Arguments>(values: Vec<Value>) -> Result<A>
where
    Option<String>: Type<A::Database> + Encode<'static, A::Database>,
    Option<i64>: Type<A::Database> + Encode<'static, A::Database>,
{
    let mut arguments = A::default();
    for value in values {
        match value {
            // PostgreSQL cannot hold this character, and would make bad input look like a fault.
            Value::Text(Some(text)) if text.contains('\0') => {
                return Err(Refusal::malformed(base::messages::nul_character()).into());
            }
            Value::Text(text) => arguments.add(text),
            Value::Integer(integer) => arguments.add(integer),
        }
        .map_err(Error::internal)?;
    }
    Ok(arguments)
}
