//! TOTP secrets and backup codes.

use base::{Result, ids::UserId, secrets::Hash};

use crate::{Reader, Tx, db::sql};

pub fn place(user_id: &UserId) -> String {
    format!("totp_secrets/{user_id}")
}

/// Gives `false` if the user already has a secret.
pub async fn insert_totp(tx: &mut Tx, user_id: &UserId, sealed: &str, step: i64) -> Result<bool> {
    sql("INSERT INTO totp_secrets (user_id, sealed_secret, last_step, created_at)
         VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING")
    .bind(user_id)
    .bind(sealed)
    .bind(step)
    .bind(tx.now)
    .changes_a_row(tx)
    .await
}

pub async fn sealed_totp(db: Reader<'_>, user_id: &UserId) -> Result<Option<String>> {
    sql("SELECT sealed_secret FROM totp_secrets WHERE user_id = $1").bind(user_id).value(db).await
}

/// Gives `false` if this step or a later one has been accepted.
pub async fn spend_step(tx: &mut Tx, user_id: &UserId, step: i64) -> Result<bool> {
    sql("UPDATE totp_secrets SET last_step = $2 WHERE user_id = $1 AND last_step < $2")
        .bind(user_id)
        .bind(step)
        .changes_a_row(tx)
        .await
}

pub async fn delete_totp(tx: &mut Tx, user_id: &UserId) -> Result<()> {
    sql("DELETE FROM totp_secrets WHERE user_id = $1").bind(user_id).execute(tx).await.map(drop)
}

pub async fn insert_backup_code(tx: &mut Tx, user_id: &UserId, code: &Hash) -> Result<()> {
    sql("INSERT INTO backup_codes (user_id, code_hash) VALUES ($1, $2)")
        .bind(user_id)
        .bind(code)
        .execute(tx)
        .await
        .map(drop)
}

pub async fn has_backup_code(db: Reader<'_>, user_id: &UserId, code: &Hash) -> Result<bool> {
    let matches = sql("SELECT COUNT(*) FROM backup_codes WHERE user_id = $1 AND code_hash = $2");
    Ok(matches.bind(user_id).bind(code).count(db).await? > 0)
}

pub async fn count_backup_codes(db: Reader<'_>, user_id: &UserId) -> Result<u64> {
    sql("SELECT COUNT(*) FROM backup_codes WHERE user_id = $1").bind(user_id).count(db).await
}

pub async fn delete_backup_code(tx: &mut Tx, user_id: &UserId, code: &Hash) -> Result<bool> {
    sql("DELETE FROM backup_codes WHERE user_id = $1 AND code_hash = $2")
        .bind(user_id)
        .bind(code)
        .changes_a_row(tx)
        .await
}

pub async fn delete_backup_codes(tx: &mut Tx, user_id: &UserId) -> Result<()> {
    sql("DELETE FROM backup_codes WHERE user_id = $1").bind(user_id).execute(tx).await.map(drop)
}
