//! What an admin can set on a service.

use base::{InField, Refusal, Result, text};
use rules::{addresses, names, public_url::PublicUrl, roles::Role, wire::DEVICE_CODE_GRANT};
use serde::{Deserialize, Serialize};
use url::Url;

const MAX_IN_A_LIST: usize = 100;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default)]
pub struct ServiceSettings {
    pub name: String,
    pub redirect_uris: Vec<String>,
    /// Where a sign-out may return to, besides `redirect_uris`.
    pub post_logout_redirect_uris: Vec<String>,
    pub backchannel_logout_uri: Option<String>,
    pub grant_types: Vec<GrantType>,
    /// A client that cannot keep a secret. It cannot be changed later.
    pub public: bool,
    /// Host names, each with a port if it is for that port alone.
    pub proxy_hosts: Vec<String>,
    pub plan: Option<String>,
    pub features: Vec<String>,
    pub open_to: OpenTo,
    /// With `sites`, narrows `members` to those who have one of either.
    pub roles: Vec<Role>,
    pub sites: Vec<String>,
    /// Asks members for their consent too.
    pub require_consent: bool,
    /// Sites whose machines pass the proxy, and are active at introspection.
    pub agent_sites: Vec<String>,
    /// While `roles` and `sites` are empty, all the organization's machines are active at introspection.
    /// Naming `agent_sites` turns it off, so that losing the last of them opens nothing.
    pub introspect_any_agent: bool,
    /// What a proxied application gets as `Remote-User` for a person.
    pub remote_user: RemoteUser,
    /// Lets CORS preflights, which have no cookie, pass the proxy.
    pub allow_preflight: bool,
    /// Puts tokens in the redirect after a provider's sign-in. Weaker than the code flow: addresses end up in
    /// browser history and logs, and nothing ties the tokens to the request.
    pub token_redirect: bool,
    /// Its own page in place of `/device`.
    pub device_activation_uri: Option<String>,
}

impl Default for ServiceSettings {
    fn default() -> Self {
        Self {
            name: String::new(),
            redirect_uris: Vec::new(),
            post_logout_redirect_uris: Vec::new(),
            backchannel_logout_uri: None,
            grant_types: vec![GrantType::AuthorizationCode, GrantType::RefreshToken],
            public: false,
            proxy_hosts: Vec::new(),
            plan: None,
            features: Vec::new(),
            open_to: OpenTo::Members,
            roles: Vec::new(),
            sites: Vec::new(),
            require_consent: false,
            agent_sites: Vec::new(),
            introspect_any_agent: true,
            remote_user: RemoteUser::Name,
            allow_preflight: false,
            token_redirect: false,
            device_activation_uri: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum GrantType {
    AuthorizationCode,
    RefreshToken,
    ClientCredentials,
    #[serde(rename = "urn:ietf:params:oauth:grant-type:device_code", alias = "device_code")]
    DeviceCode,
}

impl GrantType {
    pub const ALL: [(Self, &str); 4] = [
        (Self::AuthorizationCode, "authorization_code"),
        (Self::RefreshToken, "refresh_token"),
        (Self::ClientCredentials, "client_credentials"),
        (Self::DeviceCode, DEVICE_CODE_GRANT),
    ];
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OpenTo {
    Members,
    /// Anyone who has an account.
    Anyone,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RemoteUser {
    /// Their username, or else their email. Someone else can have it later.
    Name,
    /// It never changes, and is never another's.
    Id,
}

impl ServiceSettings {
    /// Reads what is stored, which may have named `agent_sites` before there was `introspect_any_agent`.
    pub(super) fn from_stored(json: &str) -> Result<Self> {
        Ok(serde_json::from_str::<Self>(json)?.closed_to_unnamed_agents())
    }

    fn closed_to_unnamed_agents(self) -> Self {
        Self { introspect_any_agent: self.introspect_any_agent && self.agent_sites.is_empty(), ..self }
    }

    /// Whether introspection describes a machine of one of the organization's sites.
    pub fn describes_agents_of(&self, site_id: &str) -> bool {
        self.agent_sites.iter().any(|named| named == site_id)
            || (self.introspect_any_agent && self.roles.is_empty() && self.sites.is_empty())
    }

    /// These settings, with the fields that `changes` has.
    pub fn with(&self, changes: serde_json::Map<String, serde_json::Value>) -> Result<Self> {
        let mut fields: serde_json::Map<_, _> = serde_json::from_value(serde_json::to_value(self)?)?;
        fields.extend(changes);
        Ok(text::from_fields(fields.into())?)
    }

    pub fn checked(mut self, public_url: &PublicUrl) -> Result<Self> {
        let lists = [
            &self.redirect_uris,
            &self.post_logout_redirect_uris,
            &self.proxy_hosts,
            &self.features,
            &self.sites,
            &self.agent_sites,
        ];
        if lists.iter().any(|list| list.len() > MAX_IN_A_LIST) {
            return Err(Refusal::malformed(base::messages::lists_too_long()).into());
        }
        if self.public && self.grant_types.contains(&GrantType::ClientCredentials) {
            return Err(Refusal::malformed(base::messages::public_client_credentials()).into());
        }
        if self.open_to == OpenTo::Anyone && !(self.roles.is_empty() && self.sites.is_empty()) {
            return Err(Refusal::malformed(base::messages::narrows_open_service("roles")).into());
        }
        self.name = names::label(rules::messages::a_name(), &self.name).in_field("name")?.to_owned();
        self.plan =
            names::optional_label(rules::messages::a_plan(), self.plan.as_deref()).in_field("plan")?.map(str::to_owned);
        for feature in &self.features {
            names::label(rules::messages::a_feature(), feature).in_field("features")?;
        }
        for (field, uris) in
            [("redirect_uris", &self.redirect_uris), ("post_logout_redirect_uris", &self.post_logout_redirect_uris)]
        {
            uris.iter().try_for_each(|uri| addresses::check_redirect(field, uri, public_url))?;
        }
        if let Some(uri) = &self.device_activation_uri {
            addresses::check_web_page("device_activation_uri", uri, public_url)?;
        }
        self.logout_url()?;
        self.proxy_hosts =
            self.proxy_hosts.iter().map(|host| addresses::proxy_host(host, public_url)).collect::<Result<_, _>>()?;
        self.proxy_hosts.sort();
        self.proxy_hosts.dedup();
        Ok(self.closed_to_unnamed_agents())
    }

    /// It may be plain http: it is often on the server's own network, and a logout token opens nothing.
    pub fn logout_url(&self) -> Result<Option<Url>> {
        let parse = |uri: &str| {
            Url::parse(uri).ok().filter(|url| matches!(url.scheme(), "http" | "https") && url.fragment().is_none())
        };
        let invalid = || Refusal::malformed(base::messages::not_http("backchannel_logout_uri")).into();
        self.backchannel_logout_uri.as_deref().map(|uri| parse(uri).ok_or_else(invalid)).transpose()
    }

    /// What decides who gets in, and what their tokens say.
    pub(super) fn access_rules(&self) -> impl PartialEq {
        (self.open_to, &self.roles, &self.sites, &self.plan, &self.features, &self.grant_types)
    }
}
