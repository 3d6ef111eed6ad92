//! Protecting an application that has no sign-in of its own: its proxy asks about each request.

mod hand_over;

use base::{Refusal, Result, request::RequestInfo, secrets::Hash};
use identity::{
    Core,
    cache::{Key, Principal, Remote},
};
use rules::{addresses, public_url::PublicUrl, return_url::query_value};
use store::{
    Reader,
    services::{Entitlements, RemoteUser, Service},
    users::Account,
};
use url::{Position, Url};

use crate::{grants, groups};
pub use hand_over::{CALLBACK_PATH, Handover, authorize_proxied, hand_over};

pub const AUTHORIZE_PATH: &str = "/proxy/authorize";
/// What the headers tell an application, in OpenID Connect's terms.
pub(crate) const SCOPE: &str = "profile email groups";

/// An address on a proxied host.
pub struct Target {
    /// As the browser asked for it.
    pub address: String,
    pub url: Url,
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
    pub fn host(&self) -> &str {
        &self.url[Position::BeforeHost..Position::AfterPort]
    }

    pub async fn service(&self, db: Reader<'_>) -> Result<Option<Service>> {
        store::services::by_host(db, self.host(), self.url.host_str().unwrap_or_default()).await
    }
}

pub async fn look_up_proxy_cookie(
    core: &Core,
    client: &RequestInfo,
    target: &Target,
    cookie: &str,
) -> Result<Principal> {
    let grant = store::grants::by_cookie(core.read(), &Hash::of(cookie), target.host()).await?;
    let grant = grant.ok_or(Refusal::GrantEnded)?;
    // By its host, which may have moved to another service since.
    let look_up = || async { Ok(target.service(core.read()).await?.ok_or(Refusal::GrantEnded)?) };
    let service = core.cached(Key::Host(target.host().to_owned()), look_up).await?;
    let live = grants::live_grant_of(core, client, grant, Service::clone(&service)).await?;
    Ok(Principal {
        remote: Some(remote_user(live.user.account(), &live.service, &live.entitlements)),
        ..live.principal(live.grant.expires_at)
    })
}

/// What a proxied application is told about a user.
pub fn remote_user(account: &Account, service: &Service, entitlements: &Entitlements) -> Remote {
    let user = match service.settings.remote_user {
        // With a colon, it could pass for `key:<id>` or `agent:<id>`.
        RemoteUser::Name if !account.sign_in_name().contains(':') => account.sign_in_name(),
        _ => account.id.as_str(),
    };
    let (groups, groups_omitted) = groups::within_limit(service, entitlements);
    Remote {
        id: account.id.to_string(),
        user: user.to_owned(),
        email: account.email.clone().unwrap_or_default(),
        name: account.name().to_owned(),
        groups: groups.join(","),
        groups_omitted,
        org: service.org.clone(),
    }
}
