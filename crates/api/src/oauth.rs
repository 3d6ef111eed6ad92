use axum::{
    Json,
    body::Bytes,
    http::{HeaderMap, StatusCode, header as names},
    response::{IntoResponse, Redirect, Response},
};
use base::Refusal;
use doorward_http::{BrowserFlow, OauthFailure, RequestContext, RouteFlag, RouteGroup};
use engine::introspection;
use serde_json::{Value, value::RawValue};
use sso::oauth::{self, TokenResponse};
use utoipa_axum::routes;

use super::{
    Routes,
    caller::Caller,
    extract::{Fields, header},
};

pub const GROUPS: &[RouteGroup] = &[
    RouteGroup { paths: &["/oauth/*", "/auth/token"], flags: &[RouteFlag::OauthErrors] },
    RouteGroup { paths: &["/oauth/authorize", "/oauth/logout"], flags: &[RouteFlag::CrossOriginForms] },
    RouteGroup {
        paths: &["/auth/token", "/oauth/userinfo", "/oauth/introspect", "/oauth/revoke"],
        flags: &[RouteFlag::Api, RouteFlag::CrossOriginForms],
    },
    RouteGroup { paths: &["/oauth/introspect"], flags: &[RouteFlag::NoSession, RouteFlag::ReadOnly] },
];

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(openid_configuration))
        .routes(routes!(authorization_server_metadata))
        .routes(routes!(authorize, authorize_by_form))
        .routes(routes!(token))
        .routes(routes!(userinfo, userinfo_by_form))
        .routes(routes!(introspect))
        .routes(routes!(revoke_token))
        .routes(routes!(logout, logout_by_form))
}

/// OpenID Connect's discovery document.
#[utoipa::path(get, path = "/.well-known/openid-configuration", security(()), responses((status = 200, body = Object)))]
async fn openid_configuration(ctx: RequestContext) -> Response {
    ([(names::CACHE_CONTROL, "public, max-age=300")], Json(oauth::discovery(&ctx.engine))).into_response()
}

/// The same document, under RFC 8414's name.
#[utoipa::path(get, path = "/.well-known/oauth-authorization-server", security(()), responses((status = 200, body = Object)))]
async fn authorization_server_metadata(ctx: RequestContext) -> Response {
    openid_configuration(ctx).await
}

/// The code flow, for a browser. An unknown client or redirect URI gets a page, and never a redirect.
#[utoipa::path(get, path = "/oauth/authorize", security(()), responses((status = 302)))]
async fn authorize(ctx: RequestContext) -> Response {
    ctx.show(BrowserFlow::Authorize).await
}

/// The same request as a form.
#[utoipa::path(post, path = "/oauth/authorize", security(()), responses((status = 303)))]
async fn authorize_by_form(body: Bytes) -> Redirect {
    as_get("/oauth/authorize", &body)
}

/// Signs out at a service's request. Without an `id_token_hint` of this session, it asks the user first.
#[utoipa::path(get, path = "/oauth/logout", security(()), responses((status = 302)))]
async fn logout(ctx: RequestContext) -> Response {
    ctx.show(BrowserFlow::Logout).await
}

/// The same request as a form.
#[utoipa::path(post, path = "/oauth/logout", security(()), responses((status = 303)))]
async fn logout_by_form(body: Bytes) -> Redirect {
    as_get("/oauth/logout", &body)
}

/// A browser sends no session cookie with another site's form, and does with the GET that follows.
fn as_get(path: &str, form: &[u8]) -> Redirect {
    let query =
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(url::form_urlencoded::parse(form)).finish();
    Redirect::to(&format!("{path}?{query}"))
}

/// Trades a code, a refresh token, a device code or the client's own credentials for tokens. A form, or JSON.
#[utoipa::path(post, path = "/auth/token", security(()), responses((status = 200, body = TokenResponse)))]
async fn token(
    ctx: RequestContext,
    headers: HeaderMap,
    Fields(request): Fields,
) -> Result<Json<TokenResponse>, OauthFailure> {
    Ok(Json(oauth::token(&ctx.engine, &ctx.client, header(&headers, "authorization"), &request).await?))
}

/// What a token's scopes say about its user.
#[utoipa::path(get, path = "/oauth/userinfo", security(("bearer" = [])), responses((status = 200, body = Object)))]
async fn userinfo(ctx: RequestContext, headers: HeaderMap) -> Result<Json<Value>, OauthFailure> {
    userinfo_by_form(ctx, headers, Fields(Default::default())).await
}

/// The same, with the token in the header or as `access_token`.
#[utoipa::path(post, path = "/oauth/userinfo", security(("bearer" = [])), responses((status = 200, body = Object)))]
async fn userinfo_by_form(
    ctx: RequestContext,
    headers: HeaderMap,
    Fields(request): Fields,
) -> Result<Json<Value>, OauthFailure> {
    let token = RequestContext::bearer_token(&headers)
        .or(request.get("access_token"))
        .ok_or(OauthFailure::of_resource(Refusal::NoCredential))?;
    introspection::userinfo(&ctx.engine, &ctx.client, token).await.map(Json).map_err(OauthFailure::of_resource)
}

/// RFC 7662, for a confidential client: its own tokens, and its organization's agent tokens and API keys that it lets in.
#[utoipa::path(post, path = "/oauth/introspect", security(()), responses((status = 200, body = Object)))]
async fn introspect(caller: Caller, Fields(request): Fields) -> Result<Json<Box<RawValue>>, OauthFailure> {
    Ok(Json(
        introspection::introspect(&caller.engine, &caller.client, header(&caller.headers, "authorization"), &request)
            .await?,
    ))
}

/// RFC 7009. Either token of a grant ends all of it.
#[utoipa::path(post, path = "/oauth/revoke", security(()), responses((status = 200)))]
async fn revoke_token(
    ctx: RequestContext,
    headers: HeaderMap,
    Fields(request): Fields,
) -> Result<StatusCode, OauthFailure> {
    oauth::revoke_token(&ctx.engine, &ctx.client, header(&headers, "authorization"), &request).await?;
    Ok(StatusCode::OK)
}
