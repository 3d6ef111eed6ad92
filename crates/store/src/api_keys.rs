//! API keys.

use base::{Result, clock::Timestamp, ids::UserId, paging::ListQuery, secrets::Hash};
use serde::Serialize;

use crate::{
    Reader, Tx,
    changes::Revoked,
    db::{sql, sql_among},
};

#[derive(Debug, Clone, Serialize, macros::FromRow, utoipa::ToSchema)]
pub struct ApiKey {
    #[serde(rename = "agent_id")]
    pub id: String,
    #[serde(skip)]
    pub user_id: UserId,
    pub name: String,
    pub agent_type: Option<String>,
    /// Requests a minute. Null for the instance's default.
    pub rate_limit: Option<i64>,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
}

/// For users who are being disabled. Their keys are kept, and work again if they are enabled.
pub(crate) async fn stop_all_of(tx: &mut Tx, user_ids: &[UserId]) -> Result<()> {
    let ids = ids_of(tx.read(), user_ids).await?;
    log_stopped(tx, ids);
    Ok(())
}

fn log_stopped(tx: &mut Tx, ids: Vec<String>) {
    let tokens_expire_at = tx.now;
    tx.revoke(ids.into_iter().map(|sid| Revoked { sid, tokens_expire_at, not_before: None }));
}

pub async fn insert(tx: &mut Tx, key: &ApiKey, hash: &Hash) -> Result<()> {
    sql("INSERT INTO api_keys (id, user_id, key_hash, name, agent_type, rate_limit, created_at, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8)")
    .bind(&key.id)
    .bind(&key.user_id)
    .bind(hash)
    .bind(&key.name)
    .bind(key.agent_type.as_ref())
    .bind(key.rate_limit)
    .bind(key.created_at)
    .bind(key.expires_at)
    .execute(tx)
    .await
    .map(drop)
}

pub async fn by_secret(db: Reader<'_>, hash: &Hash) -> Result<Option<ApiKey>> {
    sql("SELECT * FROM api_keys WHERE key_hash = $1").bind(hash).optional(db).await
}

pub async fn of_user(db: Reader<'_>, user_id: &UserId, query: &ListQuery) -> Result<Vec<ApiKey>> {
    sql(r"SELECT * FROM api_keys WHERE user_id = $1 AND id < $2 AND LOWER(name) LIKE LOWER($3) ESCAPE '\' ORDER BY id DESC LIMIT $4")
        .bind(user_id)
        .bind(query.cursor_going_back())
        .bind(&query.pattern_as_typed())
        .bind(query.rows_to_fetch()?)
        .all(db)
        .await
}

pub async fn ids_of(db: Reader<'_>, user_ids: &[UserId]) -> Result<Vec<String>> {
    sql_among("SELECT id FROM api_keys WHERE user_id IN ($ids)", user_ids).column(db).await
}

/// Gives the key's name, if there was one.
pub async fn delete(tx: &mut Tx, user_id: &UserId, id: &str) -> Result<Option<String>> {
    let delete = sql("DELETE FROM api_keys WHERE user_id = $1 AND id = $2 RETURNING name");
    let name: Option<String> = delete.bind(user_id).bind(id).value(tx.read()).await?;
    log_stopped(tx, name.iter().map(|_| id.to_owned()).collect());
    Ok(name)
}

pub async fn delete_all(tx: &mut Tx, user_id: &UserId) -> Result<()> {
    let ids = sql("DELETE FROM api_keys WHERE user_id = $1 RETURNING id").bind(user_id).column(tx.read()).await?;
    log_stopped(tx, ids);
    Ok(())
}
