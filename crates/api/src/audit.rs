use axum::Json;
use base::paging::{ListQuery, Page};
use doorward_http::RequestContext;
use identity::{
    access,
    audit::{self, AuditEntry, AuditFilter},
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
    let admin = access::as_admin_within(&ctx.engine, &user, filter.org.as_deref()).await?;
    Ok(Json(audit::list(&ctx.engine, &admin, &filter, &query).await?))
}
