use super::ApiKey;
use crate::{
    Result,
    db::{Reader, Writer, sql, sql_among},
    paging::ListQuery,
    secrets::Hash,
};

pub(super) async fn insert(tx: &mut Writer, key: &ApiKey, hash: &Hash) -> Result<()> {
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

pub(super) async fn by_secret(db: Reader<'_>, hash: &Hash) -> Result<Option<ApiKey>> {
    sql("SELECT * FROM api_keys WHERE key_hash = $1").bind(hash).optional(db).await
}

pub(super) async fn of_user(db: Reader<'_>, user_id: &str, query: &ListQuery) -> Result<Vec<ApiKey>> {
    sql(r"SELECT * FROM api_keys WHERE user_id = $1 AND id < $2 AND LOWER(name) LIKE LOWER($3) ESCAPE '\' ORDER BY id DESC LIMIT $4")
        .bind(user_id)
        .bind(query.cursor_going_back())
        .bind(&query.pattern_as_typed())
        .bind(query.rows_to_fetch()?)
        .all(db)
        .await
}

pub(crate) async fn ids_of(db: Reader<'_>, user_ids: &[String]) -> Result<Vec<String>> {
    sql_among("SELECT id FROM api_keys WHERE user_id IN ($ids)", user_ids).column(db).await
}

/// Gives the key's name, if there was one.
pub(super) async fn delete(tx: &mut Writer, user_id: &str, id: &str) -> Result<Option<String>> {
    sql("DELETE FROM api_keys WHERE user_id = $1 AND id = $2 RETURNING name")
        .bind(user_id)
        .bind(id)
        .value(tx.read())
        .await
}

pub(super) async fn delete_all(tx: &mut Writer, user_id: &str) -> Result<Vec<String>> {
    sql("DELETE FROM api_keys WHERE user_id = $1 RETURNING id").bind(user_id).column(tx.read()).await
}
