//! Trusted devices.

use std::time::Duration;

use base::{
    Result,
    clock::{Timestamp, days},
    ids::UserId,
    new_id,
    request::RequestInfo,
    secrets::{Hash, Secret},
};

use crate::{Reader, Tx, db::sql};

pub const LIFETIME: Duration = days(90);
const MAX_PER_USER: i64 = 50;

/// The id of the client's device, if this user trusts it.
pub async fn trusted(db: Reader<'_>, client: &RequestInfo, user_id: &UserId, now: Timestamp) -> Result<Option<String>> {
    match &client.device_token {
        Some(token) => find(db, &token.hash(), user_id, now).await,
        None => Ok(None),
    }
}

/// Trusts the client's device for another [`LIFETIME`], and gives the token that it should keep.
pub async fn trust(tx: &mut Tx, client: &RequestInfo, user_id: &UserId) -> Result<Secret> {
    if let Some(token) = &client.device_token
        && renew(tx, &token.hash(), user_id).await?
    {
        return Ok(token.clone());
    }
    let token = Secret::random();
    insert(tx, &token.hash(), user_id, client).await?;
    trim(tx, user_id).await?;
    Ok(token)
}

async fn find(db: Reader<'_>, token: &Hash, user_id: &UserId, now: Timestamp) -> Result<Option<String>> {
    sql("SELECT id FROM trusted_devices WHERE token_hash = $1 AND user_id = $2 AND expires_at > $3")
        .bind(token)
        .bind(user_id)
        .bind(now)
        .value(db)
        .await
}

async fn renew(tx: &mut Tx, token: &Hash, user_id: &UserId) -> Result<bool> {
    sql("UPDATE trusted_devices SET last_used_at = $3, expires_at = $4
         WHERE token_hash = $1 AND user_id = $2 AND expires_at > $3")
    .bind(token)
    .bind(user_id)
    .bind(tx.now)
    .bind(tx.now + LIFETIME)
    .changes_a_row(tx)
    .await
}

async fn insert(tx: &mut Tx, token: &Hash, user_id: &UserId, client: &RequestInfo) -> Result<()> {
    sql("INSERT INTO trusted_devices (id, user_id, token_hash, user_agent, created_at, last_used_at, expires_at)
         VALUES ($1, $2, $3, $4, $5, $5, $6)")
    .bind(&new_id())
    .bind(user_id)
    .bind(token)
    .bind(client.user_agent.as_ref())
    .bind(tx.now)
    .bind(tx.now + LIFETIME)
    .execute(tx)
    .await
    .map(drop)
}

/// Keeps the devices that were used most recently.
async fn trim(tx: &mut Tx, user_id: &UserId) -> Result<()> {
    sql("DELETE FROM trusted_devices WHERE user_id = $1 AND id NOT IN
         (SELECT id FROM trusted_devices WHERE user_id = $1 ORDER BY last_used_at DESC, id DESC LIMIT $2)")
    .bind(user_id)
    .bind(MAX_PER_USER)
    .execute(tx)
    .await
    .map(drop)
}

pub async fn ids(db: Reader<'_>, user_id: &UserId) -> Result<Vec<String>> {
    sql("SELECT id FROM trusted_devices WHERE user_id = $1").bind(user_id).column(db).await
}

/// Each one's id, user agent, first use and last use.
pub async fn of_user(
    db: Reader<'_>,
    user_id: &UserId,
    now: Timestamp,
) -> Result<Vec<(String, Option<String>, Timestamp, Timestamp)>> {
    sql("SELECT id, user_agent, created_at, last_used_at FROM trusted_devices
         WHERE user_id = $1 AND expires_at > $2 ORDER BY last_used_at DESC, id DESC")
    .bind(user_id)
    .bind(now)
    .all(db)
    .await
}

pub async fn forget(tx: &mut Tx, user_id: &UserId, id: &str) -> Result<bool> {
    sql("DELETE FROM trusted_devices WHERE user_id = $1 AND id = $2").bind(user_id).bind(id).changes_a_row(tx).await
}
