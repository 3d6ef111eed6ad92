use axum::{Json, body::Bytes, extract::Path, http::StatusCode};
use base::{
    ids::ClientId,
    paging::{ListQuery, Page},
};
use doorward_http::{Failure, RequestContext};
use identity::access::{self, Attempt};
use serde::Deserialize;
use sso::{
    consent::{self, Connected},
    services::{self, Service, ServiceSettings, ServiceWithSecret},
};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    JsonResponse, Routes,
    extract::{Query, parse, parse_noting_ignored},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_services, add_service))
        .routes(routes!(read_service, change_service, delete_service))
        .routes(routes!(replace_client_secret))
        .routes(routes!(list_connected_services))
        .routes(routes!(disconnect_service))
}

/// One body is read as two types, since a flattened field would lose its name in an error.
#[derive(Deserialize, ToSchema)]
struct Slug {
    slug: String,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the body")]
struct AddService {
    #[serde(flatten)]
    slug: Slug,
    #[serde(flatten)]
    settings: ServiceSettings,
}

/// Adds a service. For owners, and admins of the organization.
#[utoipa::path(post, path = "/api/v1/orgs/{org}/services", params(("org" = String, Path)), request_body = AddService,
    responses((status = 201, body = ServiceWithSecret)))]
async fn add_service(
    ctx: RequestContext,
    Path(org): Path<String>,
    body: Bytes,
) -> Result<(StatusCode, Json<ServiceWithSecret>), Failure> {
    let user = ctx.user().await?;
    // Before the body is read, so that a member is refused whatever it holds.
    access::as_admin(&ctx.engine, &user).await?;
    let settings = parse_noting_ignored(&body, &["slug"]);
    let Slug { slug } = parse(&body)?;
    let settings = settings?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::AddService).await?;
    Ok((StatusCode::CREATED, Json(services::add(&ctx.engine, &admin, &slug, settings).await?)))
}

/// An organization's services.
#[utoipa::path(get, path = "/api/v1/orgs/{org}/services", params(("org" = String, Path), ListQuery),
    responses((status = 200, body = Page<Service>)))]
async fn list_services(
    ctx: RequestContext,
    Path(org): Path<String>,
    Query(query): Query<ListQuery>,
) -> JsonResponse<Page<Service>> {
    let user = ctx.user().await?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::UseAdminArea).await?;
    Ok(Json(services::list(&ctx.engine, &admin, &query).await?))
}

/// One service.
#[utoipa::path(get, path = "/api/v1/orgs/{org}/services/{slug}", params(("org" = String, Path), ("slug" = String, Path)),
    responses((status = 200, body = Service)))]
async fn read_service(ctx: RequestContext, Path((org, slug)): Path<(String, String)>) -> JsonResponse<Service> {
    let user = ctx.user().await?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::UseAdminArea).await?;
    Ok(Json(services::get(&ctx.engine, &admin, &slug).await?))
}

/// Changes a service. What is left out stays as it is.
#[utoipa::path(patch, path = "/api/v1/orgs/{org}/services/{slug}", params(("org" = String, Path), ("slug" = String, Path)),
    request_body = ServiceSettings, responses((status = 200, body = Service)))]
async fn change_service(
    ctx: RequestContext,
    Path((org, slug)): Path<(String, String)>,
    body: Bytes,
) -> JsonResponse<Service> {
    let user = ctx.user().await?;
    access::as_admin(&ctx.engine, &user).await?;
    parse_noting_ignored::<ServiceSettings>(&body, &[])?;
    let changes = parse(&body)?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::ChangeService).await?;
    Ok(Json(services::change(&ctx.engine, &admin, &slug, changes).await?))
}

/// Deletes a service, and ends all its tokens and cookies.
#[utoipa::path(delete, path = "/api/v1/orgs/{org}/services/{slug}", params(("org" = String, Path), ("slug" = String, Path)),
    responses((status = 204)))]
async fn delete_service(ctx: RequestContext, Path((org, slug)): Path<(String, String)>) -> Result<StatusCode, Failure> {
    let user = ctx.user().await?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::DeleteService).await?;
    services::delete(&ctx.engine, &admin, &slug).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Replaces the client secret. The old one, and its client-credentials tokens, stop at once.
#[utoipa::path(post, path = "/api/v1/orgs/{org}/services/{slug}/secret", params(("org" = String, Path), ("slug" = String, Path)),
    responses((status = 200, body = ServiceWithSecret)))]
async fn replace_client_secret(
    ctx: RequestContext,
    Path((org, slug)): Path<(String, String)>,
) -> JsonResponse<ServiceWithSecret> {
    let user = ctx.user().await?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::ReplaceClientSecret).await?;
    Ok(Json(services::replace_client_secret(&ctx.engine, &admin, &slug).await?))
}

/// The services that the caller is signed in to, or has given their consent to.
#[utoipa::path(get, path = "/api/v1/account/services", responses((status = 200, body = Page<Connected>)))]
async fn list_connected_services(ctx: RequestContext) -> JsonResponse<Page<Connected>> {
    Ok(Json(Page { items: consent::connected_services(&ctx.engine, &ctx.user().await?).await?, next_cursor: None }))
}

/// Signs the caller out of one service, and forgets their consent.
#[utoipa::path(delete, path = "/api/v1/account/services/{client_id}", params(("client_id" = String, Path)), responses((status = 204)))]
async fn disconnect_service(ctx: RequestContext, Path(client_id): Path<ClientId>) -> Result<StatusCode, Failure> {
    consent::disconnect_service(&ctx.engine, &ctx.user().await?, &client_id).await?;
    Ok(StatusCode::NO_CONTENT)
}
