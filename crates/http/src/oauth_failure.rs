//! The error answer of OAuth's routes: the RFC's code in `error`, and the sentence in `error_description`.

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use base::{Error, Refusal};
use rules::wire::ErrorCode;
use serde_json::json;

use crate::Failure;

pub struct OauthFailure {
    error: Error,
    /// Whether the request was for a resource, as opposed to a token.
    is_for_resource: bool,
}

impl OauthFailure {
    pub fn of_resource(error: impl Into<Error>) -> Self {
        Self { error: error.into(), is_for_resource: true }
    }
}

impl<E: Into<Error>> From<E> for OauthFailure {
    fn from(error: E) -> Self {
        Self { error: error.into(), is_for_resource: false }
    }
}

impl IntoResponse for OauthFailure {
    fn into_response(self) -> Response {
        let Self { error, is_for_resource } = self;
        let code = match error.refusal() {
            Some(refusal) => refusal.oauth_code(if is_for_resource { "invalid_token" } else { "invalid_grant" }),
            None if error.code() == ErrorCode::Unavailable => "temporarily_unavailable",
            None => "server_error",
        };
        let (status, challenge) = match code {
            "temporarily_unavailable" | "server_error" => (None, None),
            _ if error.code() == ErrorCode::OrganizationNotActive => (None, None),
            "invalid_client" => (Some(StatusCode::UNAUTHORIZED), Some(r#"Basic realm="doorward""#.to_owned())),
            // RFC 6750 names no error to a request that had no token.
            _ if error.refusal() == Some(&Refusal::NoCredential) => (None, None),
            "insufficient_scope" => (None, Some(format!(r#"Bearer error="{code}""#))),
            "invalid_dpop_proof" if is_for_resource => (None, Some(format!(r#"DPoP error="{code}""#))),
            "invalid_token" => (Some(StatusCode::UNAUTHORIZED), Some(format!(r#"Bearer error="{code}""#))),
            _ => (Some(StatusCode::BAD_REQUEST), None),
        };
        let body = Failure::body(&error);
        let json = json!({ "error": code, "error_description": body.error, "error_code": body.error_code, "timestamp": body.timestamp });
        let mut response = Failure(error).mark(Json(json).into_response());
        if let Some(status) = status {
            *response.status_mut() = status;
            response.headers_mut().remove(header::WWW_AUTHENTICATE);
        }
        if let Some(challenge) = challenge.and_then(|text| HeaderValue::try_from(text).ok()) {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
        }
        response
    }
}
