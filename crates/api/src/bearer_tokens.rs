use axum::{Json, http::StatusCode};
use doorward_http::{Failure, RequestContext};
use identity::{
    registration::{self, UsernameRegistration},
    sessions::{self, Admission},
    sign_in::{self, PasswordSignIn},
};
use rules::wire::{BearerLogin, BearerRegistration, BearerSession};
use utoipa_axum::routes;

use super::{JsonResponse, Routes, extract::Body};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(register_for_token)).routes(routes!(sign_in_for_token)).routes(routes!(end_token))
}

async fn session(ctx: &RequestContext, admission: Admission) -> JsonResponse<BearerSession> {
    let bearer = sessions::issue_bearer_token(&ctx.engine, &admission).await?;
    ctx.trust_device(&admission);
    let account = &admission.account;
    Ok(Json(BearerSession {
        id: account.id.to_string(),
        username: account.sign_in_name().to_owned(),
        display_name: account.name().to_owned(),
        token: bearer.token.expose().to_owned(),
        expires_at: bearer.expires_at.millis(),
        mfa_setup_required: account.guards.must_enrol(),
    }))
}

/// Registers an account without an email, and gives an opaque token. 403 unless registration is open.
#[utoipa::path(post, path = "/api/users/register", security(()), request_body = BearerRegistration, responses((status = 200, body = BearerSession)))]
async fn register_for_token(ctx: RequestContext, Body(body): Body<BearerRegistration>) -> JsonResponse<BearerSession> {
    let request = UsernameRegistration {
        username: &body.username,
        password: &body.password,
        display_name: body.display_name.as_deref(),
    };
    session(&ctx, registration::register_username(&ctx.engine, &ctx.client, request).await?).await
}

/// Gives a new opaque token, and leaves the user's others alive. 401 `MFA_REQUIRED` when `totp` is due.
#[utoipa::path(post, path = "/api/users/login", security(()), request_body = BearerLogin, responses((status = 200, body = BearerSession)))]
async fn sign_in_for_token(ctx: RequestContext, Body(body): Body<BearerLogin>) -> JsonResponse<BearerSession> {
    let request = PasswordSignIn {
        name: &body.username,
        password: &body.password,
        code: body.totp.as_deref(),
        org: None,
        is_one_step: true,
    };
    session(&ctx, sign_in::with_password(&ctx.engine, &ctx.client, request).await?).await
}

/// Ends the caller's token, and no other.
#[utoipa::path(post, path = "/api/users/logout", responses((status = 204)))]
async fn end_token(ctx: RequestContext) -> Result<StatusCode, Failure> {
    super::sessions::end_current_session(ctx).await
}
