//! The headers that every answer gets, and the move from HTTP to HTTPS.

use axum::{
    Router,
    extract::Request,
    http::{HeaderMap, HeaderName, HeaderValue, Uri, header},
    response::{IntoResponse, Redirect, Response},
};
use doorward_http::RouteFlag;
use rules::public_url::PublicUrl;

use super::{
    client::ArrivedInTheClear,
    middleware::{Middleware, Next},
};

/// A handler's own value wins: pages have a wider policy, and assets are cached.
const DEFAULTS: [(HeaderName, &str); 6] = [
    (header::CACHE_CONTROL, "no-store"),
    (header::CONTENT_SECURITY_POLICY, "default-src 'none'; frame-ancestors 'none'"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::X_FRAME_OPTIONS, "DENY"),
    (HeaderName::from_static("x-robots-tag"), "noindex"),
];

pub(super) fn defaults(public_url: &PublicUrl) -> HeaderMap {
    let only_https = public_url.is_https().then_some((header::STRICT_TRANSPORT_SECURITY, "max-age=31536000"));
    // With room for what most answers add.
    let mut headers = HeaderMap::with_capacity(16);
    headers.extend(DEFAULTS.into_iter().chain(only_https).map(|(name, value)| (name, HeaderValue::from_static(value))));
    headers
}

pub(super) async fn secure(middleware: &Middleware, request: Request, next: Next<'_>) -> Response {
    let public_url = &middleware.engine.settings.public_url;
    let is_in_the_clear =
        request.extensions().get::<ArrivedInTheClear>().is_some() && !next.policy.has(RouteFlag::AnotherHost);
    let mut response = if public_url.is_https() && is_in_the_clear {
        to_https(public_url, request.uri()).into_response()
    } else {
        next.run(request).await
    };
    let own = std::mem::replace(response.headers_mut(), middleware.default_headers.clone());
    response.headers_mut().extend(own);
    response
}

/// All that is served over plain HTTP when Doorward ends TLS itself.
pub fn redirect_to(public_url: &PublicUrl) -> Router {
    let public_url = public_url.clone();
    Router::new().fallback(move |uri: Uri| std::future::ready(to_https(&public_url, &uri)))
}

/// Never to the request's own host, which anyone can make up.
fn to_https(public_url: &PublicUrl, uri: &Uri) -> Redirect {
    let path = uri.path_and_query().map(|path| path.as_str()).filter(|path| path.starts_with('/'));
    Redirect::permanent(&public_url.join(path.unwrap_or("/")))
}
