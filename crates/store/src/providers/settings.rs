//! What is stored, sealed, of a provider.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Github,
    Google,
    Microsoft,
    Oidc,
}

/// A provider's settings, with every default filled in.
#[derive(Clone, Serialize, Deserialize)]
pub struct ProviderSettings {
    pub kind: Kind,
    pub client_id: String,
    pub client_secret: String,
    pub label: String,
    pub issuer: String,
    pub api_url: Option<String>,
    pub trust_email: bool,
    pub is_entered_by_owner: bool,
}

impl ProviderSettings {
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

pub fn have_one_origin(first: &str, second: &str) -> bool {
    let origin = |address: &str| url::Url::parse(address).ok().map(|url| url.origin());
    origin(first) == origin(second)
}
