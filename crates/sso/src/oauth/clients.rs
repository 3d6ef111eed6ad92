//! Which client is calling.

use std::sync::Arc;

use base::{Refusal, Result, clock::Timestamp, ids::ClientId, request::RequestInfo, secrets::Hash};
use base64::{Engine as _, prelude::BASE64_STANDARD};
use identity::{
    Core,
    cache::{Cacheable, Key, Principal},
    refusals,
};
use rules::{
    parameters::Parameters,
    wire::{CLI_CLIENT_ID, Identity},
};
use store::{
    audit::Action,
    services::{GrantType, Service},
};

use super::client_credentials::Reading;

pub(super) enum OauthClient {
    Service(Box<Service>),
    /// `doorward-cli`.
    BuiltIn,
}

impl OauthClient {
    pub fn id(&self) -> &str {
        match self {
            Self::Service(service) => &service.client_id,
            Self::BuiltIn => CLI_CLIENT_ID,
        }
    }
}

/// A confidential service that has shown its secret.
pub struct KnownService {
    pub service: Service,
    /// What its own tokens were last signed from.
    pub reading: tokio::sync::RwLock<Option<Arc<Reading>>>,
}

impl Cacheable for KnownService {
    fn sids(&self) -> impl Iterator<Item = &str> {
        self.service.sids()
    }

    fn expires_at(&self) -> Option<Timestamp> {
        self.service.expires_at()
    }
}

/// As `look_up_service`, through the cache.
pub async fn known_service(
    core: &Core,
    client: &RequestInfo,
    authorization: Option<&str>,
    request: &Parameters,
    if_public: Refusal,
) -> Result<Arc<KnownService>> {
    let (id, secret) = credentials(authorization, request)?;
    let key = Key::ClientSecret(id, Hash::of(secret.unwrap_or_default()));
    core.cached(key, || look_up_service(core, client, authorization, request, if_public)).await
}

/// Authenticates a confidential client, and refuses a public one with `if_public`.
async fn look_up_service(
    core: &Core,
    client: &RequestInfo,
    authorization: Option<&str>,
    request: &Parameters,
    if_public: Refusal,
) -> Result<KnownService> {
    let OauthClient::Service(service) = authenticate_client(core, client, authorization, request).await? else {
        return Err(if_public.into());
    };
    if service.secret_id.is_none() {
        return Err(if_public.into());
    }
    Ok(KnownService { service: *service, reading: tokio::sync::RwLock::default() })
}

/// By the `Authorization` header or the body. A public client only names itself.
pub(super) async fn authenticate_client(
    core: &Core,
    client: &RequestInfo,
    authorization: Option<&str>,
    request: &Parameters,
) -> Result<OauthClient> {
    identify_client(core, client, authorization, request, true).await
}

/// Without `needs_secret`, one that is sent must still be right.
pub(super) async fn identify_client(
    core: &Core,
    client: &RequestInfo,
    authorization: Option<&str>,
    request: &Parameters,
    needs_secret: bool,
) -> Result<OauthClient> {
    let (id, secret) = credentials(authorization, request)?;
    if id.as_str() == CLI_CLIENT_ID {
        return Ok(OauthClient::BuiltIn);
    }
    let event = Action::IssueTokens.from(client);
    let Some(service) = store::services::by_client_id(core.read(), &id).await? else {
        return Err(refusals::refuse(core, &event, Refusal::UnknownClient).await);
    };
    // Compared as hashes, so the time taken says nothing about the secret.
    let is_right = service.settings.public
        || secret.map_or(!needs_secret, |secret| service.secret_hash == Some(Hash::of(secret).to_hex()));
    if !is_right {
        return Err(refusals::refuse(core, &event.target(&id).org(&service.org), Refusal::WrongClientSecret).await);
    }
    Ok(OauthClient::Service(Box::new(service)))
}

/// The live service that a verified client-credentials token names.
pub async fn look_up_client(
    core: &Core,
    client_id: &ClientId,
    secret_id: &str,
    expires_at: Timestamp,
) -> Result<Principal> {
    let service = store::services::by_client_id(core.read(), client_id).await?;
    let service = service
        .filter(|service| service.secret_id.as_deref() == Some(secret_id))
        .ok_or(Refusal::ClientSecretReplaced)?;
    service.check_may_use(GrantType::ClientCredentials).map_err(|refusal| match refusal {
        Refusal::GrantTypeNotAllowed => Refusal::ClientSecretReplaced,
        other => other,
    })?;
    let identity = Identity::Service { id: service.client_id.into(), org: service.org, service: service.slug };
    Ok(Principal {
        client_id: Some(client_id.to_owned()),
        ..Principal::new(identity, secret_id.to_owned(), Some(expires_at))
    })
}

/// The id and the secret that were sent.
fn credentials(authorization: Option<&str>, request: &Parameters) -> Result<(ClientId, Option<String>), Refusal> {
    request.check_readable()?;
    let (named, sent) = (request.get("client_id"), request.get("client_secret"));
    match authorization.and_then(read_basic) {
        Some((id, secret)) if named.is_some_and(|named| named != id) || sent.is_some_and(|sent| sent != secret) => {
            Err(Refusal::malformed(base::messages::client_credentials_twice()))
        }
        Some((id, secret)) => Ok((id.into(), Some(secret).filter(|secret| !secret.is_empty()))),
        None => Ok((named.unwrap_or_default().into(), sent.map(str::to_owned))),
    }
}

/// RFC 6749 has both halves form-encoded, and many clients do not. Ids and secrets read the same either way.
fn read_basic(header: &str) -> Option<(String, String)> {
    let (_, encoded) = header.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Basic"))?;
    let text = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
    let decode = |half: &str| {
        Parameters::from_form(format!("half={half}").as_bytes()).get("half").unwrap_or_default().to_owned()
    };
    text.split_once(':').map(|(id, secret)| (decode(id), decode(secret)))
}
