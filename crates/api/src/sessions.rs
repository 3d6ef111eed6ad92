use axum::{Json, extract::Path, http::StatusCode};
use base::{Refusal, clock::Timestamp, ids::SessionId};
use doorward_http::{Failure, RequestContext, RouteFlag, RouteGroup};
use engine::authentication;
use identity::{
    access::User,
    sessions::{self, ListedSession, Tokens},
};
use rules::roles::Role;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{JsonResponse, Routes, extract::Body};

pub const GROUPS: &[RouteGroup] = &[RouteGroup { paths: &["/api/auth/session*"], flags: &[RouteFlag::SignsIn] }];

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(current_session, exchange_for_cookie, end_current_session))
        .routes(routes!(sign_out))
        .routes(routes!(refresh_session))
        .routes(routes!(list_sessions, end_other_sessions))
        .routes(routes!(end_session))
}

#[derive(Serialize, ToSchema)]
struct CurrentSession {
    user: SessionUser,
    expires_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
struct SessionUser {
    id: String,
    email: Option<String>,
    username: Option<String>,
    role: Role,
    #[serde(rename = "passkeyEnrolled")]
    passkey_enrolled: bool,
}

impl CurrentSession {
    fn of(user: &User) -> Json<Self> {
        let account = user.account().clone();
        Json(Self {
            user: SessionUser {
                id: account.id.into(),
                email: account.email,
                username: account.username,
                role: account.role,
                passkey_enrolled: account.guards.has_passkey,
            },
            expires_at: user.expires_at(),
        })
    }
}

/// The caller's session.
#[utoipa::path(get, path = "/api/auth/session", responses((status = 200, body = CurrentSession)))]
async fn current_session(ctx: RequestContext) -> JsonResponse<CurrentSession> {
    Ok(CurrentSession::of(&ctx.user().await?))
}

#[derive(Deserialize, ToSchema)]
struct Exchange {
    access_token: Option<String>,
    /// Another name for `access_token`. An ID token that was issued to a service is refused.
    #[serde(rename = "idToken")]
    id_token: Option<String>,
}

/// Sets the cookie for the session of an access token.
#[utoipa::path(post, path = "/api/auth/session", security(()), request_body = Exchange, responses((status = 200, body = CurrentSession)))]
async fn exchange_for_cookie(ctx: RequestContext, Body(body): Body<Exchange>) -> JsonResponse<CurrentSession> {
    let token =
        body.access_token.or(body.id_token).ok_or(Refusal::malformed(rules::messages::required("access_token")))?;
    let id = authentication::session_id_of_jwt(&ctx.engine, &ctx.client, &token).await?;
    let user = sessions::find(&ctx.engine, &ctx.client, &id).await?.into_user()?;
    ctx.set_session_cookie(user.id()).await?;
    Ok(CurrentSession::of(&user))
}

/// Ends the caller's session: its cookie, access tokens and refresh token.
#[utoipa::path(delete, path = "/api/auth/session", responses((status = 204)))]
pub async fn end_current_session(ctx: RequestContext) -> Result<StatusCode, Failure> {
    ctx.sign_out().await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The same as `DELETE /api/auth/session`.
#[utoipa::path(post, path = "/api/auth/logout", responses((status = 204)))]
async fn sign_out(ctx: RequestContext) -> Result<StatusCode, Failure> {
    end_current_session(ctx).await
}

#[derive(Deserialize, ToSchema)]
struct Refresh {
    refresh_token: String,
}

/// Trades a refresh token for new tokens. Shown again after 10 seconds, it ends the session.
#[utoipa::path(post, path = "/api/auth/refresh", security(()), request_body = Refresh, responses((status = 200, body = Tokens)))]
async fn refresh_session(ctx: RequestContext, Body(body): Body<Refresh>) -> JsonResponse<Tokens> {
    Ok(Json(sessions::refresh(&ctx.engine, &ctx.client, &body.refresh_token).await?))
}

/// The caller's sessions, however they are carried.
#[utoipa::path(get, path = "/auth/sessions", responses((status = 200, body = Vec<ListedSession>)))]
async fn list_sessions(ctx: RequestContext) -> JsonResponse<Vec<ListedSession>> {
    Ok(Json(sessions::list(&ctx.engine, &ctx.user().await?).await?))
}

/// Ends all the caller's sessions but this one.
#[utoipa::path(delete, path = "/auth/sessions", responses((status = 204)))]
async fn end_other_sessions(ctx: RequestContext) -> Result<StatusCode, Failure> {
    sessions::end_others(&ctx.engine, &ctx.user().await?).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Ends one of the caller's sessions.
#[utoipa::path(delete, path = "/auth/sessions/{id}", params(("id" = String, Path)), responses((status = 204)))]
async fn end_session(ctx: RequestContext, Path(id): Path<SessionId>) -> Result<StatusCode, Failure> {
    sessions::end(&ctx.engine, &ctx.user().await?, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
