use axum::{
    Json,
    extract::State,
    http::header,
    response::{IntoResponse, Response},
};
use doorward_http::{AppState, Failure, RouteFlag, RouteGroup};
use engine::instance;
use identity::tokens;
use rules::wire::Identity;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{JsonResponse, Routes, caller::Caller};

pub const GROUPS: &[RouteGroup] = &[
    RouteGroup { paths: &["/healthz", "/api/v1/me"], flags: &[RouteFlag::NoSession] },
    // A supervisor that restarted the process for overload or its clock would make things worse.
    RouteGroup { paths: &["/healthz"], flags: &[RouteFlag::AlwaysServed] },
    RouteGroup { paths: &["/healthz*", "/readyz*"], flags: &[RouteFlag::Api] },
];

pub fn routes() -> Routes {
    Routes::new().routes(routes!(health)).routes(routes!(readiness)).routes(routes!(jwks)).routes(routes!(me))
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
}

/// Answers while the process runs.
#[utoipa::path(get, path = "/healthz", security(()), responses((status = 200, body = Health)))]
async fn health() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Answers 200 while the server can serve from its database, and otherwise 503 with the cause.
#[utoipa::path(get, path = "/readyz", security(()), responses((status = 200, body = Health)))]
async fn readiness(State(state): State<AppState>) -> JsonResponse<Health> {
    instance::check_ready(&state.engine).await?;
    Ok(health().await)
}

/// The public keys that verify this server's tokens.
#[utoipa::path(get, path = "/.well-known/jwks.json", security(()), responses((status = 200, body = Object)))]
async fn jwks(State(state): State<AppState>) -> Result<Response, Failure> {
    // A verifier that meets a new key asks again, and a shared cache must not answer for the server.
    Ok(([(header::CACHE_CONTROL, "no-cache")], Json(tokens::jwks(&state.engine))).into_response())
}

/// Who holds the credential. It answers 401 from the moment that is revoked.
#[utoipa::path(get, path = "/api/v1/me", responses((status = 200, body = Identity)))]
async fn me(caller: Caller) -> Result<Response, Failure> {
    Ok(Json(&caller.check().await?.identity).into_response())
}
