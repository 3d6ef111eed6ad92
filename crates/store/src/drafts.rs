//! Sealed notes about what a session has begun.

use base::{Result, clock::Timestamp, ids::SessionId};

use crate::{Reader, Tx, db::sql};

pub async fn save(
    tx: &mut Tx,
    session_id: &SessionId,
    purpose: &str,
    sealed: &str,
    expires_at: Timestamp,
) -> Result<()> {
    sql("INSERT INTO drafts (session_id, purpose, sealed_draft, expires_at) VALUES ($1, $2, $3, $4)
             ON CONFLICT (session_id, purpose) DO UPDATE SET sealed_draft = $3, expires_at = $4")
    .bind(session_id)
    .bind(purpose)
    .bind(sealed)
    .bind(expires_at)
    .execute(tx)
    .await
    .map(drop)
}

pub async fn find(db: Reader<'_>, session_id: &SessionId, purpose: &str, now: Timestamp) -> Result<Option<String>> {
    sql("SELECT sealed_draft FROM drafts WHERE session_id = $1 AND purpose = $2 AND expires_at > $3")
        .bind(session_id)
        .bind(purpose)
        .bind(now)
        .value(db)
        .await
}

pub async fn delete(tx: &mut Tx, session_id: &SessionId, purpose: &str) -> Result<()> {
    sql("DELETE FROM drafts WHERE session_id = $1 AND purpose = $2")
        .bind(session_id)
        .bind(purpose)
        .execute(tx)
        .await
        .map(drop)
}
