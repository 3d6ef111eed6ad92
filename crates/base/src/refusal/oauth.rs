//! Refusals in the words of OAuth's RFCs.

use rules::wire::ErrorCode;

use super::Refusal::{self, *};

impl Refusal {
    /// The `error` that OAuth's RFCs give it. `otherwise` is for a credential that is dead or not enough,
    /// which each endpoint has its own word for.
    pub fn oauth_code(&self, otherwise: &'static str) -> &'static str {
        match self {
            UnknownClient | WrongClientSecret => "invalid_client",
            UnsupportedResponseType => "unsupported_response_type",
            RequestObject => "request_not_supported",
            RequestUri => "request_uri_not_supported",
            UnsupportedGrantType => "unsupported_grant_type",
            GrantTypeNotAllowed => "unauthorized_client",
            LoginRequired => "login_required",
            ConsentRequired => "consent_required",
            ConsentDenied | DeviceDenied => "access_denied",
            UnknownCode | CodeReused | CodeOfAnotherRedirect | WrongVerifier | UnknownDeviceGrant => "invalid_grant",
            ScopeTooWide => "invalid_scope",
            OpenidScopeMissing => "insufficient_scope",
            UnrevocableToken => "unsupported_token_type",
            AuthorizationPending => "authorization_pending",
            SlowDown => "slow_down",
            DeviceCodeExpired => "expired_token",
            BadProof(_) | ProofMissing | ProofReplayed => "invalid_dpop_proof",
            Limited { .. } | NotSetUp => "temporarily_unavailable",
            _ if matches!(self.code(), ErrorCode::BadRequest | ErrorCode::NotFound) => "invalid_request",
            _ => otherwise,
        }
    }
}
