//! What reverse proxies ask. Each route reads only its own proxies' headers, since a client can send the others.

use std::time::Duration;

use axum::{
    http::{HeaderName, HeaderValue, StatusCode, Uri, header as names},
    response::{Html, IntoResponse, Response},
    routing::any,
};
use base::{Error, Refusal, secrets::Secret};
use doorward_http::{Failure, RequestContext, RouteFlag, RouteGroup};
use engine::proxy::{self, ForwardAuthRequest};
use identity::cache::Remote;
use rules::parameters::Parameters;
use sso::forward_auth::{self, Handover, Target};
use utoipa_axum::routes;

use super::{
    Routes,
    caller::Caller,
    extract::{header, wants_page},
};

const SESSION_COOKIE: &str = "doorward_proxy";
const MARK_COOKIE: &str = "doorward_mark";
const REMOTE_ID: HeaderName = HeaderName::from_static("remote-id");
const REMOTE_USER: HeaderName = HeaderName::from_static("remote-user");
const REMOTE_EMAIL: HeaderName = HeaderName::from_static("remote-email");
const REMOTE_NAME: HeaderName = HeaderName::from_static("remote-name");
const REMOTE_GROUPS: HeaderName = HeaderName::from_static("remote-groups");
const REMOTE_GROUPS_OMITTED: HeaderName = HeaderName::from_static("remote-groups-omitted");

pub const GROUPS: &[RouteGroup] = &[RouteGroup {
    paths: &["/proxy/auth-request", "/proxy/forward-auth", sso::forward_auth::CALLBACK_PATH],
    flags: &[RouteFlag::Api, RouteFlag::AnotherHost, RouteFlag::NoSession, RouteFlag::CrossOriginForms],
}];

pub fn routes() -> Routes {
    // Some proxies keep the method of the request that they ask about.
    let any_method = |(schemas, paths, _), handler| (schemas, paths, handler);
    Routes::new()
        .routes(any_method(routes!(auth_request), any(auth_request)))
        .routes(any_method(routes!(forward_auth), any(forward_auth)))
        .routes(routes!(callback))
}

/// For nginx, which sends `X-Original-URL`: 200 with the `Remote-` headers, 401 with `Location`, or 403.
#[utoipa::path(get, path = "/proxy/auth-request", security(()), responses((status = 200)))]
async fn auth_request(caller: Caller, uri: Uri) -> Response {
    let method = header(&caller.headers, "x-original-method").unwrap_or("GET");
    let mut response = match target(&caller, header(&caller.headers, "x-original-url")) {
        Ok(target) => check(&caller, &uri, &target, method).await,
        Err(refusal) => Failure::from(refusal).into_response(),
    };
    // nginx would turn any other refusal into a 500.
    if response.status().is_client_error() && response.status() != StatusCode::UNAUTHORIZED {
        *response.status_mut() = StatusCode::FORBIDDEN;
    }
    response
}

/// For Caddy and Traefik, which send `X-Forwarded-Proto`, `-Host`, `-Uri` and `-Method`: 200 with the `Remote-`
/// headers, 302 for a browser and 401 for other clients, or 403. It also answers for `/.doorward/callback`.
#[utoipa::path(get, path = "/proxy/forward-auth", security(()), responses((status = 200), (status = 302)))]
async fn forward_auth(caller: Caller, uri: Uri) -> Result<Response, Failure> {
    let part = |name| header(&caller.headers, name);
    let path = part("x-forwarded-uri").unwrap_or("/");
    let target = target(&caller, address(part("x-forwarded-proto"), part("x-forwarded-host"), path).as_deref())?;
    if target.is_callback() {
        return Ok(hand_over(&caller, &target).await);
    }
    let mut response = check(&caller, &uri, &target, part("x-forwarded-method").unwrap_or("GET")).await;
    if wants_page(&caller.headers) {
        match (response.status(), response.extensions().get::<Refusal>()) {
            (StatusCode::UNAUTHORIZED, _) => *response.status_mut() = StatusCode::FOUND,
            (_, Some(refusal)) => return Ok(plain_page(refusal.clone().into())),
            _ => {}
        }
    }
    Ok(response)
}

/// On a proxied host, which passes it on with its own `Host`. It sets that host's cookie.
#[utoipa::path(get, path = "/.doorward/callback", security(()), responses((status = 302)))]
async fn callback(caller: Caller, uri: Uri) -> Response {
    let scheme = header(&caller.headers, "x-forwarded-proto")
        .or(Some(if caller.engine.settings.public_url.is_https() { "https" } else { "http" }));
    let host = header(&caller.headers, "x-forwarded-host").or(header(&caller.headers, "host"));
    let forwarded = address(scheme, host, uri.path_and_query().map_or("/", |path| path.as_str()));
    // A configuration that sets only this header for the whole host works too.
    let original = header(&caller.headers, "x-original-url").filter(|url| url.contains(uri.path()));
    match target(&caller, original.or(forwarded.as_deref())) {
        Ok(target) => hand_over(&caller, &target).await,
        Err(refusal) => plain_page(refusal.into()),
    }
}

fn address(scheme: Option<&str>, host: Option<&str>, path: &str) -> Option<String> {
    // Traefik names a WebSocket's scheme.
    let scheme = scheme?.replacen("ws", "http", 1);
    host.filter(|host| !host.contains(['/', '?']) && path.starts_with('/'))
        .map(|host| format!("{scheme}://{host}{path}"))
}

fn target(caller: &Caller, address: Option<&str>) -> Result<Target, Refusal> {
    Target::parse(address.unwrap_or_default(), &caller.engine.settings.public_url)
}

async fn check(caller: &Caller, uri: &Uri, target: &Target, method: &str) -> Response {
    let (cookie, query) = (
        caller.cookie(&cookie_name(SESSION_COOKIE, target)),
        Parameters::from_form(uri.query().unwrap_or_default().as_bytes()),
    );
    let request = ForwardAuthRequest {
        target,
        method,
        cookie: cookie.as_deref(),
        token: RequestContext::bearer_token(&caller.headers),
        is_preflight: method == "OPTIONS" && caller.headers.contains_key(names::ACCESS_CONTROL_REQUEST_METHOD),
        // A repeated one matches no organization.
        org: query.has("doorward_org").then(|| query.get("doorward_org").unwrap_or_default()),
    };
    match proxy::check(&caller.engine, &caller.client, &request).await {
        Ok(Remote { id, user, email, name, groups, groups_omitted, .. }) => {
            // As UTF-8. Even an empty one is sent, so that the proxy overwrites what the client may have made up.
            let value = |text: String| HeaderValue::from_bytes(text.as_bytes()).unwrap_or(HeaderValue::from_static(""));
            let remote = [
                (REMOTE_ID, id),
                (REMOTE_USER, user),
                (REMOTE_EMAIL, email),
                (REMOTE_NAME, name),
                (REMOTE_GROUPS, groups),
                (REMOTE_GROUPS_OMITTED, groups_omitted.to_string()),
            ];
            remote.map(|(name, text)| (name, value(text))).into_response()
        }
        Err(error) if error.code().status() == 401 => {
            ([(names::LOCATION, target.sign_in_url(&caller.engine.settings.public_url))], Failure(error))
                .into_response()
        }
        Err(error) => Failure(error).into_response(),
    }
}

async fn hand_over(caller: &Caller, target: &Target) -> Response {
    let mark = caller.cookie(&cookie_name(MARK_COOKIE, target));
    let (name, value, lifetime, then): (_, Secret, Duration, _) =
        match forward_auth::hand_over(&caller.engine, &caller.client, target, mark.as_deref()).await {
            Ok(Handover::Mark { mark, then }) => (MARK_COOKIE, mark, base::clock::minutes(10), then),
            Ok(Handover::Session { cookie, then }) => (SESSION_COOKIE, cookie, identity::sessions::LIFETIME, then),
            Err(error) => return plain_page(error),
        };
    let (name, secure) = (cookie_name(name, target), if target.is_https() { "; Secure" } else { "" });
    let cookie =
        format!("{name}={}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{secure}", value.expose(), lifetime.as_secs());
    (StatusCode::FOUND, [(names::SET_COOKIE, cookie), (names::LOCATION, then)]).into_response()
}

/// With the prefix, no sibling host can plant it.
fn cookie_name(name: &str, target: &Target) -> String {
    if target.is_https() { format!("__Host-{name}") } else { name.to_owned() }
}

/// It is shown on the proxied host, where none of Doorward's files can be loaded.
fn plain_page(error: Error) -> Response {
    let message = error.message().to_string().replace('&', "&amp;").replace('<', "&lt;");
    let head = r#"<meta charset="utf-8"><meta name="viewport" content="width=device-width"><meta name="color-scheme" content="light dark">"#;
    let page = format!(
        r#"<!DOCTYPE html><html lang="en">{head}<title>No access</title><main><h1>No access</h1><p>{message}</p></main></html>"#
    );
    Failure(error).mark(Html(page).into_response())
}
