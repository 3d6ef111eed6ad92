use axum::{Json, extract::Path, http::StatusCode, response::Response};
use base::paging::{ListQuery, Page};
use doorward_http::{Failure, RequestContext};
use engine::account_export::{self, Export};
use futures_util::stream;
use identity::{
    account,
    audit::{self, Activity},
    devices::{self, TrustedDevice},
    users::Profile,
};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    JsonResponse, Message, Routes, exports,
    extract::{Body, Query},
    message,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(own_profile, change_own_profile, delete_account))
        .routes(routes!(request_email_change))
        .routes(routes!(export_account))
        .routes(routes!(list_activity))
        .routes(routes!(list_trusted_devices))
        .routes(routes!(forget_device))
}

/// The caller's profile.
#[utoipa::path(get, path = "/api/v1/account", responses((status = 200, body = Profile)))]
async fn own_profile(ctx: RequestContext) -> JsonResponse<Profile> {
    Ok(Json(account::profile(&ctx.engine, &ctx.user().await?).await?))
}

#[derive(Deserialize, ToSchema)]
struct ChangeProfile {
    /// An empty one removes it.
    display_name: String,
}

/// Changes the caller's name.
#[utoipa::path(patch, path = "/api/v1/account", request_body = ChangeProfile, responses((status = 200, body = Profile)))]
async fn change_own_profile(ctx: RequestContext, Body(body): Body<ChangeProfile>) -> JsonResponse<Profile> {
    Ok(Json(account::set_display_name(&ctx.engine, &ctx.user().await?, &body.display_name).await?))
}

/// Deletes the caller's account, unless they are the last owner. Needs a recent sign-in.
#[utoipa::path(delete, path = "/api/v1/account", responses((status = 204)))]
async fn delete_account(ctx: RequestContext) -> Result<StatusCode, Failure> {
    account::delete(&ctx.engine, &ctx.user().await?.recently_authenticated()?).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
struct ChangeEmail {
    email: String,
}

/// Mails a link to the new address, which the caller opens while signed in. Needs a recent sign-in.
#[utoipa::path(post, path = "/api/v1/account/email", request_body = ChangeEmail, responses((status = 200, body = Message)))]
async fn request_email_change(ctx: RequestContext, Body(body): Body<ChangeEmail>) -> JsonResponse<Message> {
    account::request_email_change(&ctx.engine, &ctx.user().await?.recently_authenticated()?, &body.email).await?;
    message("We have written to that address. Open the link in the mail to finish.")
}

/// All that is kept about the caller, secrets aside. Needs a recent sign-in.
#[utoipa::path(get, path = "/api/v1/account/export", responses((status = 200, body = Export)))]
async fn export_account(ctx: RequestContext) -> Result<Response, Failure> {
    let download = account_export::download(&ctx.engine, &ctx.user().await?.recently_authenticated()?).await?;
    let parts = stream::try_unfold((download, ctx.engine), async |(mut download, engine)| {
        Ok(download.next(&engine).await?.map(|part| (part, (download, engine))))
    });
    exports::file("account.json", "application/json", parts).await
}

/// What the caller did, and what was done or tried on their account, newest first.
#[utoipa::path(get, path = "/api/v1/account/activity", params(ListQuery), responses((status = 200, body = Page<Activity>)))]
async fn list_activity(ctx: RequestContext, Query(query): Query<ListQuery>) -> JsonResponse<Page<Activity>> {
    Ok(Json(audit::activity(&ctx.engine, &ctx.user().await?, &query).await?))
}

/// The caller's trusted devices, of which there are at most 50.
#[utoipa::path(get, path = "/api/v1/account/devices", responses((status = 200, body = Page<TrustedDevice>)))]
async fn list_trusted_devices(ctx: RequestContext) -> JsonResponse<Page<TrustedDevice>> {
    Ok(Json(Page { items: devices::list(&ctx.engine, &ctx.user().await?).await?, next_cursor: None }))
}

/// Stops trusting a device.
#[utoipa::path(delete, path = "/api/v1/account/devices/{id}", params(("id" = String, Path)), responses((status = 204)))]
async fn forget_device(ctx: RequestContext, Path(id): Path<String>) -> Result<StatusCode, Failure> {
    devices::forget(&ctx.engine, &ctx.user().await?, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
