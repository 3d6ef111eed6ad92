use axum::Json;
use base::totp::TotpEnrolment;
use doorward_http::RequestContext;
use identity::second_factor;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{JsonResponse, Routes, SUCCESS, Success, extract::Body};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(begin_totp))
        .routes(routes!(enable_totp))
        .routes(routes!(renew_backup_codes))
        .routes(routes!(disable_totp))
}

#[derive(Serialize, ToSchema)]
pub struct NewBackupCodes {
    success: bool,
    /// Shown this once.
    backup_codes: Vec<String>,
}

impl NewBackupCodes {
    pub fn of(backup_codes: Vec<String>) -> Json<Self> {
        Json(Self { success: true, backup_codes })
    }
}

#[derive(Deserialize, ToSchema)]
struct Code {
    code: String,
}

/// Makes a TOTP secret, which is pending for 10 minutes. Needs a recent sign-in.
#[utoipa::path(post, path = "/api/mfa/setup", responses((status = 200, body = TotpEnrolment)))]
async fn begin_totp(ctx: RequestContext) -> JsonResponse<TotpEnrolment> {
    Ok(Json(second_factor::begin_totp(&ctx.engine, &ctx.session().await?.can_enroll_mfa()?).await?))
}

/// Turns TOTP on, given a code of the pending secret.
#[utoipa::path(post, path = "/api/mfa/verify-setup", request_body = Code, responses((status = 200, body = NewBackupCodes)))]
async fn enable_totp(ctx: RequestContext, Body(body): Body<Code>) -> JsonResponse<NewBackupCodes> {
    Ok(NewBackupCodes::of(
        second_factor::enable_totp(&ctx.engine, &ctx.session().await?.can_enroll_mfa()?, &body.code).await?,
    ))
}

/// Replaces the backup codes. Needs a recent sign-in.
#[utoipa::path(post, path = "/api/mfa/backup-codes", responses((status = 200, body = NewBackupCodes)))]
async fn renew_backup_codes(ctx: RequestContext) -> JsonResponse<NewBackupCodes> {
    Ok(NewBackupCodes::of(
        second_factor::renew_backup_codes(&ctx.engine, &ctx.user().await?.recently_authenticated()?).await?,
    ))
}

/// Turns TOTP off, given a TOTP or backup code. Needs a recent sign-in.
#[utoipa::path(post, path = "/api/mfa/disable", request_body = Code, responses((status = 200, body = Success)))]
async fn disable_totp(ctx: RequestContext, Body(body): Body<Code>) -> JsonResponse<Success> {
    second_factor::disable_totp(&ctx.engine, &ctx.user().await?.recently_authenticated()?, &body.code).await?;
    Ok(SUCCESS)
}
