//! A service asking about a token (RFC 7662), or about its user.

use base::{Error, Refusal, Result, clock::Timestamp, ids::ClientId, request::RequestInfo, secrets::Hash};
use identity::{
    cache::{Cacheable, Key, Principal},
    tokens::{self, Bearer},
};
use machines::api_keys;
use macros::use_case;
use rules::{
    parameters::Parameters,
    scopes,
    wire::{API_KEY_PREFIX, Identity},
};
use serde_json::{
    Value, json,
    value::{RawValue, to_raw_value},
};
use sso::{grants, oauth};
use store::services::{GrantType, Service};

use crate::{Engine, authentication};

/// What one service is told about a live JWT.
struct Description {
    token: Principal,
    claims: Box<RawValue>,
}

impl Cacheable for Description {
    fn sids(&self) -> impl Iterator<Item = &str> {
        self.token.sids()
    }

    fn expires_at(&self) -> Option<Timestamp> {
        self.token.expires_at()
    }
}

/// A service learns about its own tokens, and those of its organization's machines and API keys that its rule lets in.
/// All else is inactive.
#[use_case]
pub async fn introspect(
    engine: &Engine,
    client: &RequestInfo,
    authorization: Option<&str>,
    request: &Parameters,
) -> Result<Box<RawValue>> {
    let caller = oauth::known_service(engine, client, authorization, request, Refusal::WrongClientSecret).await?;
    match describe(engine, client, &caller.service, request.require("token")?).await {
        Err(Error::Refused(_)) => Ok(to_raw_value(&json!({ "active": false }))?),
        outcome => outcome,
    }
}

async fn describe(engine: &Engine, client: &RequestInfo, service: &Service, token: &str) -> Result<Box<RawValue>> {
    service.check_active()?;
    if token.starts_with(API_KEY_PREFIX) {
        active(Box::pin(describe_key(engine, client, service, token)).await?)
    } else if token.contains('.') {
        let key = Key::Description(service.client_id.clone(), Hash::of(token));
        Ok(engine.cached(key, || describe_jwt(engine, client, &service.client_id, token)).await?.claims.clone())
    } else {
        active(Box::pin(describe_refresh_token(engine, client, service, token)).await?)
    }
}

async fn describe_refresh_token(
    engine: &Engine,
    client: &RequestInfo,
    service: &Service,
    token: &str,
) -> Result<Value> {
    service.check_may_use(GrantType::RefreshToken)?;
    let Some((id, None)) = store::grants::refresh_token(engine.read(), &Hash::of(token), &service.client_id).await?
    else {
        return Err(Refusal::UnknownRefreshToken.into());
    };
    let grant = grants::live_grant(engine, client, &id).await?.grant;
    let (sub, exp) = (grant.user_id, grant.expires_at.seconds());
    Ok(json!({ "client_id": grant.client_id, "sub": sub, "sid": id, "scope": grant.scope, "exp": exp }))
}

async fn describe_key(engine: &Engine, client: &RequestInfo, service: &Service, token: &str) -> Result<Value> {
    let principal = authentication::live_token(engine, client, token).await?;
    let Identity::ApiKey { id, name, user_id, .. } = &principal.identity else {
        return Err(Refusal::BadToken.into());
    };
    let maker = store::users::by_id(engine.read(), &user_id.as_str().into()).await?.ok_or(Refusal::KeyRevoked)?;
    // The answer names the organization, so it is for its own members' keys alone.
    if !service.authorize_user(engine.read(), &maker).await?.is_member {
        return Err(Refusal::NotInOrganization.into());
    }
    api_keys::count_use(engine, &principal)?;
    let mut claims = json!({ "kind": "api_key", "token_type": "Bearer", "sub": id, "name": name, "user_id": user_id, "org": service.org });
    if let Some(at) = principal.expires_at {
        claims["exp"] = json!(at.seconds());
    }
    Ok(claims)
}

async fn describe_jwt(engine: &Engine, client: &RequestInfo, client_id: &ClientId, token: &str) -> Result<Description> {
    let principal = authentication::look_up_token(engine, client, token).await?;
    // Read again, since the cache notices only the changes that come after a look-up has begun.
    let service = store::services::by_client_id(engine.read(), client_id).await?.ok_or(Refusal::UnknownClient)?;
    let is_theirs = match &principal.identity {
        Identity::Agent { org, site_id, .. } => *org == service.org && service.settings.describes_agents_of(site_id),
        Identity::User { .. } | Identity::ApiKey { .. } => false,
        Identity::ServiceUser { .. } | Identity::Service { .. } => principal.client_id.as_ref() == Some(client_id),
    };
    // The look-up has checked its signature.
    let claims = jsonwebtoken::dangerous::insecure_decode_claims::<Value>(token);
    let mut claims = claims.ok().filter(|_| is_theirs).ok_or(Refusal::BadToken)?;
    claims["token_type"] = json!(oauth::token_type(principal.bound_key.as_deref()));
    // As they are now, since the token may be from before a change.
    if principal.client_id.is_some() {
        service.state_plan(&mut claims);
    }
    if let Some(key) = &principal.bound_key {
        claims["cnf"] = json!({ "jkt": key });
    }
    // A machine's too is forgotten when the service changes.
    Ok(Description { token: Principal { client_id: Some(service.client_id), ..principal }, claims: active(claims)? })
}

fn active(mut claims: Value) -> Result<Box<RawValue>> {
    claims["active"] = json!(true);
    Ok(to_raw_value(&claims)?)
}

#[use_case]
pub async fn userinfo(engine: &Engine, client: &RequestInfo, token: &str) -> Result<Value> {
    authentication::check_token(engine, client, token).await?;
    let Ok((Bearer::Grant { id, scope, .. }, _)) = tokens::verify_access_token(engine, token) else {
        return Err(Refusal::BadToken.into());
    };
    if !scopes::has(&scope, "openid") {
        return Err(Refusal::OpenidScopeMissing.into());
    }
    let live = grants::live_grant(engine, client, &id).await?;
    let mut claims = oauth::user_claims(live.user.account(), &live.entitlements.groups, &scope);
    claims.insert("sub".to_owned(), json!(live.grant.user_id));
    Ok(claims.into())
}
