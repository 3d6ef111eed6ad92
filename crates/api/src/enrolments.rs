use axum::{Json, extract::Path, http::StatusCode};
use base::paging::{ListQuery, Page};
use doorward_http::{Failure, RequestContext};
use machines::enrolments::{self, Enrolment, Kind, NewEnrolment};
use rules::wire::{AgentTokens, CodeExchange};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    JsonResponse, Routes,
    extract::{Body, Query},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_phrases, add_phrase))
        .routes(routes!(cancel_phrase))
        .routes(routes!(list_registration_codes, add_registration_code))
        .routes(routes!(cancel_registration_code))
        .routes(routes!(exchange_registration_code))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct AddPhrase {
    /// 1 by default. More needs an admin.
    uses: Option<i64>,
    /// In seconds: 600 by default, and at most 86,400.
    expires_in: Option<i64>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct PhraseAdded {
    id: String,
    /// Shown this once.
    pair_phrase: String,
    uses: u64,
    expires_in: u64,
}

/// Makes a phrase that is already authorised, for one of the caller's sites.
#[utoipa::path(post, path = "/api/v1/sites/{siteId}/phrases", params(("siteId" = String, Path)), request_body = AddPhrase,
    responses((status = 201, body = PhraseAdded)))]
async fn add_phrase(
    ctx: RequestContext,
    Path(site_id): Path<String>,
    Body(body): Body<AddPhrase>,
) -> Result<(StatusCode, Json<PhraseAdded>), Failure> {
    let new = NewEnrolment::Phrase { uses: body.uses, expires_in: body.expires_in };
    let issued = enrolments::add(&ctx.engine, &ctx.user().await?, &site_id, new).await?;
    let pair_phrase = issued.secret.expose().to_owned();
    Ok((
        StatusCode::CREATED,
        Json(PhraseAdded { id: issued.id, pair_phrase, uses: issued.uses, expires_in: issued.lifetime.as_secs() }),
    ))
}

/// A site's open phrases: all of them for its admins, and a member's own.
#[utoipa::path(get, path = "/api/v1/sites/{siteId}/phrases", params(("siteId" = String, Path), ListQuery),
    responses((status = 200, body = Page<Enrolment>)))]
async fn list_phrases(
    ctx: RequestContext,
    Path(site_id): Path<String>,
    Query(query): Query<ListQuery>,
) -> JsonResponse<Page<Enrolment>> {
    Ok(Json(enrolments::list(&ctx.engine, &ctx.user().await?, &site_id, Kind::Phrase, &query).await?))
}

/// Cancels a phrase. Machines that it has enrolled stay paired.
#[utoipa::path(delete, path = "/api/v1/sites/{siteId}/phrases/{id}", params(("siteId" = String, Path), ("id" = String, Path)),
    responses((status = 204)))]
async fn cancel_phrase(
    ctx: RequestContext,
    Path((site_id, id)): Path<(String, String)>,
) -> Result<StatusCode, Failure> {
    enrolments::cancel(&ctx.engine, &ctx.user().await?, &site_id, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct CodeAdded {
    id: String,
    /// Shown this once.
    registration_code: String,
    expires_in: u64,
}

/// Makes a code that enrols one machine within 24 hours, for one of the caller's sites.
#[utoipa::path(post, path = "/api/v1/sites/{siteId}/registration-codes", params(("siteId" = String, Path)),
    responses((status = 201, body = CodeAdded)))]
async fn add_registration_code(
    ctx: RequestContext,
    Path(site_id): Path<String>,
) -> Result<(StatusCode, Json<CodeAdded>), Failure> {
    let issued = enrolments::add(&ctx.engine, &ctx.user().await?, &site_id, NewEnrolment::Code).await?;
    let registration_code = issued.secret.expose().to_owned();
    Ok((
        StatusCode::CREATED,
        Json(CodeAdded { id: issued.id, registration_code, expires_in: issued.lifetime.as_secs() }),
    ))
}

/// A site's open registration codes: all of them for its admins, and a member's own.
#[utoipa::path(get, path = "/api/v1/sites/{siteId}/registration-codes", params(("siteId" = String, Path), ListQuery),
    responses((status = 200, body = Page<Enrolment>)))]
async fn list_registration_codes(
    ctx: RequestContext,
    Path(site_id): Path<String>,
    Query(query): Query<ListQuery>,
) -> JsonResponse<Page<Enrolment>> {
    Ok(Json(enrolments::list(&ctx.engine, &ctx.user().await?, &site_id, Kind::Code, &query).await?))
}

/// Cancels a registration code.
#[utoipa::path(delete, path = "/api/v1/sites/{siteId}/registration-codes/{id}",
    params(("siteId" = String, Path), ("id" = String, Path)), responses((status = 204)))]
async fn cancel_registration_code(ctx: RequestContext, path: Path<(String, String)>) -> Result<StatusCode, Failure> {
    cancel_phrase(ctx, path).await
}

/// A machine trades a registration code for its tokens.
#[utoipa::path(post, path = "/api/agent/auth/exchange", security(()), request_body = CodeExchange,
    responses((status = 200, body = AgentTokens)))]
async fn exchange_registration_code(
    ctx: RequestContext,
    Body(request): Body<CodeExchange>,
) -> JsonResponse<AgentTokens> {
    Ok(Json(enrolments::enrol_by_code(&ctx.engine, &ctx.client, &request).await?))
}
