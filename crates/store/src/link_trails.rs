//! What outlasts a one-time link: where its user was going, and which browser spent it.
//!
//! A second tap on a link's button makes a browser drop the answer to the first, cookie and all. So the
//! browser that spent a link, and no other, can have the outcome again for a moment.

use std::time::Duration;

use base::{
    Result,
    clock::{Timestamp, days, minutes},
    ids::{SessionId, UserId},
    request::RequestInfo,
    secrets::Hash,
};
use rules::{return_url::ReturnUrl, sign_in::Stage};

use crate::{Reader, Tx, db::sql};

const TIME_TO_REPEAT: Duration = minutes(2);
/// Well past the links that have one, so that the page of an expired link still leads on.
const DESTINATION_LIFETIME: Duration = days(7);
/// Anyone can ask for a user's links.
const MAX_PER_USER: i64 = 10;

/// One browser's sending of a link's form.
pub struct Tap {
    pub token: Hash,
    /// Of the browser's mark, which is random and not stored, and of any password that the form sent.
    hash: Hash,
}

impl Tap {
    /// Gives `None` for a program, which has no mark.
    pub fn of(client: &RequestInfo, token: &Hash, password: Option<&str>) -> Option<Self> {
        let mark = client.link_mark.as_ref()?.expose();
        let sent = password.map(|password| format!("\0{password}")).unwrap_or_default();
        Some(Self { token: token.clone(), hash: Hash::of(format!("{mark}{sent}")) })
    }
}

#[derive(macros::FromRow)]
pub struct Use {
    pub user_id: UserId,
    pub session_id: Option<SessionId>,
    pub stage: Option<String>,
}

pub async fn note_destination(tx: &mut Tx, token: &Hash, user_id: &UserId, then: &ReturnUrl) -> Result<()> {
    if then.is_home() {
        return Ok(());
    }
    sql("INSERT INTO link_trails (token_hash, user_id, return_url, expires_at) VALUES ($1, $2, $3, $4)")
        .bind(token)
        .bind(user_id)
        .bind(then.as_str())
        .bind(tx.now + DESTINATION_LIFETIME)
        .execute(tx)
        .await?;
    let trim = sql("DELETE FROM link_trails WHERE user_id = $1 AND return_url IS NOT NULL AND token_hash <> $2
         AND token_hash NOT IN (SELECT token_hash FROM link_trails WHERE user_id = $1 AND token_hash <> $2
                                ORDER BY expires_at DESC LIMIT $3)");
    trim.bind(user_id).bind(token).bind(MAX_PER_USER - 1).execute(tx).await.map(drop)
}

/// Notes which browser has spent a link, and the session that it began, if any. A repeat gains no time.
pub async fn note_use(
    tx: &mut Tx,
    tap: Option<Tap>,
    user_id: &UserId,
    session: Option<(&SessionId, Stage)>,
) -> Result<()> {
    let Some(tap) = tap else { return Ok(()) };
    sql("INSERT INTO link_trails (token_hash, user_id, tap_hash, session_id, stage, repeat_until, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, $6)
         ON CONFLICT (token_hash) DO UPDATE SET tap_hash = $3, session_id = $4, stage = $5,
             repeat_until = COALESCE(link_trails.repeat_until, $6)")
    .bind(&tap.token)
    .bind(user_id)
    .bind(&tap.hash)
    .bind(session.map(|(id, _)| id))
    .bind(session.map(|(_, stage)| stage.as_str()))
    .bind(tx.now + TIME_TO_REPEAT)
    .execute(tx)
    .await
    .map(drop)
}

pub async fn destination(db: Reader<'_>, token: &Hash) -> Result<Option<ReturnUrl>> {
    let select = sql("SELECT return_url FROM link_trails WHERE token_hash = $1 AND return_url IS NOT NULL");
    let found: Option<String> = select.bind(token).value(db).await?;
    Ok(found.as_deref().and_then(ReturnUrl::parse))
}

pub async fn recent_use(db: Reader<'_>, tap: Option<&Tap>, now: Timestamp) -> Result<Option<Use>> {
    let Some(tap) = tap else { return Ok(None) };
    sql("SELECT user_id, session_id, stage FROM link_trails
             WHERE token_hash = $1 AND tap_hash = $2 AND repeat_until > $3")
    .bind(&tap.token)
    .bind(&tap.hash)
    .bind(now)
    .optional(db)
    .await
}
