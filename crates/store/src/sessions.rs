//! Sessions, and the cookies and tokens that carry them.

use std::{ops::Deref, time::Duration};

use base::{
    Refusal, Result,
    clock::{Timestamp, days, minutes},
    ids::{SessionId, UserId},
    request::RequestInfo,
    secrets::Hash,
};
use rules::sign_in::{AuthMethod, Stage};

use crate::{
    Reader, Tx,
    changes::Revoked,
    db::{sql, sql_among},
};

/// How recent a sign-in must be for a change to the ways of signing in.
pub const CONFIRMATION_LIFETIME: Duration = minutes(15);
pub const MAX_UNUSED: Duration = days(90);
/// How long a cookie lasts, and a refresh token that is not used.
pub const LIFETIME: Duration = days(30);
pub const SECOND_FACTOR_LIFETIME: Duration = minutes(10);
/// The stage of the first-run wizard's session, which has no user yet.
const SETUP_STAGE: &str = "setup";

/// Only a bearer token's session lasts long enough to end by going unused.
macro_rules! select_live_sessions {
    ($rest:literal) => {
        concat!(
            "SELECT id, user_id, org, stage, first_proof, address, user_agent,
                    created_at, authenticated_at, last_used_at, expires_at, cookie_expires_at
             FROM sessions WHERE expires_at > $2 AND last_used_at > $3
               AND (provider_id IS NULL OR EXISTS (SELECT 1 FROM providers p
                    WHERE p.id = sessions.provider_id AND p.generation = sessions.provider_generation))
               AND ",
            $rest
        )
    };
}

#[derive(macros::FromRow)]
pub struct SessionRow {
    pub id: SessionId,
    pub user_id: Option<UserId>,
    pub org: Option<String>,
    pub stage: String,
    pub first_proof: Option<String>,
    pub address: Option<String>,
    pub user_agent: Option<String>,
    pub created_at: Timestamp,
    pub authenticated_at: Timestamp,
    pub last_used_at: Timestamp,
    pub expires_at: Timestamp,
    pub cookie_expires_at: Option<Timestamp>,
}

#[derive(macros::FromRow)]
pub struct RefreshRow {
    pub session_id: SessionId,
    pub user_id: UserId,
    pub spent_at: Option<Timestamp>,
}

#[derive(macros::FromRow)]
pub struct CookieRow {
    pub id: SessionId,
    pub sealed_cookie_data: String,
    pub cookie_expires_at: Timestamp,
}

/// Sessions that were signed in for it.
pub(crate) async fn of_org(db: Reader<'_>, org: &str, max: usize) -> Result<Vec<SessionId>> {
    sql("SELECT id FROM sessions WHERE org = $1 LIMIT $2").bind(org).bind(max as i64).column(db).await
}

pub async fn note_provider(tx: &mut Tx, session_id: &SessionId, provider_id: &str) -> Result<()> {
    let update = sql("UPDATE sessions SET provider_id = $2,
                      provider_generation = (SELECT generation FROM providers WHERE id = $2) WHERE id = $1");
    update.bind(session_id).bind(provider_id).execute(tx).await.map(drop)
}

/// A session that another has approved rests on the same provider, if on any.
pub async fn inherit_provider(tx: &mut Tx, session_id: &SessionId, approver_id: &SessionId) -> Result<()> {
    let update = sql("UPDATE sessions SET (provider_id, provider_generation) =
             (SELECT provider_id, provider_generation FROM sessions WHERE id = $2) WHERE id = $1");
    update.bind(session_id).bind(approver_id).execute(tx).await.map(drop)
}

/// How long a session may stay at a stage.
fn lifetime(stage: Stage) -> Duration {
    match stage {
        Stage::SecondFactor | Stage::SecondFactorThenNewMethod => SECOND_FACTOR_LIFETIME,
        Stage::NewMethod => CONFIRMATION_LIFETIME,
        Stage::Complete => LIFETIME,
    }
}

pub async fn check_live(tx: &mut Tx, id: &SessionId) -> Result<()> {
    let now = tx.now;
    Ok(live(tx.read(), id, now).await?.map(drop).ok_or(Refusal::SessionEnded)?)
}

pub async fn live(db: Reader<'_>, id: &SessionId, now: Timestamp) -> Result<Option<SessionRow>> {
    sql(select_live_sessions!("id = $1")).bind(id).bind(now).bind(now - MAX_UNUSED).optional(db).await
}

pub async fn live_by_cookie(db: Reader<'_>, cookie: &Hash, now: Timestamp) -> Result<Option<SessionRow>> {
    let select = select_live_sessions!("cookie_hash = $1 AND cookie_expires_at > $2");
    sql(select).bind(cookie).bind(now).bind(now - MAX_UNUSED).optional(db).await
}

pub async fn of_user(db: Reader<'_>, user_id: &UserId, now: Timestamp) -> Result<Vec<SessionRow>> {
    let select = select_live_sessions!("user_id = $1 AND stage = 'complete' ORDER BY last_used_at DESC, id DESC");
    sql(select).bind(user_id).bind(now).bind(now - MAX_UNUSED).all(db).await
}

pub async fn insert(
    tx: &mut Tx,
    client: &RequestInfo,
    user_id: &UserId,
    org: Option<&str>,
    method: AuthMethod,
    stage: Stage,
) -> Result<SessionId> {
    let expires_at = tx.now + lifetime(stage);
    insert_row(tx, client, Some((user_id, method)), org, stage.as_str(), expires_at).await
}

pub async fn insert_for_setup(tx: &mut Tx, client: &RequestInfo, expires_at: Timestamp) -> Result<SessionId> {
    insert_row(tx, client, None, None, SETUP_STAGE, expires_at).await
}

async fn insert_row(
    tx: &mut Tx,
    client: &RequestInfo,
    user: Option<(&UserId, AuthMethod)>,
    org: Option<&str>,
    stage: &str,
    expires_at: Timestamp,
) -> Result<SessionId> {
    let id = SessionId::generate();
    sql("INSERT INTO sessions (id, user_id, org, stage, address, user_agent, expires_at,
             created_at, authenticated_at, last_used_at, tokens_expire_at, first_proof)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $8, $8, $8, $9)")
    .bind(&id)
    .bind(user.map(|(id, _)| id))
    .bind(org)
    .bind(stage)
    .bind(client.address.map(|address| address.to_string()).as_ref())
    .bind(client.user_agent.as_ref())
    .bind(expires_at)
    .bind(tx.now)
    .bind(user.map(|(_, method)| method.as_str()))
    .execute(tx)
    .await?;
    Ok(id)
}

/// Moves a session on, and kills the cookie and the pre-auth token of the stage that it leaves.
/// Of two racing requests, one gets `true`.
pub async fn advance(tx: &mut Tx, id: &SessionId, user_id: &UserId, from: Option<Stage>, to: Stage) -> Result<bool> {
    sql("UPDATE sessions SET user_id = $2, stage = $4, authenticated_at = $5, expires_at = $6,
             preauth_hash = NULL, cookie_hash = NULL
         WHERE id = $1 AND stage = $3 AND expires_at > $5")
    .bind(id)
    .bind(user_id)
    .bind(from.map_or(SETUP_STAGE, Stage::as_str))
    .bind(to.as_str())
    .bind(tx.now)
    .bind(tx.now + lifetime(to))
    .changes_a_row(tx)
    .await
}

pub async fn mark_authenticated(tx: &mut Tx, id: &SessionId, at: Timestamp) -> Result<()> {
    sql("UPDATE sessions SET authenticated_at = $2 WHERE id = $1").bind(id).bind(at).execute(tx).await.map(drop)
}

pub(crate) async fn delete(tx: &mut Tx, user_id: &UserId, id: &SessionId) -> Result<Option<Revoked>> {
    sql("DELETE FROM sessions WHERE user_id = $1 AND id = $2 RETURNING id AS sid, tokens_expire_at")
        .bind(user_id)
        .bind(id)
        .optional(tx.read())
        .await
}

/// Those whose `column` is one of `ids`.
pub(crate) async fn delete_among(
    tx: &mut Tx,
    column: &str,
    ids: &[impl Deref<Target = str>],
    except: &SessionId,
) -> Result<Vec<Revoked>> {
    let delete =
        format!("DELETE FROM sessions WHERE {column} IN ($ids) AND id <> $then RETURNING id AS sid, tokens_expire_at");
    sql_among(&delete, ids).bind(except).all(tx.read()).await
}

pub async fn note_token_date(tx: &mut Tx, id: &SessionId, issued_at: Timestamp) -> Result<()> {
    let update = sql("UPDATE sessions SET tokens_issued_at = $2 WHERE id = $1 AND tokens_issued_at < $2");
    update.bind(id).bind(issued_at).execute(tx).await.map(drop)
}

pub async fn set_preauth(tx: &mut Tx, id: &SessionId, token: &Hash) -> Result<()> {
    sql("UPDATE sessions SET preauth_hash = $2 WHERE id = $1").bind(id).bind(token).execute(tx).await.map(drop)
}

pub async fn by_preauth(db: Reader<'_>, token: &Hash, now: Timestamp) -> Result<Option<SessionId>> {
    sql("SELECT id FROM sessions WHERE preauth_hash = $1 AND expires_at > $2").bind(token).bind(now).value(db).await
}

/// Gives `false` unless the session is there and complete.
pub async fn attach_bearer(tx: &mut Tx, id: &SessionId, token: &Hash, expires_at: Timestamp) -> Result<bool> {
    sql("UPDATE sessions SET bearer_hash = $2, expires_at = $3 WHERE id = $1 AND stage = 'complete'")
        .bind(id)
        .bind(token)
        .bind(expires_at)
        .changes_a_row(tx)
        .await
}

pub async fn by_bearer(db: Reader<'_>, token: &Hash) -> Result<Option<SessionId>> {
    sql("SELECT id FROM sessions WHERE bearer_hash = $1").bind(token).value(db).await
}

/// Notes that an access token is being issued, and keeps the session alive for its refresh token.
/// One that a bearer token carries ends when that token does.
pub async fn extend(tx: &mut Tx, id: &SessionId, token_expires_at: Timestamp) -> Result<()> {
    sql("UPDATE sessions SET last_used_at = $2,
             expires_at = CASE WHEN expires_at > $3 OR bearer_hash IS NOT NULL THEN expires_at ELSE $3 END,
             tokens_expire_at = CASE WHEN tokens_expire_at > $4 THEN tokens_expire_at ELSE $4 END
         WHERE id = $1")
    .bind(id)
    .bind(tx.now)
    .bind(tx.now + LIFETIME)
    .bind(token_expires_at)
    .execute(tx)
    .await
    .map(drop)
}

pub async fn refresh_token(db: Reader<'_>, token: &Hash, now: Timestamp) -> Result<Option<RefreshRow>> {
    sql("SELECT r.session_id, s.user_id, r.spent_at
         FROM refresh_tokens r JOIN sessions s ON s.id = r.session_id
         WHERE r.token_hash = $1 AND s.expires_at > $2")
    .bind(token)
    .bind(now)
    .optional(db)
    .await
}

pub async fn add_refresh_token(tx: &mut Tx, session_id: &SessionId, token: &Hash) -> Result<()> {
    sql("INSERT INTO refresh_tokens (token_hash, session_id) VALUES ($1, $2)")
        .bind(token)
        .bind(session_id)
        .execute(tx)
        .await
        .map(drop)
}

pub async fn spend_refresh_token(tx: &mut Tx, token: &Hash) -> Result<bool> {
    sql("UPDATE refresh_tokens SET spent_at = $2 WHERE token_hash = $1 AND spent_at IS NULL")
        .bind(token)
        .bind(tx.now)
        .changes_a_row(tx)
        .await
}

pub async fn by_cookie(db: Reader<'_>, cookie: &Hash, now: Timestamp) -> Result<Option<CookieRow>> {
    sql("SELECT id, sealed_cookie_data, cookie_expires_at FROM sessions
         WHERE cookie_hash = $1 AND expires_at > $2 AND cookie_expires_at > $2")
    .bind(cookie)
    .bind(now)
    .optional(db)
    .await
}

pub async fn attach_cookie(tx: &mut Tx, id: &SessionId, cookie: &Hash, sealed: &str) -> Result<()> {
    sql("UPDATE sessions SET cookie_hash = $2, sealed_cookie_data = $3, cookie_expires_at = $4 WHERE id = $1")
        .bind(id)
        .bind(cookie)
        .bind(sealed)
        .bind(tx.now + LIFETIME)
        .execute(tx)
        .await
        .map(drop)
}

pub async fn save_cookie_data(tx: &mut Tx, id: &SessionId, cookie: &Hash, sealed: &str) -> Result<()> {
    sql("UPDATE sessions SET sealed_cookie_data = $3 WHERE id = $1 AND cookie_hash = $2")
        .bind(id)
        .bind(cookie)
        .bind(sealed)
        .execute(tx)
        .await
        .map(drop)
}

pub async fn detach_cookie(tx: &mut Tx, cookie: &Hash) -> Result<()> {
    sql("UPDATE sessions SET cookie_hash = NULL, sealed_cookie_data = NULL WHERE cookie_hash = $1")
        .bind(cookie)
        .execute(tx)
        .await
        .map(drop)
}

/// A user's complete sessions beyond the `kept` that were used last, leaving out `except`.
pub async fn least_used(db: Reader<'_>, user_id: &UserId, except: &SessionId, kept: i64) -> Result<Vec<SessionId>> {
    let select = sql("SELECT id FROM sessions WHERE user_id = $1 AND id <> $2 AND stage = 'complete'
                      ORDER BY last_used_at DESC, id DESC LIMIT 100 OFFSET $3");
    select.bind(user_id).bind(except).bind(kept).column(db).await
}
