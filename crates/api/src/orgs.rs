use axum::{Json, extract::Path, http::StatusCode};
use base::{
    ids::UserId,
    paging::{ListQuery, Page},
};
use doorward_http::{Failure, RequestContext};
use engine::policies::{self, OrganizationChange};
use identity::{
    access::{self, Attempt},
    orgs::{self, MembershipChange, Organization},
    users::{self, Profile},
};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    JsonResponse, Routes, SUCCESS, Success,
    extract::{Body, Query},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_organizations, add_organization))
        .routes(routes!(read_organization, change_organization, delete_organization))
        .routes(routes!(list_members))
        .routes(routes!(read_member, change_membership, remove_member))
}

/// The organizations that the caller administers.
#[utoipa::path(get, path = "/api/v1/orgs", params(ListQuery), responses((status = 200, body = Page<Organization>)))]
async fn list_organizations(ctx: RequestContext, Query(query): Query<ListQuery>) -> JsonResponse<Page<Organization>> {
    let user = ctx.user().await?;
    Ok(Json(orgs::list(&ctx.engine, &access::as_admin(&ctx.engine, &user).await?, &query).await?))
}

#[derive(Deserialize, ToSchema)]
struct AddOrganization {
    slug: String,
    name: String,
}

/// Adds an organization. For owners.
#[utoipa::path(post, path = "/api/v1/orgs", request_body = AddOrganization, responses((status = 201, body = Organization)))]
async fn add_organization(
    ctx: RequestContext,
    Body(body): Body<AddOrganization>,
) -> Result<(StatusCode, Json<Organization>), Failure> {
    let user = ctx.user().await?;
    let org = orgs::add(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &body.slug, &body.name).await?;
    Ok((StatusCode::CREATED, Json(org)))
}

/// One organization. For owners and its admins.
#[utoipa::path(get, path = "/api/v1/orgs/{org}", params(("org" = String, Path)), responses((status = 200, body = Organization)))]
async fn read_organization(ctx: RequestContext, Path(org): Path<String>) -> JsonResponse<Organization> {
    let user = ctx.user().await?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::UseAdminArea).await?;
    Ok(Json(orgs::get(&ctx.engine, &admin).await?))
}

/// Changes an organization's name, policies or status. For owners and its admins.
#[utoipa::path(patch, path = "/api/v1/orgs/{org}", params(("org" = String, Path)), request_body = OrganizationChange, responses((status = 200, body = Organization)))]
async fn change_organization(
    ctx: RequestContext,
    Path(org): Path<String>,
    Body(change): Body<OrganizationChange>,
) -> JsonResponse<Organization> {
    let user = ctx.user().await?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::ChangeOrganization).await?;
    Ok(Json(policies::change_organization(&ctx.engine, &admin, change).await?))
}

/// An organization's members. For owners and its admins.
#[utoipa::path(get, path = "/api/v1/orgs/{org}/members", params(("org" = String, Path), ListQuery), responses((status = 200, body = Page<Profile>)))]
async fn list_members(
    ctx: RequestContext,
    Path(org): Path<String>,
    Query(query): Query<ListQuery>,
) -> JsonResponse<Page<Profile>> {
    let user = ctx.user().await?;
    Ok(Json(users::list(&ctx.engine, &access::as_admin_within(&ctx.engine, &user, Some(&org)).await?, &query).await?))
}

/// Changes an existing membership. For owners and the organization's admins.
#[utoipa::path(put, path = "/api/v1/orgs/{org}/members/{id}", params(("org" = String, Path), ("id" = String, Path)), request_body = MembershipChange, responses((status = 200, body = Profile)))]
async fn change_membership(
    ctx: RequestContext,
    Path((org, id)): Path<(String, UserId)>,
    Body(change): Body<MembershipChange>,
) -> JsonResponse<Profile> {
    let user = ctx.user().await?;
    let admin = orgs::admin_for_change(&ctx.engine, &user, &org, &change).await?;
    Ok(Json(orgs::change_membership(&ctx.engine, &admin, &id, change).await?))
}

/// Ends a membership. The user keeps their account.
#[utoipa::path(delete, path = "/api/v1/orgs/{org}/members/{id}", params(("org" = String, Path), ("id" = String, Path)), responses((status = 200, body = Success)))]
async fn remove_member(ctx: RequestContext, Path((org, id)): Path<(String, UserId)>) -> JsonResponse<Success> {
    let user = ctx.user().await?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::RemoveMember).await?;
    orgs::remove_member(&ctx.engine, &admin, &id).await?;
    Ok(SUCCESS)
}

/// One member. For owners and the organization's admins.
#[utoipa::path(get, path = "/api/v1/orgs/{org}/members/{id}", params(("org" = String, Path), ("id" = String, Path)),
    responses((status = 200, body = Profile)))]
async fn read_member(ctx: RequestContext, Path((org, id)): Path<(String, UserId)>) -> JsonResponse<Profile> {
    let user = ctx.user().await?;
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::UseAdminArea).await?;
    Ok(Json(orgs::member(&ctx.engine, &admin, &id).await?))
}

/// Deletes an organization with its sites, machines, services and providers. For owners.
#[utoipa::path(delete, path = "/api/v1/orgs/{org}", params(("org" = String, Path)), responses((status = 204)))]
async fn delete_organization(ctx: RequestContext, Path(org): Path<String>) -> Result<StatusCode, Failure> {
    let user = ctx.user().await?;
    orgs::delete(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &org).await?;
    Ok(StatusCode::NO_CONTENT)
}
