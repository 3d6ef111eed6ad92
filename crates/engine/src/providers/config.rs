//! How a provider is set up.

use rules::names;
use serde::{Deserialize, Serialize};

use crate::{Refusal, Result, error::InField, outbound::Reach, services::addresses, settings::PublicUrl};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Github,
    Google,
    Microsoft,
    Oidc,
}

#[derive(Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct ProviderConfig {
    /// Follows from the names github, google and microsoft, and is otherwise oidc.
    pub kind: Option<Kind>,
    pub client_id: String,
    /// It is never shown again.
    pub client_secret: String,
    /// What its button calls it.
    pub label: Option<String>,
    /// Where its discovery document is found. For GitHub, the site's address.
    pub issuer: Option<String>,
    /// GitHub's API, for a self-hosted edition.
    pub api_url: Option<String>,
    /// Takes an oidc provider's word for `email_verified`. It counts only for the instance's own.
    #[serde(default)]
    pub trust_email: bool,
    #[serde(skip)]
    pub intent: Intent,
}

/// What saving a provider is meant to do.
#[derive(Clone, Default)]
pub enum Intent {
    /// Add it, or replace the one of that name.
    #[default]
    Put,
    Add,
    /// Change the secret and the fields of these names, and leave the others as they are stored.
    Change(Vec<&'static str>),
}

/// A provider's settings, with every default filled in.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub kind: Kind,
    pub client_id: String,
    pub client_secret: String,
    pub label: String,
    pub issuer: String,
    pub api_url: Option<String>,
    pub trust_email: bool,
    pub is_entered_by_owner: bool,
}

impl Settings {
    /// Whether a linked account of `issuer` can still arrive. `former` is the configured issuer and the client id
    /// that it last worked with, if they have been changed since.
    pub fn knows_accounts_of(&self, issuer: &str, former: Option<(&str, &str)>) -> bool {
        let is_same = issuer.trim_end_matches('/') == self.issuer;
        if self.kind != Kind::Microsoft {
            return is_same;
        }
        // Microsoft's accounts have their tenant's issuer, and a subject of their own for each client.
        let (former_issuer, former_client_id) = former.unwrap_or((&self.issuer, &self.client_id));
        let admits_tenant = match self.issuer.rsplit('/').nth(1) {
            Some("common") => true,
            Some(tenant) if uuid::Uuid::parse_str(tenant).is_ok() => issuer.eq_ignore_ascii_case(&self.issuer),
            // A domain, or a class of tenants. Only a sign-in shows who is in it.
            _ => is_same || former_issuer == self.issuer,
        };
        admits_tenant && former_client_id == self.client_id && have_one_origin(issuer, &self.issuer)
    }
}

pub(super) fn have_one_origin(first: &str, second: &str) -> bool {
    let origin = |address: &str| url::Url::parse(address).ok().map(|url| url.origin());
    origin(first) == origin(second)
}

impl ProviderConfig {
    /// What to store, given what is stored under its name. Also tells whether that has an address which
    /// the caller has not seen, and so cannot vouch for.
    pub(super) fn applied_to(self, stored: Option<&Settings>) -> Result<(Self, bool), Refusal> {
        let (changed, stored) = match (&self.intent, stored) {
            (Intent::Put, _) | (Intent::Add, None) => return Ok((self, false)),
            (Intent::Add, Some(_)) => return Err(Refusal::ProviderTaken),
            (Intent::Change(_), None) => return Err(Refusal::NoSuchProvider),
            (Intent::Change(changed), Some(stored)) => (changed.clone(), stored.clone()),
        };
        let issuer = if changed.contains(&"issuer") { self.issuer.clone() } else { Some(stored.issuer) };
        let api_url = if changed.contains(&"api_url") { self.api_url.clone() } else { stored.api_url };
        let has_unseen_address = issuer != self.issuer || api_url != self.api_url;
        let config = Self {
            kind: Some(stored.kind),
            client_id: if changed.contains(&"client_id") { self.client_id } else { stored.client_id },
            label: if changed.contains(&"label") { self.label } else { Some(stored.label) },
            trust_email: if changed.contains(&"trust_email") { self.trust_email } else { stored.trust_email },
            issuer,
            api_url,
            ..self
        };
        Ok((config, has_unseen_address))
    }

    pub(super) fn checked(
        self,
        name: &str,
        public_url: &PublicUrl,
        reach: Reach,
        is_entered_by_owner: bool,
    ) -> Result<Settings> {
        let kind = self.kind.or_else(|| serde_json::from_value(name.into()).ok()).unwrap_or(Kind::Oidc);
        let (label, issuer) = match kind {
            Kind::Github => ("GitHub", Some("https://github.com")),
            Kind::Google => ("Google", Some("https://accounts.google.com")),
            Kind::Microsoft => ("Microsoft", Some("https://login.microsoftonline.com/common/v2.0")),
            Kind::Oidc => (name, None),
        };
        let issuer = self
            .issuer
            .as_deref()
            .or(issuer)
            .ok_or(Refusal::malformed("`issuer` is required of an OpenID provider."))?;
        let address = |field, uri: &str| -> Result<String> {
            reach.check(&addresses::check_web_page(field, uri, public_url)?)?;
            Ok(uri.trim_end_matches('/').to_owned())
        };
        let issuer = address("issuer", issuer)?;
        let api_url = match self.api_url {
            _ if kind != Kind::Github => None,
            Some(url) => Some(address("api_url", &url)?),
            None if issuer == "https://github.com" => Some("https://api.github.com".to_owned()),
            None => Some(format!("{issuer}/api/v3")),
        };
        Ok(Settings {
            client_id: names::label("A client id", &self.client_id).in_field("client_id")?.to_owned(),
            client_secret: names::label("A client secret", &self.client_secret).in_field("client_secret")?.to_owned(),
            label: names::optional_label("A label", self.label.as_deref())
                .in_field("label")?
                .unwrap_or(label)
                .to_owned(),
            trust_email: self.trust_email,
            kind,
            issuer,
            api_url,
            is_entered_by_owner,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn microsofts_accounts_are_known_while_their_tenant_is_admitted_and_the_client_is_the_same() {
        const OWN: &str = "aaaabbbb-0000-cccc-1111-dddd2222eeee";
        let issuer = |tenant: &str| format!("https://login.microsoftonline.com/{tenant}/v2.0");
        let knows = |tenant: &str, former: Option<(&str, &str)>| {
            let config = serde_json::json!({ "client_id": "app", "client_secret": "s", "issuer": issuer(tenant) });
            let (config, public_url) = (ProviderConfig::deserialize(config), crate::testing::PUBLIC_URL.parse());
            let settings = config.unwrap().checked("microsoft", &public_url.unwrap(), Reach::Anywhere, true).unwrap();
            settings.knows_accounts_of(&issuer(OWN), former)
        };
        let common = issuer("common");
        assert!(knows("common", None) && knows("example.com", None) && knows(OWN, Some((&common, "app"))));
        assert!(!knows(&OWN.replace('a', "f"), None));
        assert!(!knows("other.example", Some((&common, "app"))));
        assert!(!knows("common", Some((&common, "another app"))));
    }
}
