//! The OAuth 2 and OpenID Connect provider.

mod authorize;
mod client_credentials;
mod clients;
mod device;
pub(crate) mod groups;
mod introspection;
mod issuing;
mod logout;
mod parameters;
mod token;

use std::time::Duration;

pub use authorize::Step;
pub use device::AskingDevice;
pub(crate) use device::withdraw_approvals;
pub use issuing::TokenAnswer;
pub use logout::Logout;
pub use parameters::Parameters;
use serde_json::{Value, json};

use crate::{Engine, services::GrantType, tokens};

pub const AUTHORIZE_PATH: &str = "/oauth/authorize";
pub(crate) const CLIENT_TOKEN_LIFETIME: Duration = tokens::FIXED_LIFETIME;

impl Engine {
    /// OpenID Connect's discovery document, which is also RFC 8414's.
    pub fn discovery(&self) -> Value {
        let url = |path| self.settings.public_url.join(path);
        let with_secret = ["client_secret_basic", "client_secret_post"];
        let any_client = ["client_secret_basic", "client_secret_post", "none"];
        json!({
            "issuer": self.settings.public_url.as_str(),
            "authorization_endpoint": url(AUTHORIZE_PATH),
            "token_endpoint": url("/auth/token"),
            "device_authorization_endpoint": url("/auth/device/code"),
            "userinfo_endpoint": url("/oauth/userinfo"),
            "introspection_endpoint": url("/oauth/introspect"),
            "revocation_endpoint": url("/oauth/revoke"),
            "end_session_endpoint": url("/oauth/logout"),
            "jwks_uri": url("/.well-known/jwks.json"),
            "scopes_supported": rules::scopes::KNOWN,
            "claims_supported": ["sub", "sid", "auth_time", "name", "preferred_username", "email", "email_verified", "groups"],
            "response_types_supported": ["code"],
            "response_modes_supported": ["query"],
            "grant_types_supported": GrantType::ALL.map(|(_, name)| name),
            "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": ["RS256"],
            "token_endpoint_auth_methods_supported": any_client,
            "revocation_endpoint_auth_methods_supported": any_client,
            "introspection_endpoint_auth_methods_supported": with_secret,
            "code_challenge_methods_supported": ["S256"],
            "dpop_signing_alg_values_supported": ["ES256", "ES384", "RS256", "PS256", "EdDSA", "Ed25519"],
            "prompt_values_supported": ["none", "login", "consent", "select_account"],
            "authorization_response_iss_parameter_supported": true,
            "backchannel_logout_supported": true,
            "backchannel_logout_session_supported": true,
            "request_parameter_supported": false,
            "request_uri_parameter_supported": false,
        })
    }
}
