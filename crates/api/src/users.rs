use axum::{Json, extract::Path, http::StatusCode};
use base::{
    ids::UserId,
    paging::{ListQuery, Page},
};
use doorward_http::{Failure, RequestContext};
use identity::{
    access::{self, Attempt},
    orgs,
    users::{self, AddedUser, NewUser, Profile, UserChange},
};
use rules::roles::Role;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    JsonResponse, Routes,
    extract::{Body, Query},
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_users, add_user)).routes(routes!(read_user, change_user, delete_user))
}

/// All users for an owner, and for an admin the members of their organizations.
#[utoipa::path(get, path = "/api/v1/users", params(ListQuery), responses((status = 200, body = Page<Profile>)))]
async fn list_users(ctx: RequestContext, Query(query): Query<ListQuery>) -> JsonResponse<Page<Profile>> {
    let user = ctx.user().await?;
    Ok(Json(users::list(&ctx.engine, &access::as_admin_within(&ctx.engine, &user, None).await?, &query).await?))
}

#[derive(Deserialize, ToSchema)]
struct AddUser {
    email: String,
    /// Without one, the user is invited.
    password: Option<String>,
    username: Option<String>,
    role: Option<Role>,
    org: Option<String>,
    sites: Option<Vec<String>>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum UserAdded {
    New {
        #[serde(flatten)]
        profile: Box<Profile>,
        #[serde(skip_serializing_if = "Option::is_none")]
        invite_url: Option<String>,
        /// There if the invitation was not mailed, because the address has had too many mails.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        mail_withheld: bool,
    },
    /// The address has an account, whose holder was asked by mail to join. `id` is null.
    Asked { id: Option<String>, invited: bool },
}

/// Adds or invites a user. For owners, and admins of the organization.
#[utoipa::path(post, path = "/api/v1/users", request_body = AddUser, responses((status = 201, body = UserAdded)))]
async fn add_user(ctx: RequestContext, Body(body): Body<AddUser>) -> Result<(StatusCode, Json<UserAdded>), Failure> {
    let user = ctx.user().await?;
    let new = NewUser {
        email: &body.email,
        username: body.username.as_deref(),
        password: body.password.as_deref(),
        role: body.role.unwrap_or(Role::Member),
        sites: body.sites.as_deref().unwrap_or_default(),
    };
    let admin =
        access::as_admin_of(&ctx.engine, &user, orgs::or_default(body.org.as_deref()), Attempt::AddUser).await?;
    let added = match users::invite(&ctx.engine, &admin, new).await? {
        AddedUser::New { profile, invite_url, is_mail_withheld } => {
            UserAdded::New { profile, invite_url, mail_withheld: is_mail_withheld }
        }
        AddedUser::Asked { .. } => UserAdded::Asked { id: None, invited: true },
    };
    Ok((StatusCode::CREATED, Json(added)))
}

/// One user. For owners, and admins of one of the user's organizations.
#[utoipa::path(get, path = "/api/v1/users/{id}", params(("id" = String, Path)), responses((status = 200, body = Profile)))]
async fn read_user(ctx: RequestContext, Path(id): Path<UserId>) -> JsonResponse<Profile> {
    let user = ctx.user().await?;
    Ok(Json(users::get(&ctx.engine, &access::as_admin(&ctx.engine, &user).await?, &id).await?))
}

/// What is left out stays as it is.
#[derive(Deserialize, ToSchema)]
struct ChangeUser {
    disabled: Option<bool>,
    owner: Option<bool>,
    display_name: Option<String>,
}

/// Disables, promotes or renames a user. For owners.
#[utoipa::path(patch, path = "/api/v1/users/{id}", params(("id" = String, Path)), request_body = ChangeUser, responses((status = 200, body = Profile)))]
async fn change_user(
    ctx: RequestContext,
    Path(id): Path<UserId>,
    Body(body): Body<ChangeUser>,
) -> JsonResponse<Profile> {
    let user = ctx.user().await?;
    let change = UserChange { disabled: body.disabled, owner: body.owner, display_name: body.display_name.as_deref() };
    Ok(Json(users::change(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &id, change).await?))
}

/// Deletes a user. For owners.
#[utoipa::path(delete, path = "/api/v1/users/{id}", params(("id" = String, Path)), responses((status = 204)))]
async fn delete_user(ctx: RequestContext, Path(id): Path<UserId>) -> Result<StatusCode, Failure> {
    let user = ctx.user().await?;
    users::delete(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
