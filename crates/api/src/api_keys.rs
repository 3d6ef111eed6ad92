use axum::{Json, extract::Path, http::StatusCode};
use base::paging::{ListQuery, Page};
use doorward_http::{Failure, RequestContext};
use machines::api_keys::{self, ApiKey, NewApiKey};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    JsonResponse, Routes,
    extract::{Body, Query},
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_api_keys, add_api_key)).routes(routes!(delete_api_key))
}

#[derive(Serialize, ToSchema)]
struct ApiKeyAdded {
    /// Shown this once.
    api_key: String,
    agent_id: String,
}

/// Makes an API key. Needs a recent sign-in.
#[utoipa::path(post, path = "/api/v1/keys", request_body = NewApiKey, responses((status = 201, body = ApiKeyAdded)))]
async fn add_api_key(
    ctx: RequestContext,
    Body(new): Body<NewApiKey>,
) -> Result<(StatusCode, Json<ApiKeyAdded>), Failure> {
    let (agent_id, key) = api_keys::add(&ctx.engine, &ctx.user().await?.recently_authenticated()?, &new).await?;
    Ok((StatusCode::CREATED, Json(ApiKeyAdded { api_key: key.expose().to_owned(), agent_id })))
}

/// The caller's API keys, newest first.
#[utoipa::path(get, path = "/api/v1/keys", params(ListQuery), responses((status = 200, body = Page<ApiKey>)))]
async fn list_api_keys(ctx: RequestContext, Query(query): Query<ListQuery>) -> JsonResponse<Page<ApiKey>> {
    Ok(Json(api_keys::list(&ctx.engine, &ctx.user().await?, &query).await?))
}

/// Deletes one of the caller's API keys.
#[utoipa::path(delete, path = "/api/v1/keys/{agent_id}", params(("agent_id" = String, Path)), responses((status = 204)))]
async fn delete_api_key(ctx: RequestContext, Path(id): Path<String>) -> Result<StatusCode, Failure> {
    api_keys::delete(&ctx.engine, &ctx.user().await?, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
