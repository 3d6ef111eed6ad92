//! The tokens that a service gets, and what they say about a user.

use base::{
    Refusal, Result,
    clock::Timestamp,
    ids::GrantId,
    request::RequestInfo,
    secrets::{Hash, Secret},
};
use identity::{
    Core, dpop,
    limits::{self, Bucket},
    sessions::{self, REUSE_GRACE, Tokens},
    tokens::{self, Draft},
};
use rules::{dpop::Proof, rate_limits::Limit, scopes};
use serde::Serialize;
use serde_json::{Map, Value, json};
use store::{
    Housekeeping, Tx,
    audit::Action,
    cascade,
    grants::Which,
    revocations::FIXED_LIFETIME,
    services::{GrantType, Service},
    sessions::LIFETIME,
    users::Account,
};

use crate::{
    grants::{self, Authorized},
    groups,
};

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = TokenAnswer)]
pub struct TokenResponse {
    pub access_token: String,
    /// `Bearer`, or `DPoP` if it is bound to a key.
    pub token_type: &'static str,
    pub expires_in: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id_token: Option<String>,
    /// What was granted, which may be less than was asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<String>,
}

impl From<Tokens> for TokenResponse {
    fn from(Tokens { access_token, refresh_token, token_type, expires_in, .. }: Tokens) -> Self {
        Self { access_token, token_type, expires_in, refresh_token: Some(refresh_token), id_token: None, scope: None }
    }
}

#[derive(Default)]
pub(super) struct Issue<'a> {
    /// `None` for tokens in the redirect.
    pub grant_type: Option<GrantType>,
    pub proof: Option<Proof>,
    pub nonce: Option<String>,
    /// The refresh token that is being traded.
    pub replacing: Option<&'a str>,
    /// Less than the grant's.
    pub scope: Option<String>,
    /// Of the grant's latest narrowing, which has been waited for as far as that can be.
    pub not_before: Option<Timestamp>,
}

/// Call it with the grant's user locked. All that the tokens say is read in `tx`, so a change of policy
/// either came before and counts, or comes after and finds them noted.
pub(super) async fn issue_for_grant(
    core: &Core,
    mut tx: Tx,
    client: &RequestInfo,
    id: &GrantId,
    issue: Issue<'_>,
) -> Result<TokenResponse> {
    let now = tx.now;
    let grant = store::grants::by_id(tx.read(), id).await?;
    let grant = grant.filter(|grant| grant.expires_at > now).ok_or(Refusal::GrantEnded)?;
    let Authorized { service, account, entitlements } =
        &grants::authorize(&mut tx, &grant.session_id, &grant.client_id).await?;
    match issue.grant_type {
        Some(grant_type) => service.check_may_use(grant_type)?,
        None if service.settings.token_redirect => {}
        None => return Err(Refusal::UnsupportedResponseType.into()),
    }
    let key = issue.proof.as_ref().map(|proof| proof.thumbprint.as_str());
    if grant.bound_key.as_deref().is_some_and(|bound| key != Some(bound)) {
        return Err(if key.is_some() { Refusal::ProofOfAnotherKey } else { Refusal::ProofMissing }.into());
    }
    let scope = issue.scope.unwrap_or_else(|| grant.scope.clone());
    if !scopes::covers(&grant.scope, &scope) || (scope.is_empty() && !grant.scope.is_empty()) {
        return Err(Refusal::ScopeTooWide.into());
    }

    if let Some(proof) = &issue.proof {
        dpop::spend_proof(core, &mut tx, &account.id, proof).await?;
    }
    let mut refresh_token = service.check_may_use(GrantType::RefreshToken).is_ok().then(Secret::random);
    if let Some(spent) = issue.replacing {
        let spent_at =
            store::grants::spend_refresh_token(&mut tx, &Hash::of(spent)).await?.ok_or(Refusal::UnknownRefreshToken)?;
        if tx.now.since(spent_at) > REUSE_GRACE {
            cascade::end_grants(&mut tx, Which::One(id)).await?;
            return Err(tx
                .refuse(&Action::IssueTokens.from(client).target(&grant.user_id), Refusal::RefreshTokenReused)
                .await);
        }
        limits::charge(core, &mut tx, Bucket::new(Limit::Refreshes, &format!("{}/{}", account.id, service.client_id)))
            .await?;
        refresh_token = Some(sessions::successor_of(core, spent));
    }
    store::sessions::extend(&mut tx, &grant.session_id, now).await?;
    let session = store::sessions::live(tx.read(), &grant.session_id, now).await?.ok_or(Refusal::GrantEnded)?;
    // A bearer token's session may be near its end, and the feed tells nobody of an expiry.
    let lifetime = core.settings.access_token_ttl.min(session.expires_at.since(now));
    // It stays for as long as its session may, so that a sign-out still reaches a service that never refreshes.
    let (tokens_expire_at, expires_at) = (tx.now + lifetime, tx.now + LIFETIME.max(lifetime));
    // A confidential client's refresh token is bound by its secret (RFC 9449, section 5).
    let (bound_key, issued_at) = (key.filter(|_| service.settings.public), now.max(issue.not_before.unwrap_or(now)));
    if !store::grants::extend(&mut tx, id, bound_key, issued_at, tokens_expire_at, expires_at).await? {
        return Err(Refusal::GrantEnded.into());
    }
    if let Some(token) = &refresh_token {
        store::grants::add_refresh_token(&mut tx, id, &token.hash()).await?;
    }
    tx.commit(Housekeeping::IssueTokens).await?;

    let draft = |kind, issued_at, lifetime, rest| Draft {
        kind,
        aud: &service.client_id,
        sub: &grant.user_id,
        sid: id,
        issued_at,
        lifetime,
        rest,
    };
    let mut claims = access_claims(service, key);
    claims["email"] = json!(account.email);
    claims["scope"] = json!(scope);
    claims["auth_time"] = json!(grant.authenticated_at.seconds());
    let id_token = || {
        let (groups, omitted) = groups::within_limit(service, entitlements);
        let mut claims = user_claims(account, &groups, &scope);
        if omitted > 0 && scopes::has(&scope, "groups") {
            claims.insert("groups_omitted".to_owned(), json!(omitted));
        }
        claims.extend([
            ("auth_time".to_owned(), json!(grant.authenticated_at.seconds())),
            ("azp".to_owned(), json!(service.client_id)),
        ]);
        claims.extend(issue.nonce.map(|nonce| ("nonce".to_owned(), json!(nonce))));
        tokens::sign(core, draft("JWT", now, FIXED_LIFETIME, claims.into()))
    };
    Ok(TokenResponse {
        access_token: tokens::sign(core, draft("at+jwt", issued_at, lifetime, claims))?,
        token_type: token_type(key),
        expires_in: lifetime.as_secs(),
        refresh_token: refresh_token.map(|token| token.expose().to_owned()),
        id_token: scopes::has(&scope, "openid").then(id_token).transpose()?,
        scope: Some(scope),
    })
}

pub fn token_type(key: Option<&str>) -> &'static str {
    if key.is_some() { "DPoP" } else { "Bearer" }
}

/// RFC 9068's, and Doorward's own.
pub(super) fn access_claims(service: &Service, key: Option<&str>) -> Value {
    let mut claims = json!({
        "client_id": service.client_id,
        "email": null,
        "is_platform_owner": false,
        "org": service.org,
        "service": service.slug,
    });
    service.state_plan(&mut claims);
    if let Some(key) = key {
        claims["cnf"] = json!({ "jkt": key });
    }
    claims
}

/// Of the ID token and the userinfo. A claim without a value is left out.
pub fn user_claims(account: &Account, groups: &[String], scope: &str) -> Map<String, Value> {
    let claims = [
        ("profile", "name", json!(account.name())),
        ("profile", "preferred_username", json!(account.sign_in_name())),
        ("email", "email", json!(account.email)),
        ("email", "email_verified", json!(account.email.as_ref().map(|_| account.is_email_verified))),
        ("groups", "groups", json!(groups)),
    ];
    let granted = claims.into_iter().filter(|(needs, _, value)| scopes::has(scope, needs) && !value.is_null());
    granted.map(|(_, name, value)| (name.to_owned(), value)).collect()
}
