use axum::{
    Json,
    extract::Path,
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use base::{Refusal, paging::Page};
use doorward_http::{BrowserFlow, Failure, RequestContext};
use federation::providers::{self, ProviderConfig, ProviderSummary};
use identity::access::{self, Attempt};
use utoipa_axum::routes;

use super::{
    JsonResponse, Routes,
    extract::{Body, header, wants_page},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_providers))
        .routes(routes!(set_provider, remove_provider))
        .routes(routes!(list_organizations_providers))
        .routes(routes!(unlink_account))
        .routes(routes!(to_provider))
        .routes(routes!(from_provider))
        .routes(routes!(admin_to_provider))
        .routes(routes!(admin_from_provider))
        .routes(routes!(from_organizations_provider))
}

fn list(items: Vec<ProviderSummary>) -> JsonResponse<Page<ProviderSummary>> {
    Ok(Json(Page { items, next_cursor: None }))
}

/// The instance's own providers. For owners.
#[utoipa::path(get, path = "/api/v1/providers", responses((status = 200, body = Page<ProviderSummary>)))]
async fn list_providers(ctx: RequestContext) -> JsonResponse<Page<ProviderSummary>> {
    access::as_owner(&ctx.engine, &ctx.user().await?).await?;
    list(providers::offered(&ctx.engine, None).await?)
}

/// Adds or replaces one of the instance's providers, and lists them all. For owners.
#[utoipa::path(put, path = "/api/v1/providers/{name}", params(("name" = String, Path)), request_body = ProviderConfig,
    responses((status = 200, body = Page<ProviderSummary>)))]
async fn set_provider(
    ctx: RequestContext,
    Path(name): Path<String>,
    Body(config): Body<ProviderConfig>,
) -> JsonResponse<Page<ProviderSummary>> {
    let user = ctx.user().await?;
    list(providers::set(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &name, Some(config)).await?)
}

/// Removes a provider, unlinks every account from it, and ends the sessions that it let in. For owners.
#[utoipa::path(delete, path = "/api/v1/providers/{name}", params(("name" = String, Path)), responses((status = 204)))]
async fn remove_provider(ctx: RequestContext, Path(name): Path<String>) -> Result<StatusCode, Failure> {
    let user = ctx.user().await?;
    providers::set(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &name, None).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// An organization's own providers, which changing the organization sets.
#[utoipa::path(get, path = "/api/v1/orgs/{org}/providers", params(("org" = String, Path)),
    responses((status = 200, body = Page<ProviderSummary>)))]
async fn list_organizations_providers(
    ctx: RequestContext,
    Path(org): Path<String>,
) -> JsonResponse<Page<ProviderSummary>> {
    let user = ctx.user().await?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::UseAdminArea).await?;
    list(providers::of_organization(&ctx.engine, &admin).await?)
}

/// Unlinks one of the caller's provider accounts, unless it is their last way in. Needs a recent sign-in.
#[utoipa::path(delete, path = "/api/v1/account/linked-accounts/{id}", params(("id" = String, Path)), responses((status = 204)))]
async fn unlink_account(ctx: RequestContext, Path(id): Path<String>) -> Result<StatusCode, Failure> {
    providers::unlink_account(&ctx.engine, &ctx.user().await?.recently_authenticated()?, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Sends a browser to a provider. Takes `org`, `service`, `redirect_uri`, `user_code` and `returnUrl`.
#[utoipa::path(get, path = "/auth/{provider}", security(()), params(("provider" = String, Path)), responses((status = 302)))]
async fn to_provider(ctx: RequestContext, headers: HeaderMap) -> Response {
    let response = ctx.show(BrowserFlow::ToProvider).await;
    // To a program, this is also where any mistyped route under `/auth/` ends.
    let is_bad_request = [StatusCode::NOT_FOUND, StatusCode::BAD_REQUEST].contains(&response.status());
    if is_bad_request && !wants_page(&headers) { as_json(response) } else { as_asked(response, &headers) }
}

/// A refusal is a page, except to a caller who asks for JSON.
fn as_asked(response: Response, headers: &HeaderMap) -> Response {
    let wants_json = header(headers, "accept").is_some_and(|types| types.contains("application/json"));
    if wants_json && !wants_page(headers) { as_json(response) } else { response }
}

fn as_json(response: Response) -> Response {
    match response.extensions().get::<Refusal>() {
        Some(refusal) => Failure::from(refusal.clone()).into_response(),
        None => response,
    }
}

/// The same with the instance's credentials, for owners and admins. Takes `org_slug` and `user_code`.
#[utoipa::path(get, path = "/auth/admin/{provider}", security(()), params(("provider" = String, Path)), responses((status = 302)))]
async fn admin_to_provider(ctx: RequestContext, headers: HeaderMap) -> Response {
    to_provider(ctx, headers).await
}

/// Where one of the instance's providers sends the browser back.
#[utoipa::path(get, path = "/auth/{provider}/callback", security(()), params(("provider" = String, Path)), responses((status = 302)))]
async fn from_provider(ctx: RequestContext, headers: HeaderMap) -> Response {
    as_asked(ctx.show(BrowserFlow::FromProvider).await, &headers)
}

/// The same for an admin's sign-in.
#[utoipa::path(get, path = "/auth/admin/{provider}/callback", security(()), params(("provider" = String, Path)), responses((status = 302)))]
async fn admin_from_provider(ctx: RequestContext, headers: HeaderMap) -> Response {
    from_provider(ctx, headers).await
}

/// The same for an organization's own provider.
#[utoipa::path(get, path = "/auth/orgs/{org}/{provider}/callback", security(()),
    params(("org" = String, Path), ("provider" = String, Path)), responses((status = 302)))]
async fn from_organizations_provider(ctx: RequestContext, headers: HeaderMap) -> Response {
    from_provider(ctx, headers).await
}
