//! Refusing changes that another site makes a browser ask for.

use axum::{
    extract::Request,
    http::{HeaderMap, header},
    response::{IntoResponse, Response},
};
use base::Refusal;
use doorward_http::{Failure, RequestContext, RouteFlag, RoutePolicy, SESSION_COOKIE, cookies};
use rules::public_url::PublicUrl;

use super::middleware::{Middleware, Next};

pub(super) async fn check(middleware: &Middleware, request: Request, next: Next<'_>) -> Response {
    let public_url = &middleware.engine.settings.public_url;
    if !request.method().is_safe()
        && is_from_elsewhere(request.headers(), public_url)
        && !needs_no_cookie(&request, next.policy)
    {
        return Failure::from(Refusal::CrossOrigin).into_response();
    }
    next.run(request).await
}

fn is_from_elsewhere(headers: &HeaderMap, public_url: &PublicUrl) -> bool {
    let is_own = |origin: &[u8]| {
        // The address that the browser used counts too, such as 127.0.0.1 for localhost.
        let scheme: &[u8] = if public_url.is_https() { b"https://" } else { b"http://" };
        let is_host = |host: &[u8]| headers.get(header::HOST).is_some_and(|value| value == host);
        origin == public_url.as_str().as_bytes() || origin.strip_prefix(scheme).is_some_and(is_host)
    };
    headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none")
        || headers.get(header::ORIGIN).is_some_and(|origin| !is_own(origin.as_bytes()))
}

/// A browser sends a bearer token or JSON to another origin only once CORS has allowed it.
fn needs_no_cookie(request: &Request, policy: RoutePolicy) -> bool {
    let headers = request.headers();
    let signs_in = request.method() == "POST" && policy.has(RouteFlag::SignsIn);
    let has_cookie = cookies::find(headers, SESSION_COOKIE).is_some();
    let is_json =
        headers.get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"application/json"));
    policy.has(RouteFlag::CrossOriginForms)
        || (policy.has(RouteFlag::Api)
            && !signs_in
            && (RequestContext::bearer_token(headers).is_some() || (is_json && !has_cookie)))
}
