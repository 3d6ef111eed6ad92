//! A session carried by an access token and a rotating refresh token.

use std::time::Duration;

use base::{
    Refusal, Result,
    clock::Timestamp,
    ids::SessionId,
    request::RequestInfo,
    secrets::{Hash, Secret},
};
use macros::use_case;
use rules::{rate_limits::Limit, roles::Role, sign_in::Stage};
use serde::Serialize;
use serde_json::json;
use store::{
    Actor, Housekeeping, Tx,
    audit::Action,
    cascade,
    sessions::{CONFIRMATION_LIFETIME, SECOND_FACTOR_LIFETIME},
    users::Account,
};

use super::{admission::Admission, bearer};
use crate::{
    Core,
    access::Session,
    limits::{self, Bucket},
    refusals,
    tokens::{self, Draft},
};

/// For how long a spent refresh token gets the same successor, as two tabs or a retry need.
pub const REUSE_GRACE: Duration = Duration::from_secs(10);

#[derive(Serialize, utoipa::ToSchema)]
pub struct Tokens {
    /// While `mfa_required` is set, a pre-auth token that opens nothing but `/api/auth/mfa/verify`.
    pub access_token: String,
    pub refresh_token: String,
    pub token_type: &'static str,
    pub expires_in: u64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mfa_required: bool,
    /// The user must enrol a second factor. Until then, `access_token` opens only the routes for that.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mfa_setup_required: bool,
}

impl Tokens {
    fn without_refresh(token: &Secret, lifetime: Duration, mfa_setup_required: bool) -> Self {
        Self {
            access_token: token.expose().to_owned(),
            refresh_token: String::new(),
            token_type: "Bearer",
            expires_in: lifetime.as_secs(),
            mfa_required: true,
            mfa_setup_required,
        }
    }
}

/// Derived, so that a repeat within the grace gets the same one on any replica.
pub fn successor_of(core: &Core, refresh_token: &str) -> Secret {
    core.key.derive("next refresh token", refresh_token)
}

/// Hands a sign-in to a program.
#[use_case]
pub async fn issue_tokens(core: &Core, admission: &Admission) -> Result<Tokens> {
    if admission.stage == Stage::Complete && admission.account.guards.must_enrol() {
        let bearer = bearer::issue_bearer_token(core, admission).await?;
        return Ok(Tokens::without_refresh(&bearer.token, CONFIRMATION_LIFETIME, true));
    }
    let secret = Secret::random();
    let mut tx = core.begin(&admission.actor()).await?;
    let account = store::users::lock(&mut tx, &admission.account.id).await?;
    if !admission.stage.awaits_second_factor() {
        store::sessions::add_refresh_token(&mut tx, &admission.session_id, &secret.hash()).await?;
        return commit_tokens(core, tx, &account, &admission.session_id, &secret, None).await;
    }

    // Opaque, so that no service that verifies JWTs can mistake it for a finished sign-in.
    store::sessions::set_preauth(&mut tx, &admission.session_id, &secret.hash()).await?;
    tx.commit(Housekeeping::IssueTokens).await?;
    Ok(Tokens::without_refresh(&secret, SECOND_FACTOR_LIFETIME, false))
}

/// Starts a session for a device that `approver` has let in. It is no more recent than theirs.
pub async fn commit_device_session(
    core: &Core,
    mut tx: Tx,
    client: &RequestInfo,
    approver: &Session,
    org: Option<&str>,
) -> Result<Tokens> {
    let (account, secret) = (&approver.account, Secret::random());
    let id =
        store::sessions::insert(&mut tx, client, &account.id, org, rules::sign_in::AuthMethod::Device, Stage::Complete)
            .await?;
    super::trim_sessions(core, &mut tx, &account.id, &id).await?;
    store::sessions::mark_authenticated(&mut tx, &id, approver.authenticated_at).await?;
    store::sessions::inherit_provider(&mut tx, &id, &approver.id).await?;
    store::sessions::add_refresh_token(&mut tx, &id, &secret.hash()).await?;
    tx.audit(&Action::SignIn.from(client).actor(&account.id).target(&account.id).detail("device approval")).await?;
    commit_tokens(core, tx, account, &id, &secret, None).await
}

/// The session that a pre-auth token stands for.
#[use_case]
pub async fn pending_session(core: &Core, client: &RequestInfo, preauth_token: &str) -> Result<Session> {
    let id = store::sessions::by_preauth(core.read(), &Hash::of(preauth_token), core.now()).await?;
    super::find(core, client, &id.ok_or(Refusal::NoSignInPending)?).await
}

/// Trades a refresh token for its successor. A spent one that comes back late ends the session.
#[use_case]
pub async fn refresh(core: &Core, client: &RequestInfo, refresh_token: &str) -> Result<Tokens> {
    let hash = Hash::of(refresh_token);
    let event = Action::RefreshSession.from(client);
    let Some(found) = store::sessions::refresh_token(core.read(), &hash, core.now()).await? else {
        return Err(refusals::refuse(core, &event, Refusal::UnknownRefreshToken).await);
    };

    let not_before = store::revocations::latest_not_before(core.read(), &found.session_id).await?;
    tokens::wait_until_not_before(core, not_before).await;
    let mut tx = core.begin(&Actor::Anonymous).await?;
    let account = store::users::lock(&mut tx, &found.user_id).await?;
    let now = tx.now;
    let token = store::sessions::refresh_token(tx.read(), &hash, now).await?.ok_or(Refusal::UnknownRefreshToken)?;

    let successor = successor_of(core, refresh_token);
    if store::sessions::spend_refresh_token(&mut tx, &hash).await? {
        limits::charge(core, &mut tx, Bucket::new(Limit::Refreshes, &account.id)).await?;
        store::sessions::add_refresh_token(&mut tx, &token.session_id, &successor.hash()).await?;
    } else if token.spent_at.is_none_or(|at| now.since(at) > REUSE_GRACE) {
        cascade::end_session(&mut tx, &account.id, &token.session_id).await?;
        return Err(tx.refuse(&event.target(&account.id), Refusal::RefreshTokenReused).await);
    }
    commit_tokens(core, tx, &account, &token.session_id, &successor, not_before).await
}

async fn commit_tokens(
    core: &Core,
    mut tx: Tx,
    account: &Account,
    session_id: &SessionId,
    refresh_token: &Secret,
    not_before: Option<Timestamp>,
) -> Result<Tokens> {
    let (now, lifetime) = (tx.now, core.settings.access_token_ttl);
    let session = store::sessions::live(tx.read(), session_id, now).await?.ok_or(Refusal::SessionEnded)?;
    account.check_active()?;
    if let Some(org) = &session.org {
        store::memberships::check_access(tx.read(), account, org).await??;
    }
    if account.guards.must_enrol() {
        return Err(Refusal::SecondFactorMissing.into());
    }
    store::sessions::extend(&mut tx, session_id, now + lifetime).await?;
    let issued_at = now.max(not_before.unwrap_or(now));
    store::sessions::note_token_date(&mut tx, session_id, issued_at).await?;
    tx.commit(Housekeeping::IssueTokens).await?;
    Ok(Tokens {
        access_token: user_token(core, account, session_id, session.org.as_deref(), issued_at)?,
        refresh_token: refresh_token.expose().to_owned(),
        token_type: "Bearer",
        expires_in: lifetime.as_secs(),
        mfa_required: false,
        mfa_setup_required: false,
    })
}

pub fn user_token(
    core: &Core,
    account: &Account,
    session_id: &SessionId,
    org: Option<&str>,
    issued_at: Timestamp,
) -> Result<String> {
    let is_owner = account.role == Role::Owner;
    let rest = json!({
        "email": account.email,
        "is_platform_owner": is_owner,
        "org": org.filter(|_| !is_owner),
        "service": null,
        "plan": null,
        "features": null,
    });
    let (aud, lifetime) = (core.settings.public_url.as_str(), core.settings.access_token_ttl);
    tokens::sign(core, Draft { kind: "JWT", aud, sub: &account.id, sid: session_id, issued_at, lifetime, rest })
}
