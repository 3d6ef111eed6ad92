//! The events that rate limits count.

use base::{Result, clock::Timestamp};

use crate::{Reader, Tx, db::sql};

/// The times of a bucket's latest events, youngest first.
pub async fn latest(db: Reader<'_>, bucket: &str, max: usize) -> Result<Vec<Timestamp>> {
    sql("SELECT at FROM attempts WHERE bucket = $1 ORDER BY at DESC LIMIT $2")
        .bind(bucket)
        .bind(i64::try_from(max).unwrap_or(i64::MAX))
        .column(db)
        .await
}

pub async fn insert(tx: &mut Tx, bucket: &str, expires_at: Timestamp) -> Result<()> {
    sql("INSERT INTO attempts (bucket, at, expires_at) VALUES ($1, $2, $3)")
        .bind(bucket)
        .bind(tx.now)
        .bind(expires_at)
        .execute(tx)
        .await
        .map(drop)
}

pub async fn clear(tx: &mut Tx, bucket: &str) -> Result<()> {
    sql("DELETE FROM attempts WHERE bucket = $1").bind(bucket).execute(tx).await.map(drop)
}
