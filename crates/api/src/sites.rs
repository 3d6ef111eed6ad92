use axum::extract::Path;
use axum::{Json, http::StatusCode};
use base::paging::{ListQuery, Page};
use doorward_http::{Failure, RequestContext};
use identity::{
    access::{self, Attempt},
    orgs,
};
use machines::sites::{self, SiteChange};
use machines::sites::{NewSite, Site};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    JsonResponse, Routes,
    extract::{Body, Query},
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_sites, add_site)).routes(routes!(read_site, change_site, delete_site))
}

/// The sites on which the caller may see and pair machines.
#[utoipa::path(get, path = "/api/v1/sites", params(ListQuery), responses((status = 200, body = Page<Site>)))]
async fn list_sites(ctx: RequestContext, Query(query): Query<ListQuery>) -> JsonResponse<Page<Site>> {
    Ok(Json(sites::list(&ctx.engine, &ctx.user().await?, &query).await?))
}

#[derive(Deserialize, ToSchema)]
struct AddSite {
    /// A slug such as `lisbon-lab`. It follows from the name when it is left out.
    id: Option<String>,
    name: String,
    org: Option<String>,
}

/// Adds a site. For owners, and admins of its organization.
#[utoipa::path(post, path = "/api/v1/sites", request_body = AddSite, responses((status = 201, body = Site)))]
async fn add_site(ctx: RequestContext, Body(body): Body<AddSite>) -> Result<(StatusCode, Json<Site>), Failure> {
    let user = ctx.user().await?;
    let new = NewSite { id: body.id.as_deref(), name: &body.name };
    let admin =
        access::as_admin_of(&ctx.engine, &user, orgs::or_default(body.org.as_deref()), Attempt::AddSite).await?;
    Ok((StatusCode::CREATED, Json(sites::add(&ctx.engine, &admin, new).await?)))
}

/// One of the caller's sites.
#[utoipa::path(get, path = "/api/v1/sites/{siteId}", params(("siteId" = String, Path)), responses((status = 200, body = Site)))]
async fn read_site(ctx: RequestContext, Path(id): Path<String>) -> JsonResponse<Site> {
    Ok(Json(sites::own(&ctx.engine, &ctx.user().await?, &id).await?))
}

/// Changes a site's name, or what it asks of machines. For owners, and admins of its organization.
#[utoipa::path(patch, path = "/api/v1/sites/{siteId}", params(("siteId" = String, Path)), request_body = SiteChange,
    responses((status = 200, body = Site)))]
async fn change_site(
    ctx: RequestContext,
    Path(id): Path<String>,
    Body(change): Body<SiteChange>,
) -> JsonResponse<Site> {
    let user = ctx.user().await?;
    let admin = sites::admin_of(&ctx.engine, &user, &id, Attempt::ChangeSite).await?;
    Ok(Json(sites::change(&ctx.engine, &admin, &id, change).await?))
}

/// Deletes a site, and revokes its tokens. For owners, and admins of its organization.
#[utoipa::path(delete, path = "/api/v1/sites/{siteId}", params(("siteId" = String, Path)), responses((status = 204)))]
async fn delete_site(ctx: RequestContext, Path(id): Path<String>) -> Result<StatusCode, Failure> {
    let user = ctx.user().await?;
    let admin = sites::admin_of(&ctx.engine, &user, &id, Attempt::DeleteSite).await?;
    sites::delete(&ctx.engine, &admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
