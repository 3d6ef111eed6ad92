//! Protecting an application that has no sign-in of its own: its proxy asks about each request.

mod hand_over;

pub use hand_over::{CALLBACK_PATH, Handover};
use rules::{
    return_url::query_value,
    wire::{API_KEY_PREFIX, Identity},
};
use url::{Position, Url};

use crate::{
    Engine, Error, Refusal, Result,
    access::Client,
    checks::{Checked, Key},
    db::Reader,
    grants,
    oauth::groups,
    secrets::Hash,
    services::{self, RemoteUser, Service, Standing, addresses},
    settings::PublicUrl,
    users::{self, Account},
};

pub const AUTHORIZE_PATH: &str = "/proxy/authorize";
/// What the headers tell an application, in OpenID Connect's terms.
pub(crate) const SCOPE: &str = "profile email groups";

/// An address on a proxied host.
pub struct Target {
    /// As the browser asked for it.
    address: String,
    url: Url,
}

impl Target {
    pub fn parse(address: &str, public_url: &PublicUrl) -> Result<Self, Refusal> {
        let url = Url::parse(address)
            .ok()
            .filter(|url| addresses::is_safe_transport(url, public_url))
            .ok_or(Refusal::UnknownHost)?;
        // Parsers disagree about odd hosts, so only one that is written as it is read will do.
        let authority =
            address.split_once("://").and_then(|(_, rest)| rest.split(['/', '?']).next()).unwrap_or_default();
        let (host, port) =
            (&url[Position::BeforeHost..Position::AfterPort], url.port_or_known_default().unwrap_or_default());
        if ![host.to_owned(), format!("{host}:{port}")].iter().any(|spelling| spelling.eq_ignore_ascii_case(authority))
        {
            return Err(Refusal::UnknownHost);
        }
        let is_header_safe = address.bytes().all(|byte| byte.is_ascii_graphic());
        Ok(Self { address: if is_header_safe { address.to_owned() } else { url.to_string() }, url })
    }

    pub fn is_https(&self) -> bool {
        self.url.scheme() == "https"
    }

    pub fn is_callback(&self) -> bool {
        self.url.path() == CALLBACK_PATH
    }

    /// Where to send a browser that is not signed in to this host.
    pub fn sign_in_url(&self, public_url: &PublicUrl) -> String {
        public_url.join(&format!("{AUTHORIZE_PATH}?rd={}", query_value(&self.address)))
    }

    /// With its port, unless that is the usual one.
    fn host(&self) -> &str {
        &self.url[Position::BeforeHost..Position::AfterPort]
    }

    pub(crate) async fn service(&self, db: Reader<'_>) -> Result<Option<Service>> {
        services::queries::by_host(db, self.host(), self.url.host_str().unwrap_or_default()).await
    }
}

/// What the application is told. Each may be empty.
#[derive(Clone, Default)]
pub struct Remote {
    pub id: String,
    pub user: String,
    pub email: String,
    pub name: String,
    pub groups: String,
    /// How many more groups there are than fit.
    pub groups_omitted: usize,
    org: String,
}

impl Remote {
    fn of(account: &Account, service: &Service, standing: &Standing) -> Self {
        let user = match service.settings.remote_user {
            // With a colon, it could pass for `key:<id>` or `agent:<id>`.
            RemoteUser::Name if !account.sign_in_name().contains(':') => account.sign_in_name(),
            _ => account.id.as_str(),
        };
        let (groups, groups_omitted) = groups::within_limit(service, standing);
        Self {
            id: account.id.clone(),
            user: user.to_owned(),
            email: account.email.clone().unwrap_or_default(),
            name: account.name().to_owned(),
            groups: groups.join(","),
            groups_omitted,
            org: service.org.clone(),
        }
    }
}

/// One request that a proxy asks about.
pub struct Passage<'a> {
    pub target: &'a Target,
    pub method: &'a str,
    pub cookie: Option<&'a str>,
    pub token: Option<&'a str>,
    pub is_preflight: bool,
    /// The organization that the proxy's configuration expects the host to belong to.
    pub org: Option<&'a str>,
}

impl Engine {
    /// The cookie comes first, since the application may have an `Authorization` header of its own.
    pub async fn check_passage(&self, client: &Client, passage: &Passage<'_>) -> Result<Remote> {
        let check_org = |org: &str| {
            if passage.org.is_none_or(|expected| expected == org) { Ok(()) } else { Err(Refusal::UnknownHost) }
        };
        let mut outcome = Err(Refusal::NoCredential.into());
        if let Some(cookie) = passage.cookie {
            let key = Key::ProxyCookie(passage.target.host().to_owned(), Hash::of(cookie));
            outcome = self.cached(key, || self.look_up_proxy_cookie(client, passage.target, cookie)).await;
        }
        if let (Err(Error::Refused(_)), Some(token)) =
            (&outcome, passage.token.filter(|token| self.is_machines_token(token)))
        {
            outcome = self.check_proxied_token(client, passage, token).await;
        }
        match outcome {
            Ok(checked) => {
                let remote = checked.remote.clone().unwrap_or_default();
                check_org(&remote.org)?;
                Ok(remote)
            }
            Err(Error::Refused(refusal)) => {
                let service = passage.target.service(self.read()).await?.ok_or(Refusal::UnknownHost)?;
                check_org(&service.org).and(service.check_active())?;
                if passage.is_preflight && service.settings.allow_preflight {
                    Ok(Remote::default())
                } else {
                    Err(refusal.into())
                }
            }
            Err(fault) => Err(fault),
        }
    }

    /// As opposed to the application's own. Nothing is verified here.
    fn is_machines_token(&self, token: &str) -> bool {
        let is_agents = |claims: serde_json::Value| {
            claims["iss"] == self.settings.public_url.as_str() && claims["role"] == crate::tokens::AGENT_ROLE
        };
        token.starts_with(API_KEY_PREFIX) || jsonwebtoken::dangerous::insecure_decode_claims(token).is_ok_and(is_agents)
    }

    async fn look_up_proxy_cookie(&self, client: &Client, target: &Target, cookie: &str) -> Result<Checked> {
        let grant = grants::queries::by_cookie(self.read(), &Hash::of(cookie), target.host()).await?;
        let grant = grant.ok_or(Refusal::GrantEnded)?;
        // By its host, which may have moved to another service since.
        let look_up = || async { Ok(target.service(self.read()).await?.ok_or(Refusal::GrantEnded)?) };
        let service = self.cached(Key::Host(target.host().to_owned()), look_up).await?;
        let live = self.live_grant_of(client, grant, Service::clone(&service)).await?;
        Ok(Checked {
            remote: Some(Remote::of(&live.user.account, &live.service, &live.standing)),
            ..live.checked(live.grant.expires_at)
        })
    }

    async fn check_proxied_token(
        &self,
        client: &Client,
        passage: &Passage<'_>,
        token: &str,
    ) -> Result<std::sync::Arc<Checked>> {
        let key = Key::ProxyToken(passage.target.host().to_owned(), Hash::of(token));
        let checked = self.cached(key, || self.look_up_proxied_token(client, passage.target, token)).await?;
        // Its proof is for the application's address, and not for this route's.
        let proof = client.proof.as_ref().map(|sent| sent.for_request(passage.method, &passage.target.address).into());
        self.check_use(&Client { proof, ..client.clone() }, token, &checked).await?;
        Ok(checked)
    }

    async fn look_up_proxied_token(&self, client: &Client, target: &Target, token: &str) -> Result<Checked> {
        let checked = self.look_up_token(client, token).await?;
        let service = target.service(self.read()).await?.ok_or(Refusal::UnknownHost)?;
        service.check_active()?;
        let remote = match &checked.identity {
            Identity::ApiKey { id, user_id, .. } => {
                let maker = users::queries::by_id(self.read(), user_id).await?.ok_or(Refusal::KeyRevoked)?;
                let standing = service.admit(self.read(), &maker).await?;
                Remote {
                    id: format!("key:{id}"),
                    user: format!("key:{id}"),
                    email: String::new(),
                    name: String::new(),
                    ..Remote::of(&maker, &service, &standing)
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
        Ok(Checked { client_id: Some(service.client_id), remote: Some(remote), ..checked })
    }
}
