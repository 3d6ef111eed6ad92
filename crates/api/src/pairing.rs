use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use doorward_http::{Failure, RequestContext};
use machines::pairing;
use rules::wire::{AgentTokens, PairingOffer, PairingPoll, PairingRequest};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{JsonResponse, Routes, extract::Body};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(begin_pairing)).routes(routes!(approve_pairing)).routes(routes!(poll_pairing))
}

/// A machine asks for a phrase to show.
#[utoipa::path(post, path = "/api/agent/auth/device-code", security(()), request_body = PairingRequest, responses((status = 200, body = PairingOffer)))]
async fn begin_pairing(ctx: RequestContext, Body(request): Body<PairingRequest>) -> JsonResponse<PairingOffer> {
    Ok(Json(pairing::begin(&ctx.engine, &ctx.client, &request).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Approval {
    pair_phrase: String,
    site_id: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Approved {
    success: bool,
    machine_id: String,
}

/// Approves the machine that shows a phrase, for one of the caller's sites.
#[utoipa::path(post, path = "/api/agent/auth/device-code/authorize", request_body = Approval, responses((status = 200, body = Approved)))]
async fn approve_pairing(ctx: RequestContext, Body(body): Body<Approval>) -> JsonResponse<Approved> {
    let machine = pairing::approve(&ctx.engine, &ctx.user().await?, &body.pair_phrase, &body.site_id).await?;
    Ok(Json(Approved { success: true, machine_id: machine.machine_id }))
}

#[derive(Serialize, ToSchema)]
struct Pending {
    status: &'static str,
}

/// Collects the tokens of an approved pairing, which only the same DPoP key can do again, or enrols by a pre-authorised phrase. 403 if it was denied, 410 if it is over.
#[utoipa::path(post, path = "/api/agent/auth/device-code/poll", security(()), request_body = PairingPoll, responses((status = 200, body = AgentTokens), (status = 202, body = Pending)))]
async fn poll_pairing(ctx: RequestContext, Body(poll): Body<PairingPoll>) -> Result<Response, Failure> {
    Ok(match pairing::poll(&ctx.engine, &ctx.client, &poll).await? {
        Some(tokens) => Json(tokens).into_response(),
        None => (StatusCode::ACCEPTED, Json(Pending { status: "pending" })).into_response(),
    })
}
