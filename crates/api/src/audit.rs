use axum::Json;
use doorward_http::Visit;
use engine::{
    audit::{AuditEntry, AuditFilter},
    paging::{ListQuery, Page},
};
use utoipa_axum::routes;

use super::{Answer, Routes, extract::Query};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_audit_entries))
}

/// The audit log, newest first: all of it for owners, and for admins their organizations' part.
#[utoipa::path(get, path = "/api/v1/audit", params(AuditFilter, ListQuery), responses((status = 200, body = Page<AuditEntry>)))]
async fn list_audit_entries(
    visit: Visit,
    Query(filter): Query<AuditFilter>,
    Query(query): Query<ListQuery>,
) -> Answer<Page<AuditEntry>> {
    let user = visit.user().await?;
    Ok(Json(visit.engine.audit_log(&visit.engine.as_admin(&user).await?, &filter, &query).await?))
}
