//! Who sent a check. It is lighter than a `RequestContext`, since it neither loads nor sets the browser's session.

use std::sync::Arc;

use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, request::Parts},
};
use base::{Error, Refusal, Result, request::RequestInfo};
use doorward_http::{AppState, Failure, RequestContext, SESSION_COOKIE};
use engine::{Engine, authentication};
use identity::cache::Principal;

pub struct Caller {
    pub engine: Arc<Engine>,
    pub client: RequestInfo,
    pub headers: HeaderMap,
}

impl FromRequestParts<AppState> for Caller {
    type Rejection = Failure;

    /// Takes the headers out of the request, so no later extractor may need them.
    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, Failure> {
        let client = parts.extensions.remove().ok_or_else(|| Error::internal("a request has passed no middleware"))?;
        Ok(Self { engine: Arc::clone(&state.engine), client, headers: std::mem::take(&mut parts.headers) })
    }
}

impl Caller {
    /// Takes any kind of credential, and may answer from the cache. With a bearer token, the cookie is never looked at.
    pub async fn check(&self) -> Result<Arc<Principal>> {
        if let Some(token) = RequestContext::bearer_token(&self.headers) {
            return authentication::check_token(&self.engine, &self.client, token).await;
        }
        authentication::check_cookie(
            &self.engine,
            &self.client,
            &self.cookie(SESSION_COOKIE).ok_or(Refusal::NoCredential)?,
        )
        .await
    }

    pub fn cookie(&self, name: &str) -> Option<String> {
        doorward_http::cookies::find(&self.headers, name)
    }
}
