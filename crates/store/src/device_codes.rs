//! Devices' requests in the device flow.

use std::time::Duration;

use base::{
    Result,
    clock::{Timestamp, minutes},
    ids::{ClientId, SessionId, UserId},
    request::RequestInfo,
    secrets::Hash,
};

use crate::{Reader, Tx, db::sql};

pub const DEVICE_CODE_LIFETIME: Duration = minutes(15);

#[derive(macros::FromRow)]
pub struct DeviceCode {
    pub client_id: ClientId,
    pub org: Option<String>,
    pub scope: String,
    pub address: Option<String>,
    pub state: String,
    pub session_id: Option<SessionId>,
    pub polled_at: Option<Timestamp>,
    pub poll_repeats: i64,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

/// Takes back what a locked user has approved for a service, and its devices have yet to collect.
pub async fn withdraw_approvals(tx: &mut Tx, user_id: &UserId, client_id: &ClientId) -> Result<()> {
    let deny = sql("UPDATE device_codes SET state = 'denied' WHERE state = 'approved' AND client_id = $2
                    AND session_id IN (SELECT id FROM sessions WHERE user_id = $1)");
    deny.bind(user_id).bind(client_id).execute(tx).await.map(drop)
}

pub async fn insert(
    tx: &mut Tx,
    (device_code, user_code): (Hash, Hash),
    client_id: &ClientId,
    org: Option<&str>,
    scope: &str,
    client: &RequestInfo,
) -> Result<()> {
    sql("INSERT INTO device_codes (device_code_hash, user_code_hash, client_id, org, scope, address, state, created_at, expires_at)
             VALUES ($1, $2, $3, $4, $5, $6, 'pending', $7, $8)")
        .bind(&device_code)
        .bind(&user_code)
        .bind(client_id)
        .bind(org)
        .bind(scope)
        .bind(client.address.map(|address| address.to_string()).as_ref())
        .bind(tx.now)
        .bind(tx.now + DEVICE_CODE_LIFETIME)
        .execute(tx)
        .await.map(drop)
}

/// Of two racing requests, one gets `true`.
pub async fn decide(tx: &mut Tx, user_code: &Hash, is_approved: bool, session_id: &SessionId) -> Result<bool> {
    let decide =
        sql("UPDATE device_codes SET state = $2, session_id = $3 WHERE user_code_hash = $1 AND state = 'pending'");
    let state = if is_approved { "approved" } else { "denied" };
    decide.bind(user_code).bind(state).bind(session_id).changes_a_row(tx).await
}

pub async fn pending(tx: &mut Tx, user_code: &Hash) -> Result<Option<DeviceCode>> {
    let select = sql("SELECT * FROM device_codes WHERE user_code_hash = $1 AND state = 'pending' AND expires_at > $2");

    select.bind(user_code).bind(tx.now).optional(tx.read()).await
}

pub async fn find(db: Reader<'_>, hash: &Hash, client_id: &ClientId) -> Result<Option<DeviceCode>> {
    let select = sql("SELECT * FROM device_codes WHERE device_code_hash = $1 AND client_id = $2");
    select.bind(hash).bind(client_id).optional(db).await
}

/// Of two racing polls, one gets `true`.
pub async fn collect(tx: &mut Tx, hash: &Hash) -> Result<bool> {
    let collect = sql("UPDATE device_codes SET state = 'collected' WHERE device_code_hash = $1 AND state = 'approved'");
    collect.bind(hash).changes_a_row(tx).await
}

/// A repeat counts as part of the poll before it.
pub async fn note_poll(tx: &mut Tx, hash: &Hash, is_repeat: bool) -> Result<()> {
    let update = sql(
        "UPDATE device_codes SET polled_at = COALESCE($2, polled_at), poll_repeats = $3 WHERE device_code_hash = $1",
    );
    update.bind(hash).bind((!is_repeat).then_some(tx.now)).bind(is_repeat).execute(tx).await.map(drop)
}
