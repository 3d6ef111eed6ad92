use axum::{
    Json,
    http::{HeaderMap, Method, header},
    response::{IntoResponse, Response},
};
use base::{Error, Refusal};
use doorward_http::{BrowserFlow, Failure, RequestContext, RouteFlag, RouteGroup};
use identity::{mailed_links, registration, return_urls, sessions::Tokens};
use rules::rate_limits::Limit;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    JsonResponse, Message, Routes,
    extract::{Body, Query},
    message,
    sign_in::tokens,
};

pub const GROUPS: &[RouteGroup] =
    &[RouteGroup { paths: &["/api/auth/magic-link/verify*"], flags: &[RouteFlag::SignsIn] }];

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(register))
        .routes(routes!(resend_verification))
        .routes(routes!(forgot_password))
        .routes(routes!(reset_password))
        .routes(routes!(request_magic_link))
        .routes(routes!(use_magic_link))
}

/// These routes answer 200 for any address, so the message says when it has had too many mails.
fn mailed(outcome: base::Result<()>, sent: &'static str) -> JsonResponse<Message> {
    match outcome {
        Ok(()) => message(sent),
        Err(Error::Refused(Refusal::Limited { limit: Limit::RecipientMails, .. })) => {
            message("No new mail was sent, as too many have been asked for. Use the latest one, or try again later.")
        }
        Err(error) => Err(error.into()),
    }
}

#[derive(Deserialize, ToSchema)]
struct Register {
    email: String,
    password: String,
    /// An organization that is open to sign-ups.
    org_slug: Option<String>,
    /// A path on this server, or a service's redirect URI, to go to afterwards.
    redirect_uri: Option<String>,
}

/// Registers an account, which can sign in once its email is verified. A known address gets the same answer.
#[utoipa::path(post, path = "/api/auth/register", security(()), request_body = Register, responses((status = 200, body = Message)))]
async fn register(ctx: RequestContext, Body(body): Body<Register>) -> JsonResponse<Message> {
    let then = return_urls::resolve(&ctx.engine, body.redirect_uri.as_deref()).await?;
    let mark =
        registration::register(&ctx.engine, &ctx.client, &body.email, &body.password, body.org_slug.as_deref(), &then)
            .await;
    let outcome = mark.map(|mark| ctx.keep_registration_mark(&mark));
    mailed(outcome, "We have written to that address. Open the link in the mail to finish.")
}

#[derive(Deserialize, ToSchema)]
struct RequestLink {
    email: String,
    /// A path on this server, or a service's redirect URI, to go to afterwards.
    redirect_uri: Option<String>,
}

/// Mails a new verification link, if a registration waits for the address. Any address gets the same answer.
#[utoipa::path(post, path = "/api/auth/resend-verification", security(()), request_body = RequestLink, responses((status = 200, body = Message)))]
async fn resend_verification(ctx: RequestContext, Body(body): Body<RequestLink>) -> JsonResponse<Message> {
    let then = return_urls::resolve(&ctx.engine, body.redirect_uri.as_deref()).await?;
    let outcome = mailed_links::resend_verification(&ctx.engine, &ctx.client, &body.email, &then).await;
    mailed(outcome, "If that address is waiting to be verified, a new link is on its way.")
}

/// Mails a link that lasts an hour. Any address gets the same answer.
#[utoipa::path(post, path = "/api/auth/forgot-password", security(()), request_body = RequestLink, responses((status = 200, body = Message)))]
async fn forgot_password(ctx: RequestContext, Body(body): Body<RequestLink>) -> JsonResponse<Message> {
    let then = return_urls::resolve(&ctx.engine, body.redirect_uri.as_deref()).await?;
    let outcome = mailed_links::request_password_reset(&ctx.engine, &ctx.client, &body.email, &then).await;
    mailed(outcome, "If that address has an account, a link to reset its password is on its way.")
}

#[derive(Deserialize, ToSchema)]
struct ResetPassword {
    token: String,
    new_password: String,
    /// Also deletes the user's API keys.
    revoke_api_keys: Option<bool>,
}

/// Sets a new password, and ends every session, trusted device and pending link. TOTP stays in force.
#[utoipa::path(post, path = "/api/auth/reset-password", security(()), request_body = ResetPassword, responses((status = 200, body = Message)))]
async fn reset_password(ctx: RequestContext, Body(body): Body<ResetPassword>) -> JsonResponse<Message> {
    mailed_links::reset_password(
        &ctx.engine,
        &ctx.client,
        &body.token,
        &body.new_password,
        body.revoke_api_keys == Some(true),
    )
    .await?;
    message("Your password is reset. Sign in with the new one.")
}

/// Mails a link that signs in once, within 15 minutes. Any address gets the same answer.
#[utoipa::path(post, path = "/api/auth/magic-link/request", security(()), request_body = RequestLink, responses((status = 200, body = Message)))]
async fn request_magic_link(ctx: RequestContext, Body(body): Body<RequestLink>) -> JsonResponse<Message> {
    let then = return_urls::resolve(&ctx.engine, body.redirect_uri.as_deref()).await?;
    let outcome = mailed_links::request_magic_link(&ctx.engine, &ctx.client, &body.email, &then).await;
    mailed(outcome, "If that address has an account, a sign-in link is on its way.")
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct MagicLink {
    token: String,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum MagicLinkSignIn {
    Done(Tokens),
    SecondFactorDue { requires_mfa: bool, preauth_token: String, message: &'static str },
}

/// Spends the link if `Accept` or `Content-Type` is JSON. Otherwise answers a page whose button does.
#[utoipa::path(
    get, path = "/api/auth/magic-link/verify", security(()), params(MagicLink),
    responses((status = 200, content((MagicLinkSignIn = "application/json"), (String = "text/html"))))
)]
async fn use_magic_link(
    ctx: RequestContext,
    method: Method,
    headers: HeaderMap,
    query: Result<Query<MagicLink>, Failure>,
) -> Result<Response, Failure> {
    let names = |name, media_type| {
        headers.get(name).and_then(|value| value.to_str().ok()).is_some_and(|value| value.contains(media_type))
    };
    let wants_json = names(header::ACCEPT, "application/json") || names(header::CONTENT_TYPE, "application/json");
    // Scanners send HEAD, and some accept every type that they can think of.
    if method != Method::GET || !wants_json || names(header::ACCEPT, "text/html") {
        return Ok(ctx.show(BrowserFlow::MagicLink).await);
    }
    let admission = mailed_links::sign_in_with_magic_link(&ctx.engine, &ctx.client, &query?.0.token).await?;
    let tokens = tokens(&ctx, &admission).await?;
    let answer = match admission.stage.awaits_second_factor() {
        true => MagicLinkSignIn::SecondFactorDue {
            requires_mfa: true,
            preauth_token: tokens.access_token,
            message: "Finish signing in with a second factor.",
        },
        false => MagicLinkSignIn::Done(tokens),
    };
    Ok(Json(answer).into_response())
}
