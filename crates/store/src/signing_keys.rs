//! The keys that sign tokens, sealed.

use base::{Result, clock::Timestamp};

use crate::{Reader, Tx, db::sql};

/// When the last token of any session or grant expires.
pub async fn last_token_expiry(tx: &mut Tx) -> Result<Timestamp> {
    let mut last_expiry = tx.now;
    for issued in ["SELECT MAX(tokens_expire_at) FROM sessions", "SELECT MAX(tokens_expire_at) FROM grants"] {
        last_expiry =
            last_expiry.max(sql(issued).value::<Option<Timestamp>>(tx.read()).await?.flatten().unwrap_or(tx.now));
    }
    Ok(last_expiry)
}

/// Has today's keys published only `until` then, or with `withdraw` deleted, and tells other processes.
pub async fn retire(tx: &mut Tx, until: Timestamp, withdraw: bool) -> Result<()> {
    if withdraw {
        sql("DELETE FROM signing_keys").execute(tx).await?;
    }
    sql("UPDATE signing_keys SET published_until = $1 WHERE published_until IS NULL").bind(until).execute(tx).await?;

    sql("UPDATE instance SET key_generation = key_generation + 1").execute(tx).await?;
    tx.announce().await
}

pub async fn insert(tx: &mut Tx, id: &str, sealed: &str) -> Result<()> {
    let insert = sql("INSERT INTO signing_keys (id, sealed_key, created_at) VALUES ($1, $2, $3)");
    insert.bind(id).bind(sealed).bind(tx.now).execute(tx).await.map(drop)
}

/// A number that moves with each rotation, and the check value of the instance key that the keys are sealed under.
pub async fn generation(db: Reader<'_>) -> Result<Option<(i64, Option<String>)>> {
    sql("SELECT key_generation, key_check FROM instance").optional(db).await
}

/// Newest first: each one's id, its sealed key, when it was made, and until when it is published.
pub async fn all(db: Reader<'_>) -> Result<Vec<(String, String, Timestamp, Option<Timestamp>)>> {
    sql("SELECT id, sealed_key, created_at, published_until FROM signing_keys ORDER BY created_at DESC, id DESC")
        .all(db)
        .await
}
