//! A server that was started before its backup was restored must not tell anyone that their credentials are dead.

use app::web::Failure;
use axum::{
    extract::Request,
    response::{IntoResponse, Response},
};
use engine::{Error, Refusal};

use super::{Gate, Next};
use crate::api::OauthFailure;

pub(super) async fn withhold_verdict(gate: &Gate, request: Request, next: Next<'_>) -> Response {
    let path = request.uri().path();
    let is_oauth = path.starts_with("/oauth/") || ["/auth/token", "/auth/device/code"].contains(&path);
    let response = next.run(request).await;
    let Some(refusal) = response.extensions().get::<Refusal>().cloned() else { return response };
    let error: Error = match Box::pin(gate.engine.may_await_restore(&refusal)).await {
        Ok(false) => return response,
        Ok(true) => Refusal::NotSetUp.into(),
        Err(error) => error,
    };
    if is_oauth { OauthFailure::from(error).into_response() } else { Failure(error).into_response() }
}
