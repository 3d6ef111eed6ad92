//! A client asking about a token (RFC 7662), and giving one up (RFC 7009).

use rules::wire::{API_KEY_PREFIX, Identity};
use serde_json::{
    Value, json,
    value::{RawValue, to_raw_value},
};

use super::{Parameters, clients::OauthClient, issuing::token_type};
use crate::{
    Engine, Error, Refusal, Result,
    access::Client,
    audit::Action,
    checks::{Cacheable, Checked, Key},
    clock::Timestamp,
    grants::{self, Which},
    secrets::Hash,
    services::{self, GrantType, Service},
    sessions,
    tokens::Bearer,
    users,
};

/// What one service is told about a live JWT.
struct Description {
    token: Checked,
    claims: Box<RawValue>,
}

impl Cacheable for Description {
    fn sids(&self) -> impl Iterator<Item = &String> {
        self.token.sids()
    }

    fn expires_at(&self) -> Option<Timestamp> {
        self.token.expires_at()
    }
}

impl Engine {
    /// A service learns about its own tokens, and those of its organization's machines and API keys that its rule lets in.
    /// All else is inactive.
    pub async fn introspect(
        &self,
        client: &Client,
        authorization: Option<&str>,
        request: &Parameters,
    ) -> Result<Box<RawValue>> {
        let caller = self.known_service(client, authorization, request, Refusal::WrongClientSecret).await?;
        match self.describe(client, &caller.service, request.require("token")?).await {
            Err(Error::Refused(_)) => Ok(to_raw_value(&json!({ "active": false }))?),
            outcome => outcome,
        }
    }

    async fn describe(&self, client: &Client, service: &Service, token: &str) -> Result<Box<RawValue>> {
        service.check_active()?;
        if token.starts_with(API_KEY_PREFIX) {
            active(Box::pin(self.describe_key(client, service, token)).await?)
        } else if token.contains('.') {
            let key = Key::Description(service.client_id.clone(), Hash::of(token));
            Ok(self.cached(key, || self.describe_jwt(client, &service.client_id, token)).await?.claims.clone())
        } else {
            active(Box::pin(self.describe_refresh_token(client, service, token)).await?)
        }
    }

    async fn describe_refresh_token(&self, client: &Client, service: &Service, token: &str) -> Result<Value> {
        service.check_may_use(GrantType::RefreshToken)?;
        let Some((id, None)) =
            grants::queries::refresh_token(self.read(), &Hash::of(token), &service.client_id).await?
        else {
            return Err(Refusal::UnknownRefreshToken.into());
        };
        let grant = self.live_grant(client, &id).await?.grant;
        let (sub, exp) = (grant.user_id, grant.expires_at.seconds());
        Ok(json!({ "client_id": grant.client_id, "sub": sub, "sid": id, "scope": grant.scope, "exp": exp }))
    }

    async fn describe_key(&self, client: &Client, service: &Service, token: &str) -> Result<Value> {
        let checked = self.live_token(client, token).await?;
        let Identity::ApiKey { id, name, user_id, .. } = &checked.identity else {
            return Err(Refusal::BadToken.into());
        };
        let maker = users::queries::by_id(self.read(), user_id).await?.ok_or(Refusal::KeyRevoked)?;
        // The answer names the organization, so it is for its own members' keys alone.
        if !service.admit(self.read(), &maker).await?.is_member {
            return Err(Refusal::NotInOrganization.into());
        }
        self.count_key_use(&checked)?;
        let mut claims = json!({ "kind": "api_key", "token_type": "Bearer", "sub": id, "name": name, "user_id": user_id, "org": service.org });
        if let Some(at) = checked.expires_at {
            claims["exp"] = json!(at.seconds());
        }
        Ok(claims)
    }

    async fn describe_jwt(&self, client: &Client, client_id: &str, token: &str) -> Result<Description> {
        let checked = self.look_up_token(client, token).await?;
        // Read again, since the cache notices only the changes that come after a look-up has begun.
        let service = services::queries::by_client_id(self.read(), client_id).await?.ok_or(Refusal::UnknownClient)?;
        let is_theirs = match &checked.identity {
            Identity::Agent { org, site_id, .. } => {
                *org == service.org && service.settings.describes_agents_of(site_id)
            }
            Identity::User { .. } | Identity::ApiKey { .. } => false,
            Identity::ServiceUser { .. } | Identity::Service { .. } => checked.client_id.as_deref() == Some(client_id),
        };
        // The look-up has checked its signature.
        let claims = jsonwebtoken::dangerous::insecure_decode_claims::<Value>(token);
        let mut claims = claims.ok().filter(|_| is_theirs).ok_or(Refusal::BadToken)?;
        claims["token_type"] = json!(token_type(checked.bound_key.as_deref()));
        // As they are now, since the token may be from before a change.
        if checked.client_id.is_some() {
            service.state_plan(&mut claims);
        }
        if let Some(key) = &checked.bound_key {
            claims["cnf"] = json!({ "jkt": key });
        }
        // A machine's too is forgotten when the service changes.
        Ok(Description { token: Checked { client_id: Some(service.client_id), ..checked }, claims: active(claims)? })
    }

    /// Either token of a grant ends all of it. One that is unknown, or another client's, changes nothing.
    pub async fn revoke_token(&self, client: &Client, authorization: Option<&str>, request: &Parameters) -> Result<()> {
        let caller = self.authenticate_client(client, authorization, request).await?;
        let token = request.require("token")?;
        self.learn_key_of(token).await?;
        let bearer = self.verify_access_token(token).ok().map(|(bearer, _)| bearer);
        let OauthClient::Service(service) = caller else {
            return self.revoke_session_token(client, bearer, token).await;
        };
        let id = match bearer {
            Some(Bearer::Client { client_id, .. }) if client_id == service.client_id => {
                return Err(Refusal::UnrevocableToken.into());
            }
            Some(Bearer::Grant { id, .. }) => Some(id),
            _ => grants::queries::refresh_token(self.read(), &Hash::of(token), &service.client_id)
                .await?
                .map(|(id, _)| id),
        };
        let grant = grants::queries::by_id(self.read(), &id.unwrap_or_default()).await?;
        let Some(grant) = grant.filter(|grant| grant.client_id == service.client_id) else { return Ok(()) };
        let mut tx = self.write().await?;
        tx.lock(&grant.user_id).await?;
        grants::end(&mut tx, Which::One(&grant.id)).await?;
        tx.commit_as(Action::EndGrant.from(client).target(&grant.user_id).org(&service.org).detail(&service.slug)).await
    }

    async fn revoke_session_token(&self, client: &Client, bearer: Option<Bearer>, token: &str) -> Result<()> {
        let id = match bearer {
            Some(Bearer::Session(id)) => Some(id),
            _ => sessions::queries::refresh_token(self.read(), &Hash::of(token), self.now())
                .await?
                .map(|row| row.session_id),
        };
        match self.sign_out(client, &id.unwrap_or_default()).await {
            Err(Error::Refused(Refusal::SessionEnded)) => Ok(()),
            other => other,
        }
    }
}

fn active(mut claims: Value) -> Result<Box<RawValue>> {
    claims["active"] = json!(true);
    Ok(to_raw_value(&claims)?)
}
