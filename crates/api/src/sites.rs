use axum::extract::Path;
use axum::{Json, http::StatusCode};
use doorward_http::{Failure, Visit};
use engine::sites::SiteChange;
use engine::{
    paging::{ListQuery, Page},
    sites::{NewSite, Site},
};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Answer, Routes,
    extract::{Body, Query},
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_sites, add_site)).routes(routes!(read_site, change_site, delete_site))
}

/// The sites on which the caller may see and pair machines.
#[utoipa::path(get, path = "/api/v1/sites", params(ListQuery), responses((status = 200, body = Page<Site>)))]
async fn list_sites(visit: Visit, Query(query): Query<ListQuery>) -> Answer<Page<Site>> {
    Ok(Json(visit.engine.sites(&visit.user().await?, &query).await?))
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
async fn add_site(visit: Visit, Body(body): Body<AddSite>) -> Result<(StatusCode, Json<Site>), Failure> {
    let user = visit.user().await?;
    let new = NewSite { id: body.id.as_deref(), name: &body.name, org: body.org.as_deref() };
    Ok((StatusCode::CREATED, Json(visit.engine.add_site(&visit.engine.as_admin(&user).await?, new).await?)))
}

/// One of the caller's sites.
#[utoipa::path(get, path = "/api/v1/sites/{siteId}", params(("siteId" = String, Path)), responses((status = 200, body = Site)))]
async fn read_site(visit: Visit, Path(id): Path<String>) -> Answer<Site> {
    Ok(Json(visit.engine.own_site(&visit.user().await?, &id).await?))
}

/// Changes a site's name, or what it asks of machines. For owners, and admins of its organization.
#[utoipa::path(patch, path = "/api/v1/sites/{siteId}", params(("siteId" = String, Path)), request_body = SiteChange,
    responses((status = 200, body = Site)))]
async fn change_site(visit: Visit, Path(id): Path<String>, Body(change): Body<SiteChange>) -> Answer<Site> {
    let user = visit.user().await?;
    Ok(Json(visit.engine.change_site(&visit.engine.as_admin(&user).await?, &id, change).await?))
}

/// Deletes a site, and revokes its tokens. For owners, and admins of its organization.
#[utoipa::path(delete, path = "/api/v1/sites/{siteId}", params(("siteId" = String, Path)), responses((status = 204)))]
async fn delete_site(visit: Visit, Path(id): Path<String>) -> Result<StatusCode, Failure> {
    let user = visit.user().await?;
    visit.engine.delete_site(&visit.engine.as_admin(&user).await?, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
