//! Mail that waits to be sent.

use base::{Result, clock::Timestamp};
use sqlx::AssertSqlSafe;

use crate::{Reader, Tx, db::sql, users::Account};

/// The organization whose own server carries this user's mail, if one does.
pub async fn own_server_for(tx: &mut Tx, account: &Account) -> Result<Option<String>> {
    let select = sql("SELECT slug FROM organizations WHERE slug = $1 AND sealed_smtp IS NOT NULL");
    select.bind(account.sole_org.as_ref()).value(tx.read()).await
}

pub async fn insert(tx: &mut Tx, id: &str, org: Option<&str>, sealed: &str, expires_at: Timestamp) -> Result<()> {
    tx.has_mail = true;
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

pub async fn postpone_all(tx: &mut Tx, org: &str, due_at: Timestamp) -> Result<()> {
    let text = format!(
        "UPDATE mail_queue SET due_at = $2 WHERE id IN (SELECT id FROM mail_queue WHERE mailed_by = $1 AND due_at < $2 {})",
        tx.skip_locked()
    );
    sql(AssertSqlSafe(text)).bind(org).bind(due_at).execute(tx).await.map(drop)
}

pub async fn latest_failure(db: Reader<'_>, now: Timestamp) -> Result<Option<String>> {
    sql("SELECT failure FROM mail_queue WHERE failure IS NOT NULL AND expires_at > $1 ORDER BY due_at DESC LIMIT 1")
        .bind(now)
        .value(db)
        .await
}

pub async fn note_failure(tx: &mut Tx, id: &str, why: &str) -> Result<()> {
    sql("UPDATE mail_queue SET failure = $2 WHERE id = $1").bind(id).bind(why).execute(tx).await.map(drop)
}
