//! Answering a proxy about one request, whether a person's or a machine's.

use base::{Error, Refusal, Result, request::RequestInfo, secrets::Hash};
use identity::{
    cache::{Key, Principal, Remote},
    tokens::AGENT_ROLE,
};
use macros::use_case;
use rules::wire::{API_KEY_PREFIX, Identity};
use sso::forward_auth::{self, Target};

use crate::{Engine, authentication};

/// One request that a proxy asks about.
pub struct ForwardAuthRequest<'a> {
    pub target: &'a Target,
    pub method: &'a str,
    pub cookie: Option<&'a str>,
    pub token: Option<&'a str>,
    pub is_preflight: bool,
    /// The organization that the proxy's configuration expects the host to belong to.
    pub org: Option<&'a str>,
}

/// The cookie comes first, since the application may have an `Authorization` header of its own.
#[use_case]
pub async fn check(engine: &Engine, client: &RequestInfo, request: &ForwardAuthRequest<'_>) -> Result<Remote> {
    let check_org = |org: &str| {
        if request.org.is_none_or(|expected| expected == org) { Ok(()) } else { Err(Refusal::UnknownHost) }
    };
    let mut outcome = Err(Refusal::NoCredential.into());
    if let Some(cookie) = request.cookie {
        let key = Key::ProxyCookie(request.target.host().to_owned(), Hash::of(cookie));
        outcome =
            engine.cached(key, || forward_auth::look_up_proxy_cookie(engine, client, request.target, cookie)).await;
    }
    if let (Err(Error::Refused(_)), Some(token)) =
        (&outcome, request.token.filter(|token| is_machines_token(engine, token)))
    {
        outcome = check_proxied_token(engine, client, request, token).await;
    }
    match outcome {
        Ok(principal) => {
            let remote = principal.remote.clone().unwrap_or_default();
            check_org(&remote.org)?;
            Ok(remote)
        }
        Err(Error::Refused(refusal)) => {
            let service = request.target.service(engine.read()).await?.ok_or(Refusal::UnknownHost)?;
            check_org(&service.org).and(service.check_active())?;
            if request.is_preflight && service.settings.allow_preflight {
                Ok(Remote::default())
            } else {
                Err(refusal.into())
            }
        }
        Err(fault) => Err(fault),
    }
}

/// As opposed to the application's own. Nothing is verified here.
fn is_machines_token(engine: &Engine, token: &str) -> bool {
    let is_agents = |claims: serde_json::Value| {
        claims["iss"] == engine.settings.public_url.as_str() && claims["role"] == AGENT_ROLE
    };
    token.starts_with(API_KEY_PREFIX) || jsonwebtoken::dangerous::insecure_decode_claims(token).is_ok_and(is_agents)
}

async fn check_proxied_token(
    engine: &Engine,
    client: &RequestInfo,
    request: &ForwardAuthRequest<'_>,
    token: &str,
) -> Result<std::sync::Arc<Principal>> {
    let key = Key::ProxyToken(request.target.host().to_owned(), Hash::of(token));
    let principal = engine.cached(key, || look_up_proxied_token(engine, client, request.target, token)).await?;
    // Its proof is for the application's address, and not for this route's.
    let proof = client.proof.as_ref().map(|sent| sent.for_request(request.method, &request.target.address).into());
    authentication::check_use(engine, &RequestInfo { proof, ..client.clone() }, token, &principal).await?;
    Ok(principal)
}

async fn look_up_proxied_token(
    engine: &Engine,
    client: &RequestInfo,
    target: &Target,
    token: &str,
) -> Result<Principal> {
    let principal = authentication::look_up_token(engine, client, token).await?;
    let service = target.service(engine.read()).await?.ok_or(Refusal::UnknownHost)?;
    service.check_active()?;
    let remote = match &principal.identity {
        Identity::ApiKey { id, user_id, .. } => {
            let maker =
                store::users::by_id(engine.read(), &user_id.as_str().into()).await?.ok_or(Refusal::KeyRevoked)?;
            let entitlements = service.authorize_user(engine.read(), &maker).await?;
            Remote {
                id: format!("key:{id}"),
                user: format!("key:{id}"),
                email: String::new(),
                name: String::new(),
                ..forward_auth::remote_user(&maker, &service, &entitlements)
            }
        }
        Identity::Agent { id, org, site_id, .. }
            if *org == service.org && service.settings.agent_sites.contains(site_id) =>
        {
            Remote {
                id: format!("agent:{id}"),
                user: format!("agent:{id}"),
                groups: format!("agent,site:{site_id}"),
                org: org.clone(),
                ..Remote::default()
            }
        }
        _ => return Err(Refusal::NotOpenToMachine.into()),
    };
    Ok(Principal { client_id: Some(service.client_id), remote: Some(remote), ..principal })
}
