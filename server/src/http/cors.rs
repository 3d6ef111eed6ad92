//! Which other origins' scripts may call the API. They never get to use cookies.

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{
    extract::Request,
    http::{HeaderValue, Method, header},
    response::{IntoResponse, Response},
};
use doorward_http::RouteFlag;
use engine::Engine;
use futures_util::{FutureExt, future::BoxFuture};
use sso::services;
use tower::{Layer, ServiceExt, service_fn};
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};

use super::{
    HttpSettings,
    middleware::{Middleware, Next, policy_of},
};

pub(super) fn apply<'a>(middleware: &Middleware, request: Request, next: Next<'a>) -> BoxFuture<'a, Response> {
    // Most requests come from no browser, and the layer would add nothing else for them.
    if !request.headers().contains_key(header::ORIGIN) && request.method() != Method::OPTIONS {
        return Box::pin(next.run(request).map(|mut response| {
            response.headers_mut().append(header::VARY, HeaderValue::from_static("origin"));
            response
        }));
    }
    let rest = service_fn(move |request| next.run(request).map(Ok::<_, Infallible>));
    Box::pin(middleware.cors.layer(rest).oneshot(request).map(IntoResponse::into_response))
}

pub(super) fn layer(engine: &Arc<Engine>, settings: &HttpSettings) -> CorsLayer {
    let (allowlist, engine) = (Arc::new(settings.cors_allowlist.clone()), Arc::clone(engine));
    let is_open = allowlist.is_empty() && engine.settings.public_url.is_loopback();
    CorsLayer::new()
        .allow_origin(AllowOrigin::async_predicate(move |origin, request| {
            let policy = policy_of(request.uri.path());
            let is_for_scripts = policy.has(RouteFlag::Api) && !policy.has(RouteFlag::AnotherHost);
            let is_listed = is_open || allowlist.iter().any(|allowed| origin == allowed);
            let engine = Arc::clone(&engine);
            async move {
                let other = origin.to_str().ok().filter(|origin| *origin != engine.settings.public_url.as_str());
                match other {
                    _ if is_listed || !is_for_scripts => is_for_scripts,
                    Some(origin) => services::is_service_origin(&engine, origin).await.unwrap_or(false),
                    None => false,
                }
            }
        }))
        .allow_methods([Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE])
        // Libraries add headers of their own. With no cookie, a script can send nothing that a program could not.
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([header::RETRY_AFTER, header::WWW_AUTHENTICATE, api::ignored_fields::HEADER])
        .vary([header::ORIGIN])
        .max_age(Duration::from_secs(600))
}
