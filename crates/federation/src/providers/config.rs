//! How a provider is set up.

use base::{InField, Refusal, Result, outbound::Reach};
use rules::{addresses, names, public_url::PublicUrl};
use serde::{Deserialize, Serialize};
use store::providers::{Kind, ProviderSettings};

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

impl ProviderConfig {
    /// What to store, given what is stored under its name. Also tells whether that has an address which
    /// the caller has not seen, and so cannot vouch for.
    pub(super) fn applied_to(self, stored: Option<&ProviderSettings>) -> Result<(Self, bool), Refusal> {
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

    pub fn checked(
        self,
        name: &str,
        public_url: &PublicUrl,
        reach: Reach,
        is_entered_by_owner: bool,
    ) -> Result<ProviderSettings> {
        let kind = self.kind.or_else(|| serde_json::from_value(name.into()).ok()).unwrap_or(Kind::Oidc);
        let (label, issuer) = match kind {
            Kind::Github => ("GitHub", Some("https://github.com")),
            Kind::Google => ("Google", Some("https://accounts.google.com")),
            Kind::Microsoft => ("Microsoft", Some("https://login.microsoftonline.com/common/v2.0")),
            Kind::Oidc => (name, None),
        };
        let issuer =
            self.issuer.as_deref().or(issuer).ok_or(Refusal::malformed(base::messages::issuer_required("issuer")))?;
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
        Ok(ProviderSettings {
            client_id: names::label(rules::messages::a_client_id(), &self.client_id).in_field("client_id")?.to_owned(),
            client_secret: names::label(rules::messages::a_client_secret(), &self.client_secret)
                .in_field("client_secret")?
                .to_owned(),
            label: names::optional_label(rules::messages::a_label(), self.label.as_deref())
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
            let (config, public_url) = (ProviderConfig::deserialize(config), "https://id.example.com".parse());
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
