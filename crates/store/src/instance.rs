//! The one row that describes the instance itself.

use std::sync::Arc;

use base::{Result, clock::Timestamp, secrets::InstanceKey};
use rules::public_url::PublicUrl;

use crate::{OpenError, Reader, Store, Tx, db::sql};

/// Ties a new database to `key`, and refuses any other key afterwards.
pub async fn check_key(db: &Arc<Store>, key: &InstanceKey) -> Result<(), OpenError> {
    let mut tx = db.write().await?;
    let matches = sql("UPDATE instance SET key_check = $1 WHERE key_check IS NULL OR key_check = $1")
        .bind(&key.check_value())
        .changes_a_row(&mut tx)
        .await?;
    tx.commit_rows().await?;
    if matches { Ok(()) } else { Err(OpenError::WrongKey) }
}

pub async fn claimed_at(db: Reader<'_>) -> Result<Option<Timestamp>> {
    Ok(sql("SELECT claimed_at FROM instance").value::<Option<Timestamp>>(db).await?.flatten())
}

/// Notes when the wizard or the operator first added a user. The instance's id follows from that time.
pub async fn claim(tx: &mut Tx) -> Result<()> {
    sql("UPDATE instance SET claimed_at = $1 WHERE claimed_at IS NULL").bind(tx.now).execute(tx).await.map(drop)
}

pub async fn set_public_url(tx: &mut Tx, url: &PublicUrl) -> Result<()> {
    sql("UPDATE instance SET public_url = $1").bind(url.as_str()).execute(tx).await.map(drop)
}

pub async fn public_url(db: Reader<'_>) -> Result<Option<PublicUrl>> {
    let url: Option<Option<String>> = sql("SELECT public_url FROM instance").value(db).await?;
    Ok(url.flatten().and_then(|url| url.parse().ok()))
}

/// Whether anyone has signed in, or anything has been revoked.
pub async fn has_been_used(db: Reader<'_>) -> Result<bool> {
    let signs_of_use = sql("SELECT COUNT(*) FROM instance
                    WHERE last_revocation > 0 OR EXISTS (SELECT 1 FROM users WHERE signed_in_at IS NOT NULL)");
    Ok(signs_of_use.count(db).await? > 0)
}
