//! One log line for each request, and an id that ties it to its answer.

use std::{
    hash::{BuildHasher, RandomState},
    time::Instant,
};

use api::ignored_fields;
use axum::{
    extract::Request,
    http::{HeaderName, HeaderValue},
    response::Response,
};
use base::{Refusal, request::RequestInfo};
use doorward_http::{REQUEST_ID, RouteFlag};

use super::middleware::Next;

static ID_HEADER: HeaderName = HeaderName::from_static("x-request-id");

pub(super) async fn log(request: Request, next: Next<'_>) -> Response {
    let (id, started) = (new_id(), Instant::now());
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let address =
        request.extensions().get::<RequestInfo>().and_then(|client| client.address).map(tracing::field::display);
    let mut response = REQUEST_ID.scope(id.clone(), next.run(request)).await;

    let (status, ms) = (response.status().as_u16(), u64::try_from(started.elapsed().as_millis()).unwrap_or(u64::MAX));
    let cause = response.extensions().get::<Refusal>().map(Refusal::cause);
    let ignored_fields = response.headers().get(ignored_fields::HEADER).and_then(|names| names.to_str().ok());
    // Without the query, which may hold a link's token.
    let path = uri.path();
    // Made only for a line that is written, since formatting it costs a tenth of a check.
    let span = || tracing::info_span!("request", id = %id.to_str().unwrap_or_default(), %method, path);
    let is_read = method.is_safe() || next.policy.has(RouteFlag::ReadOnly);
    // Reads and pending polls are most of the traffic, and say little.
    let is_routine = (is_read && status < 400) || status == 202 || cause == Some("authorization_pending");
    if is_routine && ignored_fields.is_none() {
        tracing::debug!(parent: &span(), status, ms, address);
    } else {
        tracing::info!(parent: &span(), status, ms, address, cause, ignored_fields);
    }
    response.headers_mut().insert(&ID_HEADER, id);
    response
}

/// It is no secret, so it need not cost a call to the system's random source.
fn new_id() -> HeaderValue {
    let id = format!("{:016x}", RandomState::new().hash_one(()));
    HeaderValue::from_str(&id).unwrap_or(HeaderValue::from_static(""))
}
