//! Making sure that every error is a page for a person, or the error format for a program.

use std::{any::Any, time::Duration};

use app::web::error_page;
use axum::{
    extract::Request,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use base::{Error, Fault, Refusal};
use doorward_http::{Failure, RouteFlag};

use super::{
    assets,
    middleware::{Middleware, Next},
};

const TIME_TO_ANSWER: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
struct Panicked;

pub(super) async fn explain(middleware: &Middleware, request: Request, next: Next<'_>) -> Response {
    let wants_page = !next.policy.has(RouteFlag::Api) && !next.policy.has(RouteFlag::JsonErrors);
    let response = next.run(request).await;
    let media_type = response.headers().get(header::CONTENT_TYPE).map_or(&[][..], |value| value.as_bytes());
    let is_explained = media_type.starts_with(b"text/html") || (!wants_page && media_type == b"application/json");
    if response.status().as_u16() < 400 || is_explained {
        return response;
    }
    let error = cause(&response);
    let mut explained = if wants_page {
        Box::pin(error_page(assets::NAMES, &middleware.engine.settings.instance_name, error)).await
    } else {
        Failure(error).into_response()
    };
    if let Some(methods) = response.headers().get(header::ALLOW) {
        explained.headers_mut().insert(header::ALLOW, methods.clone());
    }
    explained
}

/// What an answer of the router, an extractor or a middleware stands for.
fn cause(response: &Response) -> Error {
    if let Some(refusal) = response.extensions().get::<Refusal>() {
        return refusal.clone().into();
    }
    match response.status() {
        StatusCode::NOT_FOUND => Refusal::NoSuchRoute.into(),
        StatusCode::METHOD_NOT_ALLOWED => Refusal::WrongMethod.into(),
        status if status.is_client_error() => Refusal::malformed(base::messages::address_not_text()).into(),
        _ if response.extensions().get::<Panicked>().is_some() => Error::internal("a handler panicked"),
        // The session layer answers a bare 500 when the database fails under it.
        _ => Fault::Overloaded("the request could not be finished").into(),
    }
}

pub(super) fn after_panic(_: Box<dyn Any + Send>) -> Response {
    (StatusCode::INTERNAL_SERVER_ERROR, axum::Extension(Panicked)).into_response()
}

pub(super) async fn time_limit(request: Request, next: Next<'_>) -> Response {
    if next.is_upload(&request) {
        return next.run(request).await;
    }
    let answer = tokio::time::timeout(TIME_TO_ANSWER, next.run(request)).await;
    answer.unwrap_or_else(|_| StatusCode::SERVICE_UNAVAILABLE.into_response())
}
