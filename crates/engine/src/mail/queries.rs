use std::time::Duration;

use sqlx::AssertSqlSafe;

use crate::{
    Result,
    clock::Timestamp,
    db::{Reader, Writer, sql},
};

#[derive(sqlx::FromRow)]
pub(super) struct Queued {
    pub id: String,
    pub sealed_mail: String,
    pub mailed_by: Option<String>,
    /// This one included.
    pub attempts: i64,
}

pub(super) async fn insert(
    tx: &mut Writer,
    id: &str,
    org: Option<&str>,
    sealed: &str,
    expires_at: Timestamp,
) -> Result<()> {
    sql("INSERT INTO mail_queue (id, sealed_mail, attempts, due_at, expires_at, mailed_by)
         VALUES ($1, $2, 0, $3, $4, $5)")
    .bind(id)
    .bind(sealed)
    .bind(tx.now)
    .bind(expires_at)
    .bind(org)
    .execute(tx)
    .await
    .map(drop)
}

pub(super) async fn any_due(db: Reader<'_>, is_own: bool, now: Timestamp) -> Result<bool> {
    let due = sql(
        "SELECT id FROM mail_queue WHERE due_at <= $1 AND expires_at > $1 AND (mailed_by IS NULL) = ($2 = 0) LIMIT 1",
    );
    Ok(due.bind(now).bind(is_own).value::<String>(db).await?.is_some())
}

/// The least tried goes first, so that no mail waits behind one that keeps failing.
pub(super) async fn take(tx: &mut Writer, is_own: bool, lease: Duration) -> Result<Option<Queued>> {
    let text = format!(
        "UPDATE mail_queue SET due_at = $2, attempts = attempts + 1 WHERE id =
            (SELECT id FROM mail_queue WHERE due_at <= $1 AND expires_at > $1 AND (mailed_by IS NULL) = ($3 = 0)
                     ORDER BY attempts, due_at, id LIMIT 1 {})
         RETURNING id, sealed_mail, mailed_by, attempts",
        tx.skip_locked()
    );
    sql(AssertSqlSafe(text)).bind(tx.now).bind(tx.now + lease).bind(is_own).optional(tx.read()).await
}

pub(super) async fn postpone(tx: &mut Writer, id: &str, pause: Duration, why: &str) -> Result<()> {
    let update = sql("UPDATE mail_queue SET due_at = $2, failure = $3 WHERE id = $1");
    update.bind(id).bind(tx.now + pause).bind(why).execute(tx).await.map(drop)
}

pub(super) async fn postpone_all(tx: &mut Writer, org: &str, pause: Duration) -> Result<()> {
    let text = format!(
        "UPDATE mail_queue SET due_at = $2 WHERE id IN (SELECT id FROM mail_queue WHERE mailed_by = $1 AND due_at < $2 {})",
        tx.skip_locked()
    );
    sql(AssertSqlSafe(text)).bind(org).bind(tx.now + pause).execute(tx).await.map(drop)
}

pub(super) async fn delete(tx: &mut Writer, id: &str) -> Result<()> {
    sql("DELETE FROM mail_queue WHERE id = $1").bind(id).execute(tx).await.map(drop)
}

pub(super) async fn latest_failure(db: Reader<'_>, now: Timestamp) -> Result<Option<String>> {
    sql("SELECT failure FROM mail_queue WHERE failure IS NOT NULL AND expires_at > $1 ORDER BY due_at DESC LIMIT 1")
        .bind(now)
        .value(db)
        .await
}
