//! Reading a request's body whole before any handler runs.

use std::time::Duration;

use api::ignored_fields;
use axum::{
    body::{Body, Bytes, HttpBody},
    extract::Request,
    response::{IntoResponse, Response},
};
use base::Refusal;
use doorward_http::{BodyBounds, Failure, RouteFlag};

use super::middleware::Next;

const BOUNDS: BodyBounds = BodyBounds { kept: 64 * 1024, discarded: 16 * 1024 * 1024, time: Duration::from_secs(20) };

pub(super) async fn read(mut request: Request, next: Next<'_>) -> Response {
    if request.body().is_end_stream() || next.is_upload(&request) {
        return next.run(request).await;
    }
    let body = match whole(std::mem::take(request.body_mut())).await {
        Ok(body) => body,
        Err(refusal) => return Failure::from(refusal).into_response(),
    };
    *request.body_mut() = body.clone().into();
    let is_for_api = next.policy.has(RouteFlag::Api) && !next.policy.has(RouteFlag::AnotherHost);
    let answer = next.run(request);
    if is_for_api { ignored_fields::name(&body, answer).await } else { answer.await }
}

async fn whole(body: Body) -> Result<Bytes, Refusal> {
    match BOUNDS.read(body).await {
        Some((bytes, false)) => Ok(Bytes::from(bytes)),
        Some((_, true)) => Err(Refusal::BodyTooLarge),
        None => Err(Refusal::malformed(base::messages::body_incomplete())),
    }
}
