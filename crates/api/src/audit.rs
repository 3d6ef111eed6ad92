use axum::Json;
use doorward_http::RequestContext;
use engine::{
    audit::{AuditEntry, AuditFilter},
    paging::{ListQuery, Page},
};
use utoipa_axum::routes;

use super::{JsonResponse, Routes, extract::Query};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_audit_entries))
}

/// The audit log, newest first: all of it for owners, and for admins their organizations' part.
#[utoipa::path(get, path = "/api/v1/audit", params(AuditFilter, ListQuery), responses((status = 200, body = Page<AuditEntry>)))]
async fn list_audit_entries(
    ctx: RequestContext,
    Query(filter): Query<AuditFilter>,
    Query(query): Query<ListQuery>,
) -> JsonResponse<Page<AuditEntry>> {
    let user = ctx.user().await?;
    Ok(Json(ctx.engine.audit_log(&ctx.engine.as_admin(&user).await?, &filter, &query).await?))
}
