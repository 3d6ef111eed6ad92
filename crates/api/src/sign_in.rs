use axum::Json;
use base::Refusal;
use doorward_http::RequestContext;
use identity::{
    passkeys::Assertion,
    passwords,
    sessions::{self, Admission, Tokens},
    sign_in::{self, Confirmation, PasswordSignIn, SecondFactor},
};
use rules::names::non_blank;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{JsonResponse, Message, Routes, SUCCESS, Success, extract::Body, message};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(sign_in))
        .routes(routes!(verify_second_factor))
        .routes(routes!(reauthenticate))
        .routes(routes!(change_password))
}

/// Hands a sign-in to a program.
pub async fn tokens(ctx: &RequestContext, admission: &Admission) -> base::Result<Tokens> {
    let tokens = sessions::issue_tokens(&ctx.engine, admission).await?;
    ctx.trust_device(admission);
    Ok(tokens)
}

/// Either field takes either kind of name.
pub fn either<'a>(email: &'a Option<String>, username: &'a Option<String>) -> Option<&'a str> {
    non_blank(email.as_deref()).or(username.as_deref())
}

#[derive(Deserialize, ToSchema)]
struct SignIn {
    email: Option<String>,
    username: Option<String>,
    password: String,
    /// A TOTP or backup code, to finish in one step.
    totp: Option<String>,
    org_slug: Option<String>,
}

/// Signs in by password. If a second factor is due, the answer has `mfa_required`.
#[utoipa::path(post, path = "/api/auth/login", security(()), request_body = SignIn, responses((status = 200, body = Tokens)))]
async fn sign_in(ctx: RequestContext, Body(body): Body<SignIn>) -> JsonResponse<Tokens> {
    let request = PasswordSignIn {
        name: either(&body.email, &body.username).unwrap_or_default(),
        password: &body.password,
        code: body.totp.as_deref(),
        org: body.org_slug.as_deref(),
        is_one_step: false,
    };
    let admission = sign_in::with_password(&ctx.engine, &ctx.client, request).await?;
    Ok(Json(tokens(&ctx, &admission).await?))
}

#[derive(Deserialize, ToSchema)]
struct VerifySecondFactor {
    preauth_token: String,
    /// A TOTP, backup or mailed code.
    code: Option<String>,
    /// With `credential`, a passkey's answer instead.
    challenge_id: Option<String>,
    #[schema(value_type = Option<Object>)]
    credential: Option<Value>,
}

fn assertion<'a>(challenge_id: &'a Option<String>, credential: &'a Option<Value>) -> Option<Assertion<'a>> {
    Some(Assertion { challenge_id: challenge_id.as_ref()?, credential: credential.as_ref()? })
}

/// Finishes a sign-in that is waiting for its second factor.
#[utoipa::path(post, path = "/api/auth/mfa/verify", security(()), request_body = VerifySecondFactor, responses((status = 200, body = Tokens)))]
async fn verify_second_factor(ctx: RequestContext, Body(body): Body<VerifySecondFactor>) -> JsonResponse<Tokens> {
    let session = sessions::pending_session(&ctx.engine, &ctx.client, &body.preauth_token).await?;
    let factor = assertion(&body.challenge_id, &body.credential)
        .map_or(SecondFactor::Code(body.code.as_deref().unwrap_or_default()), SecondFactor::Passkey);
    let admission = sign_in::verify_second_factor(&ctx.engine, &session, factor).await?;
    Ok(Json(tokens(&ctx, &admission).await?))
}

#[derive(Deserialize, ToSchema)]
struct Reauthenticate {
    password: Option<String>,
    totp: Option<String>,
    /// With `credential`, a passkey's answer instead.
    challenge_id: Option<String>,
    #[schema(value_type = Option<Object>)]
    credential: Option<Value>,
}

/// Confirms identity, by password or passkey, for 15 minutes of sensitive changes.
#[utoipa::path(post, path = "/api/auth/reauthenticate", request_body = Reauthenticate, responses((status = 200, body = Success)))]
async fn reauthenticate(ctx: RequestContext, Body(body): Body<Reauthenticate>) -> JsonResponse<Success> {
    let session = ctx.session().await?;
    let confirmation = assertion(&body.challenge_id, &body.credential)
        .map(Confirmation::Passkey)
        .or(body.password.as_deref().map(Confirmation::Password));
    let confirmation = confirmation.ok_or(Refusal::malformed(base::messages::password_or_passkey()))?;
    ctx.reauthenticate(&session, confirmation, body.totp.as_deref()).await?;
    Ok(SUCCESS)
}

#[derive(Deserialize, ToSchema)]
struct ChangePassword {
    current_password: String,
    new_password: String,
}

/// Replaces the password and ends every other session.
#[utoipa::path(post, path = "/api/auth/change-password", request_body = ChangePassword, responses((status = 200, body = Message)))]
async fn change_password(ctx: RequestContext, Body(body): Body<ChangePassword>) -> JsonResponse<Message> {
    passwords::change(&ctx.engine, &ctx.user().await?, &body.current_password, &body.new_password).await?;
    message("Your password is changed, and your other sessions have ended.")
}
