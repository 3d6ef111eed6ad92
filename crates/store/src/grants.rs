//! Grants, their refresh tokens, and consents.

use base::{
    Result,
    clock::Timestamp,
    ids::{ClientId, GrantId, SessionId, UserId},
    secrets::Hash,
};
use sqlx::AssertSqlSafe;

use crate::{
    Reader, Tx,
    db::{Statement, placeholders, sql},
    services::Service,
};

pub struct NewGrant<'a> {
    pub service: &'a Service,
    pub scope: &'a str,
    /// For a proxied host.
    pub host: Option<&'a str>,
    /// What must be shown with its code, as JSON.
    pub params: String,
}

#[derive(macros::FromRow)]
pub struct Grant {
    pub id: GrantId,
    pub session_id: SessionId,
    pub user_id: UserId,
    pub client_id: ClientId,
    pub scope: String,
    pub host: Option<String>,
    pub code_terms: String,
    pub redeemed_at: Option<Timestamp>,
    /// The thumbprint of the key that its refresh tokens are bound to.
    pub bound_key: Option<String>,
    /// The session's, when the grant was made.
    pub authenticated_at: Timestamp,
    pub expires_at: Timestamp,
}

pub enum Which<'a> {
    One(&'a GrantId),
    OfSession { user_id: &'a UserId, session_id: &'a SessionId },
    OfUsersExcept { user_ids: &'a [UserId], except_session: &'a SessionId },
    OfUserAt { user_id: &'a UserId, client_id: &'a ClientId },
    OfUsers(&'a [UserId]),
    OfUsersAt { user_ids: &'a [UserId], client_id: &'a ClientId },
    OfSessions(&'a [SessionId]),
    Among(&'a [GrantId]),
}

impl Which<'_> {
    /// `text` gets the condition that picks them, and the number of the first placeholder that is left.
    pub(crate) fn statement(&self, text: impl FnOnce(&str, usize) -> String) -> Statement {
        fn among(column: &str, ids: &[impl ToString]) -> (String, Vec<String>) {
            let list = if ids.is_empty() { "NULL".to_owned() } else { placeholders(1, ids.len()) };
            (format!("{column} IN ({list})"), ids.iter().map(ToString::to_string).collect())
        }
        let pair =
            |condition: &str, first: &str, second: &str| (condition.to_owned(), vec![first.into(), second.into()]);
        let (condition, values) = match *self {
            Self::One(id) => among("id", &[id]),
            Self::OfSession { user_id, session_id } => pair("user_id = $1 AND session_id = $2", user_id, session_id),
            Self::OfUsersExcept { user_ids, except_session } => {
                let (condition, mut values) = among("user_id", user_ids);
                values.push(except_session.to_string());
                (format!("{condition} AND session_id <> ${}", values.len()), values)
            }
            Self::OfUserAt { user_id, client_id } => pair("user_id = $1 AND client_id = $2", user_id, client_id),
            Self::OfUsers(ids) => among("user_id", ids),
            Self::OfUsersAt { user_ids, client_id } => {
                let (condition, mut values) = among("user_id", user_ids);
                values.push(client_id.to_string());
                // With the `||`, the planner takes the index by user, and not the whole service's.
                (format!("{condition} AND client_id || '' = ${}", values.len()), values)
            }
            Self::OfSessions(ids) => among("session_id", ids),
            Self::Among(ids) => among("id", ids),
        };
        values.iter().fold(sql(AssertSqlSafe(text(&condition, values.len() + 1))), Statement::bind)
    }
}

/// Each user, or each service, that has tokens by any of these grants.
pub(crate) async fn parties<T>(db: Reader<'_>, column: &str, which: &Which<'_>) -> Result<Vec<T>>
where
    (T,): crate::Row,
{
    let select =
        |condition: &str, _| format!("SELECT DISTINCT {column} FROM grants WHERE {condition} AND host IS NULL");
    which.statement(select).column(db).await
}

/// The next of a service's grants, in the order of their ids.
pub(crate) async fn ids_at(db: Reader<'_>, client_id: &ClientId, after: &GrantId, max: usize) -> Result<Vec<GrantId>> {
    let select = sql("SELECT id FROM grants WHERE client_id = $1 AND id > $2 ORDER BY id LIMIT $3");
    select.bind(client_id).bind(after).bind(max as i64).column(db).await
}

pub async fn count_at(db: Reader<'_>, client_id: &ClientId, now: Timestamp) -> Result<u64> {
    let count = sql("SELECT COUNT(*) FROM grants WHERE client_id = $1 AND redeemed_at IS NOT NULL AND expires_at > $2");
    count.bind(client_id).bind(now).count(db).await
}

pub async fn insert(
    tx: &mut Tx,
    (session_id, user_id, authenticated_at): (&SessionId, &UserId, Timestamp),
    new: &NewGrant<'_>,
    code: &Hash,
    expires_at: Timestamp,
) -> Result<GrantId> {
    let id = GrantId::generate();
    sql("INSERT INTO grants (id, session_id, user_id, client_id, scope, host, code_hash, code_terms, tokens_expire_at, expires_at,
                             authenticated_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)")
    .bind(&id)
    .bind(session_id).bind(user_id)
    .bind(&new.service.client_id)
    .bind(new.scope)
    .bind(new.host)
    .bind(code)
    .bind(&new.params)
    .bind(tx.now)
    .bind(expires_at).bind(authenticated_at).execute(tx).await?;
    Ok(id)
}

pub async fn by_id(db: Reader<'_>, id: &GrantId) -> Result<Option<Grant>> {
    sql("SELECT * FROM grants WHERE id = $1").bind(id).optional(db).await
}

pub async fn by_code(db: Reader<'_>, code: &Hash) -> Result<Option<Grant>> {
    sql("SELECT * FROM grants WHERE code_hash = $1").bind(code).optional(db).await
}

pub async fn by_cookie(db: Reader<'_>, cookie: &Hash, host: &str) -> Result<Option<Grant>> {
    sql("SELECT * FROM grants WHERE cookie_hash = $1 AND host = $2").bind(cookie).bind(host).optional(db).await
}

/// Of two racing requests, one gets `true`.
pub async fn spend_code(tx: &mut Tx, id: &GrantId) -> Result<bool> {
    let spend = sql("UPDATE grants SET redeemed_at = $2 WHERE id = $1 AND redeemed_at IS NULL AND expires_at > $2");
    spend.bind(id).bind(tx.now).changes_a_row(tx).await
}

/// Notes that tokens are being issued. Gives `false` if the grant has ended.
pub async fn extend(
    tx: &mut Tx,
    id: &GrantId,
    bound_key: Option<&str>,
    issued_at: Timestamp,
    tokens_expire_at: Timestamp,
    expires_at: Timestamp,
) -> Result<bool> {
    sql("UPDATE grants SET redeemed_at = COALESCE(redeemed_at, $2), bound_key = COALESCE(bound_key, $3), expires_at = $5,
             tokens_expire_at = CASE WHEN tokens_expire_at > $4 THEN tokens_expire_at ELSE $4 END,
             tokens_issued_at = CASE WHEN tokens_issued_at > $6 THEN tokens_issued_at ELSE $6 END
         WHERE id = $1")
    .bind(id)
    .bind(tx.now)
    .bind(bound_key)
    .bind(tokens_expire_at)
    .bind(expires_at)
    .bind(issued_at)
    .changes_a_row(tx)
    .await
}

pub async fn attach_cookie(tx: &mut Tx, id: &GrantId, cookie: &Hash, expires_at: Timestamp) -> Result<bool> {
    sql("UPDATE grants SET cookie_hash = $2, expires_at = $3 WHERE id = $1")
        .bind(id)
        .bind(cookie)
        .bind(expires_at)
        .changes_a_row(tx)
        .await
}

pub async fn hand_on(tx: &mut Tx, user_id: &UserId, from_session: &SessionId, to_session: &SessionId) -> Result<()> {
    for table in [
        "UPDATE grants SET session_id = $3 WHERE user_id = $1 AND session_id = $2",
        "UPDATE device_codes SET session_id = $3 WHERE session_id = (SELECT id FROM sessions WHERE user_id = $1 AND id = $2)",
    ] {
        sql(table).bind(user_id).bind(from_session).bind(to_session).execute(tx).await?;
    }
    Ok(())
}

pub async fn add_refresh_token(tx: &mut Tx, grant_id: &GrantId, token: &Hash) -> Result<()> {
    let insert = sql("INSERT INTO grant_refresh_tokens (token_hash, grant_id) VALUES ($1, $2) ON CONFLICT DO NOTHING");
    insert.bind(token).bind(grant_id).execute(tx).await.map(drop)
}

/// Its grant, if that is this service's, and when it was spent.
pub async fn refresh_token(
    db: Reader<'_>,
    token: &Hash,
    client_id: &ClientId,
) -> Result<Option<(GrantId, Option<Timestamp>)>> {
    sql("SELECT g.id, r.spent_at FROM grant_refresh_tokens r JOIN grants g ON g.id = r.grant_id
         WHERE r.token_hash = $1 AND g.client_id = $2")
    .bind(token)
    .bind(client_id)
    .optional(db)
    .await
}

/// Gives the time at which it was first spent, which may be now.
pub async fn spend_refresh_token(tx: &mut Tx, token: &Hash) -> Result<Option<Timestamp>> {
    let spend = sql(
        "UPDATE grant_refresh_tokens SET spent_at = COALESCE(spent_at, $2) WHERE token_hash = $1 RETURNING spent_at",
    );
    spend.bind(token).bind(tx.now).value(tx.read()).await
}

/// Its scope, and when it was last given.
pub async fn consent(db: Reader<'_>, user_id: &UserId, client_id: &ClientId) -> Result<Option<(String, Timestamp)>> {
    sql("SELECT scope, given_at FROM consents WHERE user_id = $1 AND client_id = $2")
        .bind(user_id)
        .bind(client_id)
        .optional(db)
        .await
}

pub async fn save_consent(tx: &mut Tx, user_id: &UserId, client_id: &ClientId, scope: &str) -> Result<()> {
    sql("INSERT INTO consents (user_id, client_id, scope, given_at) VALUES ($1, $2, $3, $4)
         ON CONFLICT (user_id, client_id) DO UPDATE SET scope = $3, given_at = $4")
    .bind(user_id)
    .bind(client_id)
    .bind(scope)
    .bind(tx.now)
    .execute(tx)
    .await
    .map(drop)
}

pub async fn delete_consent(tx: &mut Tx, user_id: &UserId, client_id: &ClientId) -> Result<()> {
    sql("DELETE FROM consents WHERE user_id = $1 AND client_id = $2")
        .bind(user_id)
        .bind(client_id)
        .execute(tx)
        .await
        .map(drop)
}

/// A user's redeemed grants at a service, beyond the `kept` that were refreshed last.
pub async fn least_used(db: Reader<'_>, user_id: &UserId, client_id: &ClientId, kept: i64) -> Result<Vec<GrantId>> {
    let select = sql("SELECT id FROM grants WHERE user_id = $1 AND client_id = $2 AND redeemed_at IS NOT NULL
                      ORDER BY expires_at DESC, id DESC LIMIT 100 OFFSET $3");
    select.bind(user_id).bind(client_id).bind(kept).column(db).await
}
