//! The OAuth 2 and OpenID Connect provider.

mod authorize;
mod client_credentials;
mod clients;
mod device;
mod issuing;
mod logout;
mod revocation;
mod token;

use identity::{Core, return_urls::AUTHORIZE_PATH};
use serde_json::{Value, json};
use store::services::GrantType;

pub use authorize::{Step, authorize};
pub use client_credentials::Reading;
pub use clients::{KnownService, known_service, look_up_client};
pub use device::{AskingDevice, begin_device_flow, decide_device, find_device};
pub use issuing::{TokenResponse, token_type, user_claims};
pub use logout::{Logout, read_logout};
pub use revocation::revoke_token;
pub use token::token;

/// OpenID Connect's discovery document, which is also RFC 8414's.
pub fn discovery(core: &Core) -> Value {
    let url = |path| core.settings.public_url.join(path);
    let with_secret = ["client_secret_basic", "client_secret_post"];
    let any_client = ["client_secret_basic", "client_secret_post", "none"];
    json!({
        "issuer": core.settings.public_url.as_str(),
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
