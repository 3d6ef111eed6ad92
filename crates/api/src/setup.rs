use axum::{Json, extract::FromRequestParts, http::request::Parts};
use base::Refusal;
use doorward_http::{Failure, RequestContext, RouteFlag, RouteGroup};
use identity::{
    passkeys,
    setup::{self, SetupStep, Wizard},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{JsonResponse, Routes, extract::Body, second_factor::NewBackupCodes};

pub const GROUPS: &[RouteGroup] = &[RouteGroup { paths: &["/auth/setup*"], flags: &[RouteFlag::SignsIn] }];

pub fn routes() -> Routes {
    Routes::new().routes(routes!(begin_setup)).routes(routes!(set_up_passkey)).routes(routes!(set_up_password))
}

#[derive(Deserialize, ToSchema)]
struct BeginSetup {
    #[serde(default)]
    setup_token: String,
    username: String,
    email: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct SetupBegun {
    user_id: String,
    /// What goes under `publicKey`. Null when the public URL's host is an IP address.
    #[schema(value_type = Option<Object>)]
    passkey_challenge: Option<Value>,
    totp_secret: String,
}

/// Begins the first run, and sets the cookie that the next step needs. 404 once there is an owner.
#[utoipa::path(post, path = "/auth/setup", security(()), request_body = BeginSetup, responses((status = 200, body = SetupBegun)))]
async fn begin_setup(ctx: RequestContext, body: Result<Body<BeginSetup>, Failure>) -> JsonResponse<SetupBegun> {
    let engine = &ctx.engine;
    // Before the body, so that a closed route answers everything alike.
    if !setup::is_needed(engine).await? {
        return Err(Refusal::SetupClosed.into());
    }
    let Body(body) = body?;
    let wizard = setup::begin(engine, &ctx.client, &body.setup_token, &body.username, body.email.as_deref()).await?;
    ctx.set_session_cookie(wizard.session_id()).await?;
    Ok(Json(SetupBegun {
        user_id: wizard.user_id().to_string(),
        passkey_challenge: if passkeys::are_supported(engine) {
            Some(setup::challenge(engine, &wizard).await?)
        } else {
            None
        },
        totp_secret: setup::totp(engine, &wizard)?.secret,
    }))
}

/// The browser that is running the wizard. As an extractor, it refuses before the body is read.
struct InWizard(RequestContext, Wizard);

impl FromRequestParts<doorward_http::AppState> for InWizard {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &doorward_http::AppState) -> Result<Self, Failure> {
        let ctx = RequestContext::from_request_parts(parts, state).await?;
        let wizard = ctx.wizard().await?;
        Ok(Self(ctx, wizard))
    }
}

#[derive(Deserialize, ToSchema)]
struct SetupPasskey {
    #[schema(value_type = Object)]
    credential: Value,
}

/// Gives the first owner a passkey, and signs them in.
#[utoipa::path(post, path = "/auth/setup/passkey", security(("cookie" = [])), request_body = SetupPasskey, responses((status = 200, body = NewBackupCodes)))]
async fn set_up_passkey(
    InWizard(ctx, wizard): InWizard,
    Body(body): Body<SetupPasskey>,
) -> JsonResponse<NewBackupCodes> {
    finish(&ctx, setup::add_passkey(&ctx.engine, &wizard, &body.credential).await?).await
}

#[derive(Deserialize, ToSchema)]
struct SetupPassword {
    password: String,
    /// The current code of `totp_secret`.
    totp: String,
}

/// Gives the first owner a password with TOTP, and signs them in.
#[utoipa::path(post, path = "/auth/setup/password", security(("cookie" = [])), request_body = SetupPassword, responses((status = 200, body = NewBackupCodes)))]
async fn set_up_password(
    InWizard(ctx, wizard): InWizard,
    Body(body): Body<SetupPassword>,
) -> JsonResponse<NewBackupCodes> {
    finish(&ctx, setup::add_password(&ctx.engine, &wizard, &body.password, &body.totp).await?).await
}

async fn finish(ctx: &RequestContext, step: SetupStep) -> JsonResponse<NewBackupCodes> {
    ctx.sign_in_if_admitted(step.admission).await?;
    Ok(NewBackupCodes::of(step.backup_codes))
}
