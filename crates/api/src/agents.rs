use axum::{
    Json,
    extract::Path,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use base::{Refusal, paging::ListQuery};
use doorward_http::{Failure, RequestContext};
use engine::token_panel::{self, AgentToken};
use identity::access;
use machines::{
    agents::{self, Revocation, Target},
    enrolments::OpenCommand,
};
use rules::wire::{AgentAccess, AgentRefresh, EXPIRED_HEADER};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    JsonResponse, Routes,
    extract::{Body, Query},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(refresh_agent))
        .routes(routes!(sign_out_agent))
        .routes(routes!(list_agent_tokens))
        .routes(routes!(revoke_agent_tokens))
}

/// Gives a machine a new access token. `TOKEN_REVOKED` means that it must pair again.
#[utoipa::path(post, path = "/api/agent/auth/refresh", security(()), request_body = AgentRefresh, responses((status = 200, body = AgentAccess)))]
async fn refresh_agent(ctx: RequestContext, Body(request): Body<AgentRefresh>) -> Response {
    match agents::refresh(&ctx.engine, &ctx.client, &request).await {
        Ok(access) => Json(access).into_response(),
        Err(error) => {
            let mark = (error.refusal() == Some(&Refusal::AgentExpired)).then_some([(EXPIRED_HEADER, "true")]);
            (mark, Failure(error)).into_response()
        }
    }
}

/// A machine revokes its own token.
#[utoipa::path(post, path = "/api/agent/auth/logout", security(()), request_body = AgentRefresh, responses((status = 204)))]
async fn sign_out_agent(ctx: RequestContext, Body(request): Body<AgentRefresh>) -> Result<StatusCode, Failure> {
    agents::sign_out(&ctx.engine, &ctx.client, &request).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct AgentTokenList {
    tokens: Vec<AgentToken>,
    /// Tokens that match the search, on all pages.
    count: u64,
    next_cursor: Option<String>,
}

/// A site's tokens, newest first: all of them, unless `limit` is given. For owners.
#[utoipa::path(get, path = "/api/sites/{siteId}/agent-tokens", params(("siteId" = String, Path), ListQuery), responses((status = 200, body = AgentTokenList)))]
async fn list_agent_tokens(
    ctx: RequestContext,
    Path(site_id): Path<String>,
    Query(query): Query<ListQuery>,
) -> JsonResponse<AgentTokenList> {
    let user = ctx.user().await?;
    let owner = access::as_owner(&ctx.engine, &user).await?;
    let list = token_panel::agent_tokens(&ctx.engine, &owner, &site_id, &query.whole_by_default()).await?;
    Ok(Json(AgentTokenList { tokens: list.page.items, count: list.matching, next_cursor: list.page.next_cursor }))
}

/// Exactly one of the first three.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Revoke {
    token_id: Option<String>,
    machine_id: Option<String>,
    all: Option<bool>,
    /// Also cancels every open phrase and registration code of the site.
    cancel_install_commands: Option<bool>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Revoked {
    success: bool,
    revoked_count: usize,
    message: String,
    /// The newest 100 of the site's phrases and codes with which a revoked machine could pair again, if there are any.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    open_install_commands: Vec<OpenCommand>,
    /// If `cancelInstallCommands` was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    cancelled_install_commands: Option<u64>,
}

/// Revokes one token, a machine's, or all of a site's. For owners.
#[utoipa::path(post, path = "/api/sites/{siteId}/agent-tokens/revoke", params(("siteId" = String, Path)), request_body = Revoke, responses((status = 200, body = Revoked)))]
async fn revoke_agent_tokens(
    ctx: RequestContext,
    Path(site_id): Path<String>,
    body: Result<Body<Revoke>, Failure>,
) -> JsonResponse<Revoked> {
    let user = ctx.user().await?;
    let owner = access::as_owner(&ctx.engine, &user).await?;
    let Body(body) = body?;
    let target = match (&body.token_id, &body.machine_id, body.all.unwrap_or(false)) {
        (Some(id), None, false) => Target::Token(id.as_str().into()),
        (None, Some(machine_id), false) => Target::Machine(machine_id),
        (None, None, true) => Target::All,
        _ => return Err(Refusal::malformed(base::messages::one_revocation_target()).into()),
    };
    let cancels = body.cancel_install_commands.unwrap_or(false);
    let Revocation { tokens, cancelled_commands, open_commands } =
        agents::revoke(&ctx.engine, &owner, &site_id, target, cancels).await?;
    let counted = |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let mut message = format!("Revoked {}.", counted(tokens as u64, "token"));
    if cancelled_commands > 0 {
        message += &format!(" Cancelled {}.", counted(cancelled_commands, "install command"));
    }
    if open_commands.count > 0 {
        message += &format!(
            " {} can still pair machines on this site. Cancel each by its id, or revoke with `cancelInstallCommands: true`.",
            counted(open_commands.count, "open install command")
        );
    }
    Ok(Json(Revoked {
        success: true,
        revoked_count: tokens,
        message,
        open_install_commands: open_commands.newest,
        cancelled_install_commands: cancels.then_some(cancelled_commands),
    }))
}
