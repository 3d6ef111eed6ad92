//! Passkeys.

use base::{Result, clock::Timestamp, ids::UserId, new_id, secrets::Hash};
use serde::{Serialize, de::DeserializeOwned};

use crate::{Reader, Tx, db::sql};

#[derive(macros::FromRow)]
pub struct PasskeyRow {
    pub id: String,
    pub user_id: UserId,
    pub name: String,
    pub credential: String,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
}

impl PasskeyRow {
    pub fn credential<C: DeserializeOwned>(&self) -> Result<C> {
        Ok(serde_json::from_str(&self.credential)?)
    }
}

pub async fn of_user(db: Reader<'_>, user_id: &UserId) -> Result<Vec<PasskeyRow>> {
    sql("SELECT id, user_id, name, credential, created_at, last_used_at FROM passkeys
         WHERE user_id = $1 ORDER BY id")
    .bind(user_id)
    .all(db)
    .await
}

pub async fn by_credential_id(db: Reader<'_>, credential_id: &[u8]) -> Result<Option<PasskeyRow>> {
    sql("SELECT id, user_id, name, credential, created_at, last_used_at FROM passkeys
         WHERE credential_id_hash = $1")
    .bind(&Hash::of(credential_id))
    .optional(db)
    .await
}

pub async fn count(db: Reader<'_>, user_id: &UserId) -> Result<u64> {
    sql("SELECT COUNT(*) FROM passkeys WHERE user_id = $1").bind(user_id).count(db).await
}

/// Gives the new row's id, or `None` if anyone has registered this credential.
pub async fn insert(
    tx: &mut Tx,
    user_id: &UserId,
    name: &str,
    credential_id: &[u8],
    credential: &(impl Serialize + Sync),
) -> Result<Option<String>> {
    sql("INSERT INTO passkeys (id, user_id, credential_id_hash, credential, name, created_at)
         VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING RETURNING id")
    .bind(&new_id())
    .bind(user_id)
    .bind(&Hash::of(credential_id))
    .bind(&serde_json::to_string(credential)?)
    .bind(name)
    .bind(tx.now)
    .value(tx.read())
    .await
}

/// Gives `false` if the row is no longer as it was read.
pub async fn record_use(tx: &mut Tx, read: &PasskeyRow, updated: &(impl Serialize + Sync)) -> Result<bool> {
    sql("UPDATE passkeys SET credential = $3, last_used_at = $4 WHERE id = $1 AND credential = $2")
        .bind(&read.id)
        .bind(&read.credential)
        .bind(&serde_json::to_string(updated)?)
        .bind(tx.now)
        .changes_a_row(tx)
        .await
}

pub async fn rename(tx: &mut Tx, user_id: &UserId, id: &str, name: &str) -> Result<bool> {
    sql("UPDATE passkeys SET name = $3 WHERE user_id = $1 AND id = $2")
        .bind(user_id)
        .bind(id)
        .bind(name)
        .changes_a_row(tx)
        .await
}

/// Gives the name of the passkey, if there was one.
pub async fn delete(tx: &mut Tx, user_id: &UserId, id: &str) -> Result<Option<String>> {
    sql("DELETE FROM passkeys WHERE user_id = $1 AND id = $2 RETURNING name")
        .bind(user_id)
        .bind(id)
        .value(tx.read())
        .await
}
