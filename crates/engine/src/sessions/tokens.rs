//! A session carried by an access token and a rotating refresh token.

use std::time::Duration;

use rules::sign_in::Stage;
use serde::Serialize;

use super::{SECOND_FACTOR_LIFETIME, queries};
use crate::{
    Engine, Refusal, Result,
    access::{CONFIRMATION_LIFETIME, Client, Session},
    audit::Action,
    clock::Timestamp,
    db::Writer,
    limits::{Bucket, Limit},
    orgs,
    secrets::{Hash, Secret},
    sign_in::Admission,
    users::{self, Account},
};

/// For how long a spent refresh token gets the same successor, as two tabs or a retry need.
pub(crate) const REUSE_GRACE: Duration = Duration::from_secs(10);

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

impl Engine {
    /// Derived, so that a repeat within the grace gets the same one on any replica.
    pub(crate) fn successor_of(&self, refresh_token: &str) -> Secret {
        self.key.derive("next refresh token", refresh_token)
    }

    /// Hands a sign-in to a program.
    pub async fn issue_tokens(&self, admission: &Admission) -> Result<Tokens> {
        if admission.stage == Stage::Complete && admission.account.guards.must_enrol() {
            let bearer = self.issue_bearer_token(admission).await?;
            return Ok(Tokens::without_refresh(&bearer.token, CONFIRMATION_LIFETIME, true));
        }
        let secret = Secret::random();
        let mut tx = self.write().await?;
        let account = users::lock(&mut tx, &admission.account.id).await?;
        super::check_live(&mut tx, &admission.session_id).await?;
        if !admission.stage.awaits_second_factor() {
            queries::add_refresh_token(&mut tx, &admission.session_id, &secret.hash()).await?;
            return self.commit_tokens(tx, &account, &admission.session_id, &secret, None).await;
        }

        // Opaque, so that no service that verifies JWTs can mistake it for a finished sign-in.
        queries::set_preauth(&mut tx, &admission.session_id, &secret.hash()).await?;
        tx.commit().await?;
        Ok(Tokens::without_refresh(&secret, SECOND_FACTOR_LIFETIME, false))
    }

    /// Starts a session for a device that `approver` has let in. It is no more recent than theirs.
    pub(crate) async fn commit_device_session(
        &self,
        mut tx: Writer,
        client: &Client,
        approver: &Session,
        org: Option<&str>,
    ) -> Result<Tokens> {
        let (account, secret) = (&approver.account, Secret::random());
        let id =
            queries::insert(&mut tx, client, &account.id, org, rules::sign_in::Proof::Device, Stage::Complete).await?;
        self.trim_sessions(&mut tx, &account.id, &id).await?;
        queries::mark_authenticated(&mut tx, &id, approver.authenticated_at).await?;
        crate::providers::inherit_provider(&mut tx, &id, &approver.id).await?;
        queries::add_refresh_token(&mut tx, &id, &secret.hash()).await?;
        tx.audit(&Action::SignIn.from(client).actor(&account.id).target(&account.id).detail("device approval")).await?;
        self.commit_tokens(tx, account, &id, &secret, None).await
    }

    /// The session that a pre-auth token stands for.
    pub async fn pending_session(&self, client: &Client, preauth_token: &str) -> Result<Session> {
        let id = queries::by_preauth(self.read(), &Hash::of(preauth_token), self.now()).await?;
        self.session(client, &id.ok_or(Refusal::NoSignInPending)?).await
    }

    /// Trades a refresh token for its successor. A spent one that comes back late ends the session.
    pub async fn refresh_session(&self, client: &Client, refresh_token: &str) -> Result<Tokens> {
        let hash = Hash::of(refresh_token);
        let entry = Action::RefreshSession.from(client);
        let Some(found) = queries::refresh_token(self.read(), &hash, self.now()).await? else {
            return Err(self.refuse(&entry, Refusal::UnknownRefreshToken).await);
        };

        let not_before = self.narrowed_until(&found.session_id).await?;
        self.outlast(not_before).await;
        let mut tx = self.write().await?;
        let account = users::lock(&mut tx, &found.user_id).await?;
        let now = tx.now;
        let token = queries::refresh_token(tx.read(), &hash, now).await?.ok_or(Refusal::UnknownRefreshToken)?;

        let successor = self.successor_of(refresh_token);
        if queries::spend_refresh_token(&mut tx, &hash).await? {
            self.charge(&mut tx, Bucket::new(Limit::Refreshes, &account.id)).await?;
            queries::add_refresh_token(&mut tx, &token.session_id, &successor.hash()).await?;
        } else if token.spent_at.is_none_or(|at| now.since(at) > REUSE_GRACE) {
            super::end(&mut tx, &account.id, &token.session_id).await?;
            return Err(tx.refuse(&entry.target(&account.id), Refusal::RefreshTokenReused).await);
        }
        self.commit_tokens(tx, &account, &token.session_id, &successor, not_before).await
    }

    async fn commit_tokens(
        &self,
        mut tx: Writer,
        account: &Account,
        session_id: &str,
        refresh_token: &Secret,
        not_before: Option<Timestamp>,
    ) -> Result<Tokens> {
        let (now, lifetime) = (tx.now, self.settings.access_token_ttl);
        let session = queries::live(tx.read(), session_id, now).await?.ok_or(Refusal::SessionEnded)?;
        account.check_standing()?;
        if let Some(org) = &session.org {
            orgs::check_access(tx.read(), account, org).await??;
        }
        if account.guards.must_enrol() {
            return Err(Refusal::SecondFactorMissing.into());
        }
        queries::extend(&mut tx, session_id, now + lifetime).await?;
        let issued_at = now.max(not_before.unwrap_or(now));
        queries::note_token_date(&mut tx, session_id, issued_at).await?;
        tx.commit().await?;
        Ok(Tokens {
            access_token: self.user_token(account, session_id, session.org.as_deref(), issued_at)?,
            refresh_token: refresh_token.expose().to_owned(),
            token_type: "Bearer",
            expires_in: lifetime.as_secs(),
            mfa_required: false,
            mfa_setup_required: false,
        })
    }
}
