//! Bodies that both a client and the server read or write.
//!
//! Those that hold a secret do not implement `Debug`, so they cannot reach a log.

use serde::{Deserialize, Serialize};

use crate::roles::Role;

/// The `error_code` of an error answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[non_exhaustive]
pub enum ErrorCode {
    BadRequest,
    DeviceCodeExpired,
    Unauthorized,
    TokenExpired,
    TokenRevoked,
    JwtError,
    MfaRequired,
    Forbidden,
    OrganizationNotActive,
    ReauthRequired,
    NotFound,
    MethodNotAllowed,
    Conflict,
    Expired,
    PayloadTooLarge,
    RateLimitExceeded,
    InternalServerError,
    OauthError,
    Unavailable,
    /// A code from a newer server.
    #[serde(other)]
    Unknown,
}

impl ErrorCode {
    pub fn status(self) -> u16 {
        match self {
            Self::BadRequest | Self::DeviceCodeExpired => 400,
            Self::Unauthorized | Self::TokenExpired | Self::TokenRevoked | Self::JwtError | Self::MfaRequired => 401,
            Self::Forbidden | Self::OrganizationNotActive | Self::ReauthRequired => 403,
            Self::NotFound => 404,
            Self::MethodNotAllowed => 405,
            Self::Conflict => 409,
            Self::Expired => 410,
            Self::PayloadTooLarge => 413,
            Self::RateLimitExceeded => 429,
            Self::InternalServerError | Self::Unknown => 500,
            Self::OauthError => 502,
            Self::Unavailable => 503,
        }
    }
}

/// The body of every error answer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ErrorBody {
    /// A sentence for a person.
    pub error: String,
    pub error_code: ErrorCode,
    /// The input that the sentence is about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    #[serde(default)]
    pub timestamp: String,
}

/// A machine asks for a phrase.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct PairingRequest {
    pub machine_id: String,
    #[serde(default)]
    pub version: Option<String>,
}

/// The phrase to show, and the code that collects the tokens.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct PairingOffer {
    pub pair_phrase: String,
    pub device_code: String,
    pub verification_uri: String,
    pub pairing_url: String,
    pub expires_in: u64,
    pub interval: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase", default)]
pub struct PairingPoll {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device_code: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pair_phrase: Option<String>,
    /// With `pairPhrase`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub machine_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct CodeExchange {
    pub registration_code: String,
    pub machine_id: String,
    #[serde(default)]
    pub version: Option<String>,
}

/// What a machine collects once it is approved.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct AgentTokens {
    pub access_token: String,
    pub refresh_token: String,
    pub expires_in: u64,
    pub site_id: String,
    /// To keep, and to send with each refresh.
    #[serde(default)]
    pub instance_id: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct AgentRefresh {
    pub refresh_token: String,
    pub machine_id: String,
    /// As the last answer gave it. Any other instance then answers 503, and not `TOKEN_REVOKED`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub instance_id: Option<String>,
    /// The latest one, even if it has expired. It stands in for an `instanceId` that the machine does not have.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub access_token: Option<String>,
    /// In a sign-out, tells the audit log that the machine has paired again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub replaced: bool,
}

/// The header of a `TOKEN_REVOKED` answer to a refresh token that has only reached the end of its lifetime.
pub const EXPIRED_HEADER: &str = "doorward-expired";

#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct AgentAccess {
    pub access_token: String,
    pub expires_in: u64,
    #[serde(default)]
    pub instance_id: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct BearerRegistration {
    pub username: String,
    pub password: String,
    pub display_name: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct BearerLogin {
    /// A username or an email.
    pub username: String,
    pub password: String,
    pub totp: Option<String>,
}

/// A sign-in that an opaque token carries.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct BearerSession {
    pub id: String,
    pub username: String,
    pub display_name: String,
    pub token: String,
    /// In milliseconds since 1970.
    pub expires_at: i64,
    /// The user must enrol a second factor. Until then, the token opens only the routes for that.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mfa_setup_required: bool,
}

/// Who holds a credential.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Identity {
    User { id: String, email: Option<String>, username: Option<String>, role: Role },
    Agent { id: String, org: String, site_id: String, machine_id: String },
    ApiKey { id: String, name: String, agent_type: Option<String>, user_id: String },
    Service { id: String, org: String, service: String },
    // Not `User`, or any service could pass as its users wherever this answer is trusted.
    ServiceUser { id: String, email: Option<String>, client_id: String, org: String, service: String },
}

impl Identity {
    pub fn id(&self) -> &str {
        let (Self::User { id, .. }
        | Self::Agent { id, .. }
        | Self::ApiKey { id, .. }
        | Self::Service { id, .. }
        | Self::ServiceUser { id, .. }) = self;
        id
    }
}

/// What every API key starts with.
pub const API_KEY_PREFIX: &str = "doorward_agent_";

/// The built-in public client, whose tokens are for Doorward itself.
pub const CLI_CLIENT_ID: &str = "doorward-cli";
pub const DEVICE_CODE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

/// What a device shows, and the code that collects its tokens (RFC 8628).
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct DeviceOffer {
    pub device_code: String,
    pub user_code: String,
    pub verification_uri: String,
    pub verification_uri_complete: String,
    pub expires_in: u64,
    pub interval: u64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_from_a_newer_server_still_reads() {
        let body = r#"{"error": "No.", "error_code": "SOMETHING_NEW", "timestamp": "", "more": 1}"#;
        assert_eq!(serde_json::from_str::<ErrorBody>(body).unwrap().error_code, ErrorCode::Unknown);
    }

    #[test]
    fn each_error_has_the_status_of_its_kind() {
        use ErrorCode::*;
        let codes = [DeviceCodeExpired, TokenRevoked, ReauthRequired, Expired, RateLimitExceeded, Unknown, Unavailable];
        assert_eq!(codes.map(ErrorCode::status), [400, 401, 403, 410, 429, 500, 503]);
    }

    #[test]
    fn an_identity_reads_by_its_kind() {
        let service = r#"{"kind": "service", "id": "one", "org": "acme", "service": "wiki"}"#;
        assert_eq!(serde_json::from_str::<Identity>(service).unwrap().id(), "one");
    }
}
