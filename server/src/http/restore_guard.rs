//! A server that was started before its backup was restored, or by a wrong clock, must not have anyone erase
//! credentials that are good.

use axum::{
    extract::Request,
    http::header::SET_COOKIE,
    response::{IntoResponse, Response},
};
use base::{Error, Fault, Refusal};
use doorward_http::{Failure, OauthFailure, RouteFlag, SESSION_COOKIE};
use engine::{Engine, instance};
use identity::setup;

use super::middleware::{Middleware, Next};

pub(super) async fn protect_credentials(middleware: &Middleware, request: Request, next: Next<'_>) -> Response {
    let is_oauth = next.policy.has(RouteFlag::OauthErrors);
    let only_reads = request.method().is_safe();
    let mut response = next.run(request).await;
    if only_reads && response.headers().contains_key(SET_COOKIE) {
        Box::pin(keep_session_cookie(&middleware.engine, &mut response)).await;
    }
    let Some(refusal) = response.extensions().get::<Refusal>().cloned() else { return response };
    let error: Error = match Box::pin(setup::may_await_restore(&middleware.engine, &refusal)).await {
        Ok(false) if refusal == Refusal::AgentExpired && instance::doubts_clock(&middleware.engine) => {
            Fault::ClockStepped.into()
        }
        Ok(false) => return response,
        Ok(true) => Refusal::NotSetUp.into(),
        Err(error) => error,
    };
    if is_oauth { OauthFailure::from(error).into_response() } else { Failure(error).into_response() }
}

/// The session layer clears a cookie that names no live session.
async fn keep_session_cookie(engine: &Engine, response: &mut Response) {
    let clearing = format!("{SESSION_COOKIE}=;");
    let cookies = response.headers().get_all(SET_COOKIE).iter().cloned();
    let (cleared, others): (Vec<_>, Vec<_>) =
        cookies.partition(|cookie| cookie.as_bytes().starts_with(clearing.as_bytes()));
    if !cleared.is_empty() && (instance::doubts_clock(engine) || setup::is_needed(engine).await.unwrap_or(true)) {
        response.headers_mut().remove(SET_COOKIE);
        response.headers_mut().extend(others.into_iter().map(|cookie| (SET_COOKIE, cookie)));
    }
}
