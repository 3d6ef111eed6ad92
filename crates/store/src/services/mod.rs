//! Services: OAuth clients, proxied hosts, or both.

mod entitlements;
mod queries;
mod settings;

use std::time::Duration;

use base::{Refusal, Result, clock::Timestamp, ids::ClientId, new_id, outbound::Reach, secrets::Secret};
use rules::addresses;

use serde::Serialize;

use crate::revocations::FIXED_LIFETIME;
pub use entitlements::Entitlements;
pub use queries::{
    all_of, at_origin, by_client_id, by_host, by_slug, connected_to, insert, list, note_token_date, of_member, update,
};
pub(crate) use queries::{delete, delete_consents, mark_deleted, next_of, save, update_settings};
pub use settings::{GrantType, OpenTo, RemoteUser, ServiceSettings};

pub const CLIENT_TOKEN_LIFETIME: Duration = FIXED_LIFETIME;

#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct Service {
    #[schema(value_type = String)]
    pub client_id: ClientId,
    pub org: String,
    pub slug: String,
    pub created_at: Timestamp,
    #[serde(flatten)]
    pub settings: ServiceSettings,
    #[serde(skip)]
    pub secret_id: Option<String>,
    #[serde(skip)]
    pub secret_hash: Option<String>,
    #[serde(skip)]
    pub logout_by_owner: bool,
    #[serde(skip)]
    pub is_org_active: bool,
    #[serde(skip)]
    pub allows_private: bool,
}

impl Service {
    pub fn check_active(&self) -> Result<(), Refusal> {
        if self.is_org_active { Ok(()) } else { Err(Refusal::OrganizationSuspended) }
    }

    pub fn check_may_use(&self, grant_type: GrantType) -> Result<(), Refusal> {
        self.check_active()?;
        if self.settings.grant_types.contains(&grant_type) { Ok(()) } else { Err(Refusal::GrantTypeNotAllowed) }
    }

    pub fn redirects_to(&self, uri: &str) -> bool {
        self.settings.redirect_uris.iter().any(|registered| addresses::matches(registered, uri))
    }

    pub fn state_plan(&self, claims: &mut serde_json::Value) {
        claims["plan"] = self.settings.plan.clone().into();
        claims["features"] = Some(self.settings.features.clone()).filter(|features| !features.is_empty()).into();
    }

    pub fn logout_reach(&self) -> Reach {
        Reach::new(self.logout_by_owner || self.allows_private)
    }

    pub fn with_new_secret(mut self) -> ServiceWithSecret {
        let secret = (!self.settings.public).then(|| Secret::alphanumeric("doorward_client_"));
        self.secret_id = secret.as_ref().map(|_| new_id());
        self.secret_hash = secret.as_ref().map(|secret| secret.hash().to_hex());
        ServiceWithSecret { service: self, client_secret: secret.map(|secret| secret.expose().to_owned()) }
    }
}

#[derive(Serialize, utoipa::ToSchema)]
pub struct ServiceWithSecret {
    #[serde(flatten)]
    pub service: Service,
    /// Shown this once. Null for a public client.
    pub client_secret: Option<String>,
}
